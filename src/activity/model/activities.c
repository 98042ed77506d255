#include "activity/model/activities.h"

#include "activity/model/calls.h"
#include "activity/model/commands.h"
#include "base/text.h"

Activity *task_top(const State *state, Id task) {
    Activity *top = NULL;
    ROW_FOREACH(Activity, activity, state)
        if (activity->task == task && !activity->finishing)
            top = activity;
    return top;
}

Activity *tasks_top(const Model *model) {
    const List *tasks = &model->state.tables[TABLE_Task];
    for (const List *link = tasks->previous; link && link != tasks; link = link->previous) {
        Activity *top = task_top(&model->state, CONTAINER_OF(link, Row, link)->id);
        if (top)
            return top;
    }
    return NULL;
}

void task_collect(State *state, Id task) {
    ROW_FOREACH(Activity, activity, state)
        if (activity->task == task)
            return;
    row_free(state, &ROW_FIND(state, Task, task)->row);
}

char *activity_full_name(const State *state, const Activity *activity) {
    return text_format("%s/%s", ROW_FIND(state, App, activity->app)->name,
                       COMPONENT_OF(state, activity)->name);
}

void activity_enter(Model *model, Activity *activity, ActivityState state) {
    const AppProcess *process = ROW_FIND(&model->state, AppProcess, activity->process);
    _cleanup_free_ char *name = activity_full_name(&model->state, activity);

    Change *change = name && state != activity->state ? ROW_NEW(&model->state, Change) : NULL;
    if (change) {
        change->activity = activity->row.id;
        change->task = activity->task;
        change->component = TAKE_PTR(name);
        change->from = activity->state;
        change->to = state;
        change->pid = process ? process->pid : 0;
    }
    if (state == ACTIVITY_PAUSED)
        activity->paused_at = model->now;
    activity->state = state;
    activity->awaited = 0;
}

static void hand_back_result(Model *model, Activity *activity, const Result *result) {
    const Activity *asker = ROW_FIND(&model->state, Activity, activity->result_to);
    activity->result_to = 0;
    if (!asker || asker->finishing)
        return;

    Command *command = command_new(model, COMMAND_RESULT, asker->app, asker->component, asker->row.id);
    if (!command)
        return;
    command->number = activity->request;
    command->row.payer = asker->app;
    command->row.cost = strlen(result->data ?: "");
    (void)record_copy(result_fields, result, &command->result);
}

void activity_finish(Model *model, Activity *activity, const Result *result) {
    if (activity->finishing)
        return;
    activity->finishing = model->state.changed = true;
    hand_back_result(model, activity, result);

    ROW_FOREACH(Call, call, &model->state)
        if (call->target == activity->row.id)
            (void)record_copy(result_fields, result, &call->result);
}

void activity_remove(Model *model, Activity *activity, int code, const Error *error) {
    State *state = &model->state;
    Id task = activity->task;

    hand_back_result(model, activity, &(Result){});
    calls_fail(model, activity->row.id, code, error);
    ROW_FOREACH(Command, command, state)
        if (command->target == activity->row.id)
            row_free(state, &command->row);

    activity_enter(model, activity, ACTIVITY_DESTROYED);
    row_free(state, &activity->row);
    task_collect(state, task);
}
