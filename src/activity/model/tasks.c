#include "activity/model/tasks.h"

#include "activity/model/activities.h"
#include "activity/model/activity-lifecycle.h"
#include "activity/model/calls.h"
#include "activity/model/commands.h"
#include "activity/model/processes.h"
#include "activity/model/resolve.h"
#include "base/strv.h"

/* The lowest instance of a component in a task; with no app, the root. */
static Activity *task_find(const State *state, Id task, const App *app, uint32_t component) {
    ROW_FOREACH(Activity, activity, state)
        if (activity->task == task && !activity->finishing &&
            (!app || (activity->app == app->row.id && activity->component == component)))
            return activity;
    return NULL;
}

static Task *task_of_app(const State *state, const App *app) {
    ROW_FOREACH(Task, task, state)
        if (task->app == app->row.id && task_top(state, task->row.id))
            return task;
    return NULL;
}

static Activity *activity_push(Model *model, const Request *request, Task *task, App *app,
                               uint32_t component) {
    State *state = &model->state;
    if (!task && (task = ROW_NEW(state, Task)))
        task->app = app->row.id;
    if (!task)
        return NULL;

    Activity *activity = ROW_NEW(state, Activity);
    if (!activity || record_copy(intent_fields, &request->intent, &activity->intent) < 0) {
        if (activity)
            row_free(state, &activity->row);
        task_collect(state, task->row.id);
        return NULL;
    }

    activity->app = app->row.id;
    activity->task = task->row.id;
    activity->component = component;
    if (request->flags & FLAG_FOR_RESULT) {
        activity->result_to = request->activity;
        activity->request = request->number;
    }
    request_charge(request, &activity->row);
    return activity;
}

static bool is_instance(const Activity *activity, const App *app, uint32_t component) {
    return activity->app == app->row.id && activity->component == component;
}

/* The instance that gets the intent in place of a new one, by the component's LaunchMode=. */
static Activity *find_single(const State *state, Id task, const App *app, uint32_t component) {
    Activity *top = task_top(state, task);
    switch (app->manifest->components[component].mode) {
    case ACTIVITY_MODE_SINGLE_TASK:
        return task_find(state, task, app, component);
    case ACTIVITY_MODE_SINGLE_TOP:
        return top && is_instance(top, app, component) ? top : NULL;
    default:
        return NULL;
    }
}

/* Whether the request names the task's root or top and has nothing new to say, and so only asks to see it
 * again. */
static bool is_return(const State *state, const Request *request, Id task, const App *app,
                      uint32_t component) {
    const Activity *ends[] = { task_find(state, task, NULL, 0), task_top(state, task) };
    bool is_bare = !request->intent.data && !request->intent.extras;

    for (size_t i = 0; i < ELEMENTSOF(ends); i++)
        if (ends[i] && is_instance(ends[i], app, component) &&
            (intent_equal(&ends[i]->intent, &request->intent) ||
             (is_bare &&
              (!request->intent.action || streq_null(request->intent.action, ends[i]->intent.action)))))
            return true;
    return false;
}

static void bring_up(Model *model, Activity *activity, Call *call) {
    State *state = &model->state;
    Error ignored;

    row_move_to_end(state, &ROW_FIND(state, Task, activity->task)->row);
    activity->asked = state_tick(state);
    (void)app_process_admit(model, ROW_FIND(state, App, activity->app), activity->component, URGENCY_EXPLICIT,
                            &ignored);
    if (call) {
        call->target = activity->row.id;
        activity_confirm(model, activity);
    }
}

static int place(Model *model, const Request *request, App *app, uint32_t component, Activity **ret) {
    State *state = &model->state;
    const Activity *asker = ROW_FIND(state, Activity, request->activity);
    bool for_result = request->flags & FLAG_FOR_RESULT;
    bool own_task = !asker || (request->flags & FLAG_NEW_TASK) ||
                    app->manifest->components[component].mode == ACTIVITY_MODE_SINGLE_TASK;

    Task *task = own_task ? task_of_app(state, app) : ROW_FIND(state, Task, asker->task);
    Activity *single = task && !for_result ? find_single(state, task->row.id, app, component) : NULL;

    if (single) {
        if (!command_new_for(model, request, COMMAND_NEW_INTENT, app->row.id, component, single->row.id))
            return -ENOMEM;
        for (Activity *top; (top = task_top(state, task->row.id)) != single;)
            activity_finish(model, top, &(Result){});
        *ret = single;
    } else if (task && own_task && !for_result && is_return(state, request, task->row.id, app, component))
        *ret = task_top(state, task->row.id);
    else
        *ret = activity_push(model, request, task, app, component);
    return *ret ? 0 : -ENOMEM;
}

static int check_start(const Request *request, const App *app, const Component *component, Error *error) {
    if (app->manifest->type != APP_TYPE_ATTACH && (request->intent.data || request->intent.extras))
        return error_set_named(error, "BadIntent", EINVAL,
                               "%s has Type=%s, so it cannot be given data or extras", app->name,
                               app_type_name(app->manifest->type));
    if (!(request->flags & FLAG_FOR_RESULT))
        return 0;
    if (component->mode == ACTIVITY_MODE_SINGLE_TASK)
        return error_set_named(error, "BadIntent", EINVAL, "%s/%s is single-task, so it gives no result",
                               app->name, component->name);
    if (request->process && request->activity == 0)
        return error_set_named(error, "BadIntent", EINVAL, "only an activity can ask for a result");
    return 0;
}

