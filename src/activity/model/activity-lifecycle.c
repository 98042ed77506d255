#include "activity/model/activity-lifecycle.h"

#include "activity/model/activities.h"
#include "activity/model/calls.h"
#include "activity/model/commands.h"
#include "activity/model/processes.h"
#include "activity/model/resolve.h"

/* From a state, a command leads to the next, and its answer to the one after. Whatever the state, the death
 * of the process leads to INITIAL or to DESTROYED. */
static const struct Transition {
    ActivityState from;
    CommandKind command;
    ActivityState sent, answered;
} transitions[] = {
    { ACTIVITY_INITIAL, COMMAND_LAUNCH, ACTIVITY_RESUMING, ACTIVITY_RESUMED },
    { ACTIVITY_RESUMING, COMMAND_PAUSE, ACTIVITY_PAUSING, ACTIVITY_PAUSED },
    { ACTIVITY_RESUMED, COMMAND_PAUSE, ACTIVITY_PAUSING, ACTIVITY_PAUSED },
    { ACTIVITY_PAUSED, COMMAND_RESUME, ACTIVITY_RESUMING, ACTIVITY_RESUMED },
    { ACTIVITY_PAUSED, COMMAND_STOP, ACTIVITY_STOPPING, ACTIVITY_STOPPED },
    { ACTIVITY_STOPPED, COMMAND_RESUME, ACTIVITY_RESUMING, ACTIVITY_RESUMED },
    { ACTIVITY_STOPPED, COMMAND_DESTROY, ACTIVITY_DESTROYING, ACTIVITY_DESTROYED },
};

static Command *tell(Model *model, Activity *activity, CommandKind kind) {
    Command *command = command_new(model, kind, activity->app, activity->component, activity->row.id);
    if (command)
        command_assign(model, command, ROW_FIND(&model->state, AppProcess, activity->process));
    return command;
}

/* Does nothing in a state from which the command leads nowhere. */
static bool step(Model *model, Activity *activity, CommandKind kind) {
    for (const struct Transition *each = transitions; each < transitions + ELEMENTSOF(transitions); each++) {
        const Command *command;
        if (each->from == activity->state && each->command == kind &&
            (command = tell(model, activity, kind))) {
            activity_enter(model, activity, each->sent);
            activity->awaited = command->row.id;
            return true;
        }
    }
    return false;
}

static bool is_busy(const State *state, const Activity *activity) {
    ROW_FOREACH(Command, command, state)
        if (command->target == activity->row.id && command->process != 0)
            return true;
    return false;
}

static bool is_awaited(const State *state, const Activity *activity) {
    ROW_FOREACH(Call, call, state)
        if (call->target == activity->row.id && !call->launch_state)
            return true;
    return false;
}

void activity_confirm(Model *model, Activity *activity) {
    /* Else the caller might be given the pid of a process whose death has not reached us yet. */
    if (activity->state == ACTIVITY_RESUMED && !is_busy(&model->state, activity))
        (void)tell(model, activity, COMMAND_RESUME);
}

/* A caller who waits for a result is told at the end how the start went. */
static void report(Model *model, const Activity *activity, bool is_over) {
    State *state = &model->state;
    const AppProcess *process = ROW_FIND(state, AppProcess, activity->process);

    ROW_FOREACH(Call, call, state) {
        if (call->target != activity->row.id)
            continue;
        if (!call->launch_state) {
            bool cold = !process || process->ready == 0 || process->ready > call->row.id;
            bool warm = activity->launched == 0 || activity->launched > call->row.id;
            call->launch_state = cold ? "cold" : warm ? "warm" : "hot";
            call->resumed = activity->state == ACTIVITY_RESUMED;
            call->activity = activity->row.id;
            call->task = activity->task;
            call->component = activity_full_name(state, activity);
        }
        if (is_over || !call->for_result)
            call_succeed(model, call, process);
    }
}

static void finish_off(Model *model, Activity *activity) {
    report(model, activity, true);
    activity_remove(model, activity, 0, &(Error){});
}

static void keep_saved_state(Model *model, Activity *activity, AppAnswer *answer) {
    free(TAKE_PTR(activity->saved));
    activity->n_saved = 0;
    if (activity->finishing ||
        !app_has_room_for(model, activity->row.payer ?: activity->app, answer->n_state))
        return;
    activity->saved = TAKE_PTR(answer->state);
    activity->n_saved = answer->n_state;
    answer->n_state = 0;
}

void activity_command_done(Model *model, const Command *command, AppAnswer *answer) {
    Activity *activity = ROW_FIND(&model->state, Activity, command->target);
    if (!activity || activity->awaited != command->row.id)
        return;
    if (command->kind == COMMAND_STOP)
        keep_saved_state(model, activity, answer);

    const struct Transition *transition = transitions;
    while (transition->command != command->kind)
        transition++;
    if (transition->answered == ACTIVITY_DESTROYED)
        finish_off(model, activity);
    else
        activity_enter(model, activity, transition->answered);
}

