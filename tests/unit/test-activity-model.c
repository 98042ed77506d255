/* Seeded random histories. The invariants that hold after every step are in activity-world.c. */
#include <criterion/criterion.h>
#include <stdio.h>

#include "activity-world.h"
#include "base/strv.h"

#define N_SEEDS 3000
#define N_STEPS 150

#define PICK(array) ((array)[rand_r(random) % ELEMENTSOF(array)])
#define ACTIONS(...) .actions = (char **)STRV(__VA_ARGS__)

static const char *const apps[] = { "a", "b", "home", "keeps", "plain", "notify" };

static Manifest *manifest_for(const char *name, int version) {
    const Component full[] = {
        { COMPONENT_ACTIVITY, .name = "Main", .exported = true, .priority = version,
          ACTIONS(streq(name, "home") ? ACTION_HOME : "view") },
        { COMPONENT_ACTIVITY, .name = "Top", .exported = true, .mode = ACTIVITY_MODE_SINGLE_TOP },
        { COMPONENT_ACTIVITY, .name = "Task", .process = ":other", .exported = true,
          .mode = ACTIVITY_MODE_SINGLE_TASK },
        { COMPONENT_ACTIVITY, .name = "Alone", .process = ":alone", .isolated = true },
        { COMPONENT_SERVICE, .name = "Sticky", .process = ":other", .exported = true, .sticky = true },
        { COMPONENT_SERVICE, .name = "Service", .exported = true },
        { COMPONENT_SERVICE, .name = "Isolated", .process = ":isolated", .isolated = true },
        { COMPONENT_RECEIVER, .name = "Receiver", .exported = true, ACTIONS("ping") },
        { COMPONENT_RECEIVER, .name = "Aborts", .process = ":other", .priority = -1, ACTIONS("ping") },
        { COMPONENT_PROVIDER, .name = "Provider", .exported = true },
        {},
    };
    const Component plain[] = {
        { COMPONENT_ACTIVITY, .name = "Main", .exported = true, .mode = ACTIVITY_MODE_SINGLE_TASK,
          .priority = version },
        {},
    };

    AppType type = streq(name, "plain")    ? APP_TYPE_EXEC
                   : streq(name, "notify") ? APP_TYPE_NOTIFY
                                           : APP_TYPE_ATTACH;
    Manifest *manifest = manifest_of(type, type == APP_TYPE_ATTACH ? full : plain);
    manifest->display = !streq(name, "b");
    manifest->persistent = streq(name, "keeps");
    return manifest;
}

static void *pick_row(World *world, Table table, unsigned *random) {
    size_t n = list_length(&world->model.state.tables[table]), index = n > 0 ? (size_t)rand_r(random) % n : 0;
    LIST_FOREACH(Row, row, &world->model.state.tables[table], link)
        if (index-- == 0)
            return row;
    return NULL;
}

static int register_receiver(Model *model, const Request *request, Error *error) {
    int r = request->process ? model_register(model, request, 1, error) : 0;
    request->call->answered = true;
    return r;
}

static void make_request(World *world, unsigned *random) {
    static const struct {
        RequestFunction function;
        const char *component;
    } requests[] = {
        { model_start_activity, "/Main" },
        { model_start_activity, "/Main" },
        { model_start_activity, "/Main" },
        { model_start_activity, "/Top" },
        { model_start_activity, "/Task" },
        { model_start_activity, "/Alone" },
        { model_finish_activity, "" },
        { model_back, "" },
        { model_back, "" },
        { model_home, "" },
        { model_move_task_to_front, "" },
        { model_start_service, "/Sticky" },
        { model_start_service, "/Service" },
        { model_start_service, "/Isolated" },
        { model_stop_service, "/Sticky" },
        { model_stop_service, "/Service" },
        { model_bind_service, "/Service" },
        { model_bind_service, "/Isolated" },
        { model_open_provider, "/Provider" },
        { model_broadcast, NULL },
        { register_receiver, NULL },
        { model_backup, "" },
        { model_force_stop, "" },
    };
    size_t kind = (size_t)rand_r(random) % ELEMENTSOF(requests);
    char target[32] = "";
    if (requests[kind].component)
        (void)snprintf(target, sizeof(target), "%s%s", PICK(apps), requests[kind].component);

    Request request = {
        .target = target,
        .intent = { .action = *target ? NULL : "ping", .data = rand_r(random) % 4 == 0 ? "data" : NULL },
        .flags = rand_r(random) % 2 ? (uint32_t)rand_r(random) & FLAGS_KNOWN : 0,
    };
    const Activity *activity = pick_row(world, TABLE_Activity, random);
    AppProcess *process = activity ? ROW_FIND(&world->model.state, AppProcess, activity->process) : NULL;
    if (process && process->state == APP_PROCESS_RUNNING && rand_r(random) % 2) {
        request.process = process;
        request.activity = activity->row.id;
    }
    request.task = activity ? activity->task : 0;
    world_ask(world, requests[kind].function, request);
}