static int find_own_activity(const Model *model, const Request *request, Activity **ret, Error *error) {
    Activity *activity = ROW_FIND(&model->state, Activity, request->activity);
    if (!activity || (request->process && activity->process != request->process->row.id))
        return error_set_named(error, "NoSuchActivity", ENOENT, "there is no activity %ju",
                               (uintmax_t)request->activity);
    *ret = activity;
    return 0;
}

int model_start_activity(Model *model, const Request *request, Error *error) {
    App *app;
    uint32_t component;
    Activity *activity;

    int r = request_check(model, request, error);
    if (r >= 0 && request->activity != 0)
        r = find_own_activity(model, request, &activity, error);
    if (r >= 0)
        r = request_resolve(model, request, COMPONENT_ACTIVITY, &app, &component, error);
    if (r >= 0)
        r = check_start(request, app, &app->manifest->components[component], error);
    if (r >= 0)
        r = app_process_check_wrapper(model, request, app, component, error);
    if (r < 0)
        return r;

    _cleanup_strv_ char **wrapper = NULL;
    if ((request->wrapper && strv_extend(&wrapper, request->wrapper) < 0) ||
        place(model, request, app, component, &activity) < 0)
        return error_set_oom(error);
    if (wrapper) {
        strv_free(activity->wrapper);
        activity->wrapper = TAKE_PTR(wrapper);
    }
    if (request->call)
        request->call->for_result = request->flags & FLAG_FOR_RESULT;
    bring_up(model, activity, request->call);
    return 0;
}

int model_finish_activity(Model *model, const Request *request, Error *error) {
    Activity *activity;
    int r = result_check(&request->result, error);
    if (r < 0) {
        error->name = "BadIntent";
        return r;
    }
    r = find_own_activity(model, request, &activity, error);
    if (r < 0)
        return r;

    activity_finish(model, activity, &request->result);
    call_succeed(model, request->call, NULL);
    return 0;
}

static bool is_home(const State *state, const Activity *activity) {
    return strv_contains(COMPONENT_OF(state, activity)->actions, ACTION_HOME);
}

static Request home_request(Call *call) {
    return (Request){ .target = "", .intent.action = (char *)ACTION_HOME, .call = call };
}

int model_home(Model *model, const Request *request, Error *error) {
    State *state = &model->state;
    Request home = home_request(request->call);
    App *app;
    uint32_t component;

    int r = request_check(model, request, error);
    if (r >= 0)
        r = request_resolve(model, &home, COMPONENT_ACTIVITY, &app, &component, error);
    if (r < 0)
        return r;

    /* Starting home returns to its existing instance, whatever its LaunchMode=. */
    Task *task = task_of_app(state, app);
    Activity *activity = task ? task_find(state, task->row.id, app, component) : NULL;
    if (!activity)
        return model_start_activity(model, &home, error);
    for (Activity *top; (top = task_top(state, task->row.id)) != activity;)
        activity_finish(model, top, &(Result){});
    bring_up(model, activity, request->call);
    return 0;
}

int model_back(Model *model, const Request *request, Error *error) {
    State *state = &model->state;
    Activity *top = tasks_top(model);
    if (!top)
        return error_set_named(error, "NoSuchActivity", ENOENT, "there is no activity to go back from");
    if (request->process && request->process->app != top->app)
        return error_set_named(error, "NotAllowed", EACCES, "only the app in front may go back");

    if (!is_home(state, top) || task_find(state, top->task, NULL, 0) != top)
        activity_finish(model, top, &(Result){});

    Error ignored;
    top = tasks_top(model);
    if (top)
        bring_up(model, top, request->call);
    else if (model_home(model, &(Request){ .call = request->call }, &ignored) < 0)
        call_succeed(model, request->call, NULL);
    return 0;
}

int model_move_task_to_front(Model *model, const Request *request, Error *error) {
    Activity *top = task_top(&model->state, request->task);
    if (!top)
        return error_set_named(error, "NoSuchTask", ENOENT, "there is no task %ju", (uintmax_t)request->task);
    bring_up(model, top, request->call);
    return 0;
}

int model_set_visible(Model *model, const Request *request, Error *error) {
    ROW_FOREACH(Activity, activity, &model->state)
        activity->visible = false;
    for (size_t i = 0; i < request->n_activities; i++) {
        Activity *activity = ROW_FIND(&model->state, Activity, request->activities[i]);
        if (activity)
            activity->visible = true;
    }
    call_succeed(model, request->call, NULL);
    return 0;
}

void tasks_settle_home(Model *model) {
    State *state = &model->state;
    Request request = home_request(NULL);
    App *app;
    uint32_t component;
    Error ignored;

    if (!state->ready || tasks_top(model) || state->homeless_at == state->apps_changes)
        return;
    int r = request_resolve(model, &request, COMPONENT_ACTIVITY, &app, &component, &ignored);
    if (r == -ENOENT)
        state->homeless_at = state->apps_changes;

    /* A home that finishes as soon as it starts must not keep the machine busy. */
    if (r < 0 || app->stopped || app_process_admit(model, app, component, URGENCY_RESTART, &ignored) < 0 ||
        !model_is_due(model, state->home_not_before))
        return;

    state->home_not_before = usec_add(model->now, MAX(model->settings.restart_usec, UINT64_C(1)));
    (void)activity_push(model, &request, NULL, app, component);
}
