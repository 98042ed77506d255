/* Answers the callers who wait. The daemon creates and removes the Call rows. */
#pragma once

#include "activity/model/state.h"

/* As error_set(), with the last part of the bus error's name. */
#define error_set_named(error, error_name, code, ...)                                                        \
    ({                                                                                                       \
        int named_ = error_set(error, code, __VA_ARGS__);                                                    \
        (error)->name = (error_name);                                                                        \
        named_;                                                                                              \
    })

void call_succeed(Model *model, Call *call, const AppProcess *process);
void call_fail(Call *call, int code, const Error *error);
void calls_fail(Model *model, Id target, int code, const Error *error);