static void change_catalog(World *world, unsigned *random) {
    const char *name = PICK(apps);
    App *app = state_find_app(&world->model.state, name);
    if (app && rand_r(random) % 4 == 0)
        model_remove_app(&world->model, app);
    else if (model_put_app(&world->model, name, manifest_for(name, rand_r(random) % 2), NULL,
                           rand_r(random) % 4 == 0) < 0)
        abort();
}

static void toggle_display(Model *model) {
    model->display_problem = model->display_problem ? NULL : "it is gone";
    if (model->display_problem)
        model_display_lost(model);
}

static void take_random_step(World *world, unsigned *random) {
    static const ExitReason endings[] = { EXIT_REASON_SELF, EXIT_REASON_SIGNALED, EXIT_REASON_CRASH,
                                          EXIT_REASON_LOW_MEMORY, EXIT_REASON_DEPENDENCY_DIED };
    static const uint64_t delays_msec[] = { 1, 100, 600, 600, 2000, 12000, 250000 };
    AppProcess *process = pick_row(world, TABLE_AppProcess, random);
    const Connection *connection = pick_row(world, TABLE_Connection, random);
    int roll = rand_r(random) % 100;

    if (roll < 30)
        make_request(world, random);
    else if (roll < 36)
        world_pass(world, PICK(delays_msec) * USEC_PER_MSEC);
    else if (roll < 42 && process && process->state != APP_PROCESS_HELD)
        world_end(world, process, PICK(endings));
    else if (roll < 44 && connection)
        model_disconnect(&world->model, ROW_FIND(&world->model.state, AppProcess, connection->host),
                         connection->row.id);
    else if (roll == 44)
        change_catalog(world, random);
    else if (roll == 45)
        model_memory_pressure(&world->model);
    else if (roll == 46)
        world_restart(world);
    else if (roll == 47 && world->seed % 4 == 0)
        toggle_display(&world->model);
    else if (roll < 55)
        world_run(world);
    else if (process)
        world_step(world, process);
    world_settle(world);
}

/* Once the apps behave, everything comes to rest. Returns what has not, or NULL. */
static const char *find_unrest(World *world) {
    const State *state = &world->model.state;
    world->model.display_problem = NULL;
    world_settle(world);
    for (int i = 0; i < 3; i++) {
        world_run(world);
        world_pass(world, 100 * USEC_PER_SEC);
    }
    world_run(world);

    ROW_FOREACH(Call, call, state)
        if (!call->answered && !(call->for_result && call->launch_state))
            return "a call is unanswered";
    ROW_FOREACH(Activity, activity, state)
        if (activity->finishing || (activity->row.id == state->top ? activity->state != ACTIVITY_RESUMED
                                                                   : activity->state != ACTIVITY_STOPPED &&
                                                                         activity->state != ACTIVITY_INITIAL))
            return "an activity is between states";
    ROW_FOREACH(Command, command, state)
        if (!ROW_FIND(state, Activity, command->target))
            return "a command is undelivered";
    return list_is_empty(&state->tables[TABLE_Broadcast]) ? NULL : "a broadcast is under way";
}

Test(activity_model, random_histories_never_give_two_resumed_an_illegal_step_or_an_unanswered_call) {
    size_t n_resumed = 0;
    unsigned reasons = 0;

    for (unsigned seed = 1; seed <= N_SEEDS; seed++) {
        _cleanup_(world_done) World world;
        unsigned random = seed;
        world_init(&world);
        world.seed = seed;
        world.model.settings.cached_max = seed % 8;
        for (size_t i = 0; i < ELEMENTSOF(apps); i++)
            if (rand_r(&random) % 5 != 0)
                world_install(&world, apps[i], manifest_for(apps[i], 0));
        world_settle(&world);

        for (int step = 0; step < N_STEPS; step++)
            take_random_step(&world, &random);
        const char *unrest = find_unrest(&world);
        cr_assert_null(unrest, "seed %u: %s", seed, unrest);

        ROW_FOREACH(Call, call, &world.model.state)
            n_resumed += call->resumed;
        ROW_FOREACH(Exit, exit, &world.model.state)
            reasons |= 1U << exit->reason;
    }

    /* Else the histories have stopped reaching what they are meant to try. */
    cr_assert_gt(n_resumed, N_SEEDS);
    cr_assert_eq(reasons | 1U << EXIT_REASON_EXCESSIVE_RESOURCE_USAGE, (1U << N_EXIT_REASONS) - 1);
}
