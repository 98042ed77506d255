/* Questions about apps: which exist, and which may be started. Nothing here changes the state. */
#pragma once

#include "activity/model/state.h"

/* Each removal may take other rows of the same table with it, so every search starts again. */
#define FIRST_OF_APP(Type, state, id)                                                                        \
    ({                                                                                                       \
        Type *found_ = NULL;                                                                                 \
        ROW_FOREACH(Type, each_, state)                                                                      \
            if (!found_ && each_->app == (id))                                                               \
                found_ = each_;                                                                              \
        found_;                                                                                              \
    })

/* Returns an app that has a valid manifest and is not being replaced. */
int model_find_app(const Model *model, const char *name, App **ret, Error *error);

int app_check_startable(const App *app, Error *error);
/* Returns any app of that name, even one that cannot be started. */
int app_find(const Model *model, const char *name, App **ret, Error *error);
bool app_is_system_server(const Model *model, const App *app);
bool app_is_persistent(const Model *model, const App *app);
/* Whether there is a system server, and it is not ready. */
bool system_server_is_awaited(const Model *model);
