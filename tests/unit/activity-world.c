#include "activity-world.h"

#include <stdio.h>

#include "activity/model/snapshot.h"
#include "activity/model/soundness.h"
#include "base/strv.h"
#include "base/text.h"

/* Not cr_assert(): one that passes costs a message to the runner, and a fuzz target has no runner. */
#define REQUIRE(condition)                                                                                   \
    do {                                                                                                     \
        if (!(condition)) {                                                                                  \
            text_complain("seed %u: %s", world->seed, #condition);                                           \
            abort();                                                                                         \
        }                                                                                                    \
    } while (0)

#define BIT(state) (1U << ACTIVITY_##state)
#define INSTANCE_KEY(process, id) ((process) << 32 | (id))

/* Written apart from the model's own table. The death of a process adds INITIAL and DESTROYED to each. */
static const unsigned successors[N_ACTIVITY_STATES] = {
    [ACTIVITY_INITIAL] = BIT(RESUMING),
    [ACTIVITY_RESUMING] = BIT(RESUMED) | BIT(PAUSING),
    [ACTIVITY_RESUMED] = BIT(PAUSING),
    [ACTIVITY_PAUSING] = BIT(PAUSED),
    [ACTIVITY_PAUSED] = BIT(RESUMING) | BIT(STOPPING),
    [ACTIVITY_STOPPING] = BIT(STOPPED),
    [ACTIVITY_STOPPED] = BIT(RESUMING) | BIT(DESTROYING),
};

static const char *const command_names[N_COMMAND_KINDS] = {
    "bind",   "launch", "resume", "pause",   "stop",    "destroy", "intent",  "result",
    "create", "start",  "end",    "connect", "receive", "backup",  "restore", "trim",
};

void world_init(World *world) {
    *world = (World){ .model.now = 1000 * USEC_PER_SEC };
    REQUIRE(ini_set_defaults(apps_keys, &world->model.settings, NULL) == 0);
    REQUIRE(ini_set_defaults(ranks_keys, &world->model.settings, NULL) == 0);
}

void world_done(World *world) {
    state_done(&world->model.state);
    hashmap_done(&world->known);
    buffer_done(&world->log);
    buffer_done(&world->apps);
}

Manifest *manifest_of(AppType type, const Component *components) {
    Manifest borrowed = { .type = type,
                          .exec = (char **)STRV("/app"),
                          .components = (Component *)components };
    while (components[borrowed.n_components].name)
        borrowed.n_components++;

    _cleanup_(buffer_done) Buffer packed = {};
    Manifest *manifest = NULL;
    manifest_pack(&borrowed, &packed);
    if (manifest_unpack(packed.data, packed.size, &manifest) < 0)
        abort();
    return manifest;
}

void world_install(World *world, const char *name, Manifest *manifest) {
    REQUIRE(model_put_app(&world->model, name, manifest, NULL, false) == 0);
}

static void check_changes(World *world) {
    State *state = &world->model.state;
    ROW_FOREACH(Change, change, state) {
        const unsigned *last = hashmap_get(&world->known, change->activity) ?: successors;
        REQUIRE(change->from == last - successors);
        REQUIRE(change->from != ACTIVITY_DESTROYED);
        REQUIRE((*last | BIT(INITIAL) | BIT(DESTROYED)) & 1U << change->to);
        REQUIRE(hashmap_put(&world->known, change->activity, (void *)&successors[change->to]) >= 0);
        row_free(state, &change->row);
    }
}

static bool is_live(const State *state, Id id) {
    const AppProcess *process = ROW_FIND(state, AppProcess, id);
    return process && process->state < APP_PROCESS_QUITTING;
}

static void check_activities(World *world) {
    const State *state = &world->model.state;
    unsigned n_in_front = 0;

    ROW_FOREACH(Activity, activity, state) {
        bool resumed = activity->state == ACTIVITY_RESUMING || activity->state == ACTIVITY_RESUMED;
        n_in_front += resumed || activity->state == ACTIVITY_PAUSING;
        REQUIRE(!resumed || activity->row.id == state->top);
        REQUIRE(ROW_FIND(state, Task, activity->task));
        REQUIRE(activity->process != 0 ? is_live(state, activity->process)
                                       : activity->state == ACTIVITY_INITIAL);
    }
    REQUIRE(n_in_front <= 1);
}

static void check_processes(World *world) {
    const State *state = &world->model.state;

    ROW_FOREACH(AppProcess, process, state) {
        REQUIRE(ROW_FIND(state, App, process->app));
        REQUIRE(!process->frozen || process->rank == RANK_CACHED);
        ROW_FOREACH(AppProcess, other, state)
            REQUIRE(other == process || process->isolated || !streq(other->name, process->name) ||
                    other->state == APP_PROCESS_HELD || process->state == APP_PROCESS_HELD);
    }
    ROW_FOREACH(Command, command, state) {
        REQUIRE(command->process == 0 || is_live(state, command->process));
        REQUIRE(command->serial == 0 || !ROW_FIND(state, AppProcess, command->process)->frozen);
        REQUIRE(command->serial == 0 || command->deadline >= world->model.wake_at);
    }
    ROW_FOREACH(Service, service, state)
        REQUIRE(is_live(state, service->process));
    ROW_FOREACH(Connection, connection, state)
        REQUIRE(is_live(state, connection->host) &&
                (connection->client == 0 || is_live(state, connection->client)));
    ROW_FOREACH(Call, call, state)
        REQUIRE(call->answered || hashmap_get(&state->rows, call->target));
}

/* Else the next zygoted would get outdated apps. */
static void check_apps(World *world) {
    const State *state = &world->model.state;
    Buffer apps = {};

    snapshot_write_apps(state, &apps);
    REQUIRE(state->apps_changes != world->apps_changes ||
            (apps.size == world->apps.size &&
             (apps.size == 0 || memcmp(apps.data, world->apps.data, apps.size) == 0)));
    buffer_done(&world->apps);
    world->apps = apps;
    world->apps_changes = state->apps_changes;
}

void world_settle(World *world) {
    model_settle(&world->model);
    REQUIRE(world->model.wake_at > world->model.now);
    check_changes(world);
    check_apps(world);
    check_activities(world);
    check_processes(world);
    /* Else a restart at this moment would lose it. */
    REQUIRE(state_is_sound(&world->model.state));
}

void world_pass(World *world, uint64_t usec) {
    uint64_t end = world->model.now + usec;
    while (world->model.now < end) {
        world->model.now = MIN(end, world->model.wake_at);
        world_settle(world);
    }
}

void world_end(World *world, AppProcess *process, ExitReason reason) {
    model_process_ended(&world->model, process, &(Exit){ .reason = reason, .description = (char *)"ended" });
    world_settle(world);
}

static void track_instances(World *world, const AppProcess *process, const AppCommand *command) {
    uint64_t key = INSTANCE_KEY(process->row.id, command->instance);
    bool creates = command->kind == COMMAND_LAUNCH || command->kind == COMMAND_CREATE_SERVICE;
    if (command->instance == 0 || command->kind == COMMAND_RECEIVE)
        return;

    REQUIRE(creates == !hashmap_get(&world->known, key));
    if (creates)
        REQUIRE(hashmap_put(&world->known, key, world) >= 0);
    if (command->kind == COMMAND_DESTROY || command->kind == COMMAND_DESTROY_SERVICE)
        hashmap_remove(&world->known, key);
}

static bool run_command(World *world, AppProcess *process) {
    Command *first = NULL;
    ROW_FOREACH(Command, each, &world->model.state)
        if (each->process == process->row.id && each->serial != 0 && (!first || each->serial < first->serial))
            first = each;
    if (!first)
        return false;

    AppCommand command;
    REQUIRE(model_describe_command(&world->model, first, &command) == 0);
    track_instances(world, process, &command);
    strv_free(command.providers);
    buffer_printf(&world->log, "%s%s %s%s", world->log.size > 0 ? ", " : "", command_names[command.kind],
                  command.name, command.state ? " restored" : "");

    AppAnswer answer = { .serial = command.serial, .result.code = command.result.code + 1 };
    answer.abort = streq(command.name, "Aborts");
    if (command.kind == COMMAND_STOP)
        answer.state = calloc(answer.n_state = 1, 1);
    REQUIRE(model_process_answered(&world->model, process, &answer) == 1);
    record_done(app_answer_fields, &answer);
    return true;
}

bool world_step(World *world, AppProcess *process) {
    if (process->state == APP_PROCESS_LAUNCHING)
        model_process_started(&world->model, process, ++world->last_pid, "spare");
    else if (process->state == APP_PROCESS_ATTACHING)
        model_process_attached(&world->model, process);
    else if (process->state >= APP_PROCESS_QUITTING)
        world_end(world, process, EXIT_REASON_SIGNALED);
    else if (!run_command(world, process))
        return false;
    world_settle(world);
    return true;
}

void world_run(World *world) {
    world_settle(world);
    unsigned n_steps = 0;
    for (bool again = true; again;) {
        REQUIRE(++n_steps < 100000);
        again = false;
        ROW_FOREACH(AppProcess, process, &world->model.state)
            if ((again = world_step(world, process)))
                break;
    }
}

void world_restart(World *world) {
    _cleanup_(buffer_done) Buffer before = {}, after = {};
    snapshot_write(&world->model.state, &before);
    state_done(&world->model.state);

    REQUIRE(snapshot_read(before.data, before.size, &world->model.state) == 0);
    snapshot_write(&world->model.state, &after);
    REQUIRE(before.size == after.size && memcmp(before.data, after.data, before.size) == 0);
    world->apps_changes = UINT64_MAX;
    world_settle(world);
}

Call *world_ask(World *world, RequestFunction function, Request request) {
    Call *call = request.call = ROW_NEW(&world->model.state, Call);
    REQUIRE(call);
    call->began_at = world->model.now;
    request.fd = -1;
    request.target = request.target ?: "";

    int r = function(&world->model, &request, &call->error);
    if (r < 0) {
        REQUIRE(call->error.name && call->target == 0);
        call->answered = true;
        call->code = r;
    }
    world_settle(world);
    return call;
}

Call *world_do(World *world, RequestFunction function, const char *target) {
    Call *call = world_ask(world, function, (Request){ .target = target });
    world_run(world);
    return call;
}

AppProcess *world_process(World *world, const char *name) {
    ROW_FOREACH(AppProcess, process, &world->model.state)
        if (streq(process->name, name) && process->state < APP_PROCESS_QUITTING)
            return process;
    return NULL;
}

const char *world_take_log(World *world) {
    const char *text = world->log.size > 0 ? world->log.data : "";
    world->log.size = 0;
    return text;
}