static bool outlives_process(const Model *model, const Activity *activity, const Activity *top,
                             const Loss *loss) {
    bool awaited = is_awaited(&model->state, activity);

    /* The end of the compositor takes all windows at once. Only what was in front can have caused it. */
    if (!awaited && app_process_lacks_display(model, loss->process))
        return activity->row.id != model->state.top;
    /* It was starting. Try again only if the process was started for something else. */
    if (awaited || (activity == top && activity->state != ACTIVITY_RESUMED))
        return loss_allows_retry(loss, activity->asked);
    /* An activity that dies while it is in front is not started again. */
    if (activity == top)
        return false;
    /* An unmodified program that ends by itself is done. */
    return ROW_FIND(&model->state, App, activity->app)->manifest->type == APP_TYPE_ATTACH ||
           (loss->reason != EXIT_REASON_SELF && loss->reason != EXIT_REASON_CRASH);
}

void activities_lose_process(Model *model, const Loss *loss) {
    const Activity *top = tasks_top(model);

    ROW_FOREACH(Activity, activity, &model->state) {
        if (activity->process != loss->process->row.id)
            continue;
        if (activity->finishing)
            finish_off(model, activity);
        else if (outlives_process(model, activity, top, loss)) {
            activity_enter(model, activity, ACTIVITY_INITIAL);
            activity->process = activity->launched = 0;
            activity->visible = false;
        } else
            activity_remove(model, activity, loss->code, &loss->error);
    }
}

static AppProcess *find_host(Model *model, Activity *activity) {
    AppProcess *process = ROW_FIND(&model->state, AppProcess, activity->process);
    if (process)
        return process;

    /* Nobody has asked for a home that comes up by itself. */
    Urgency urgency = activity->asked != 0 ? URGENCY_EXPLICIT : URGENCY_RESTART;
    Error error;
    int r = app_process_obtain(model, ROW_FIND(&model->state, App, activity->app), activity->component,
                               urgency, &process, &error);
    if (r >= 0 && activity->wrapper && (process->state != APP_PROCESS_HELD || process->wrapper))
        r = error_set_named(&error, "AlreadyRunning", EEXIST, "%s was started meanwhile, without the wrapper",
                            process->name);
    if (r < 0) {
        activity_remove(model, activity, r, &error);
        return NULL;
    }
    if (activity->wrapper)
        process->wrapper = TAKE_PTR(activity->wrapper);
    activity->process = process->row.id;
    return process;
}

static void deliver_waiting(Model *model, const Activity *activity, AppProcess *process) {
    ROW_FOREACH(Command, command, &model->state)
        if (command->target == activity->row.id && command->process == 0)
            command_assign(model, command, process);
}

static void resume(Model *model, Activity *activity) {
    AppProcess *process = find_host(model, activity);
    if (!process || process->state != APP_PROCESS_RUNNING || activity->state == ACTIVITY_STOPPING)
        return;

    bool stepped = step(model, activity, COMMAND_LAUNCH);
    if (stepped)
        activity->launched = state_tick(&model->state);
    if (activity->state != ACTIVITY_INITIAL)
        deliver_waiting(model, activity, process);
    if (stepped || step(model, activity, COMMAND_RESUME))
        process->boost_until = usec_add(model->now, model->settings.boost_usec);
}

static void retire(Model *model, Activity *activity, const Activity *top) {
    /* An app that never resumes must not keep the one before it from saving its state. */
    if (activity->state == ACTIVITY_PAUSED &&
        (!top || top->state == ACTIVITY_RESUMED ||
         model_is_due(model, usec_add(activity->paused_at, model->settings.resume_usec))))
        step(model, activity, COMMAND_STOP);

    if (activity->finishing && activity->state == ACTIVITY_INITIAL)
        finish_off(model, activity);
    else if (activity->finishing)
        step(model, activity, COMMAND_DESTROY);
}

void activities_settle(Model *model) {
    State *state = &model->state;
    Activity *top = tasks_top(model);
    bool pausing = false;

    if (top && top->row.id != state->top && state->top != 0)
        top->asked = state_tick(state);
    state->top = top ? top->row.id : 0;

    ROW_FOREACH(Activity, activity, state) {
        if (activity != top && step(model, activity, COMMAND_PAUSE) && !activity->finishing)
            state->previous = activity->process;
        /* One that is still resumed could not be told for lack of memory. */
        pausing |= activity->state == ACTIVITY_PAUSING ||
                   (activity != top &&
                    (activity->state == ACTIVITY_RESUMING || activity->state == ACTIVITY_RESUMED));
    }

    ROW_FOREACH(Activity, activity, state) {
        if (activity == top)
            continue;
        /* A start that another has overtaken still gets its process, though not yet its instance. */
        if (!pausing && activity->process == 0 && !activity->finishing && is_awaited(state, activity))
            (void)find_host(model, activity);
        else
            retire(model, activity, top);
    }
    if (top && !pausing)
        resume(model, top);
}

void activities_answer_calls(Model *model) {
    State *state = &model->state;

    ROW_FOREACH(Call, call, state) {
        const Activity *activity = ROW_FIND(state, Activity, call->target);
        const AppProcess *process = activity ? ROW_FIND(state, AppProcess, activity->process) : NULL;
        if (!process || process->state != APP_PROCESS_RUNNING || is_busy(state, activity))
            continue;
        if (activity->row.id != state->top || activity->state == ACTIVITY_RESUMED)
            report(model, activity, false);
    }
}
