/* The basic operations on Activity and Task rows. Each change of state is recorded in a Change row. */
#pragma once

#include "activity/model/state.h"

/* The highest activity of the task that is not finishing, or NULL. */
Activity *task_top(const State *state, Id task);
/* The same for the frontmost task that has one. */
Activity *tasks_top(const Model *model);
/* Removes the task if it is empty. */
void task_collect(State *state, Id task);
/* "APP/NAME". The caller frees it. */
char *activity_full_name(const State *state, const Activity *activity);
void activity_enter(Model *model, Activity *activity, ActivityState state);
void activity_finish(Model *model, Activity *activity, const Result *result);
void activity_remove(Model *model, Activity *activity, int code, const Error *error);
