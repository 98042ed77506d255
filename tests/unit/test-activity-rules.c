/* The rules that turn on time or on the order of events, with the default settings. */
#include <criterion/criterion.h>

#include "activity-world.h"
#include "activity/model/snapshot.h"
#include "base/strv.h"

static World world;

static Manifest *usual_manifest(void) {
    return manifest_of(APP_TYPE_ATTACH,
                       (const Component[]){
                           { COMPONENT_ACTIVITY, .name = "Main", .exported = true },
                           { COMPONENT_SERVICE, .name = "Sticky", .exported = true, .sticky = true },
                           { COMPONENT_SERVICE, .name = "Music", .perceptible = true },
                           { COMPONENT_RECEIVER, .name = "Receiver", .actions = (char **)STRV("ping") },
                           {},
                       });
}

static void set_up(void) {
    world_init(&world);
    STRV_FOREACH(name, STRV("a", "b", "c", "d"))
        world_install(&world, *name, usual_manifest());
}

static void tear_down(void) {
    world_done(&world);
}

TestSuite(activity_rules, .init = set_up, .fini = tear_down);

static Call *start(const char *target) {
    return world_do(&world, model_start_activity, target);
}

static AppProcess *process(const char *name) {
    return world_process(&world, name);
}

static void finish_steps(const char *name) {
    while (world_step(&world, process(name)))
        ;
}

static void pass_seconds(double seconds) {
    world_pass(&world, (uint64_t)(seconds * USEC_PER_SEC));
}

static Call *ping(const char *app, uint32_t flags) {
    return world_ask(&world, model_broadcast,
                     (Request){ .target = app, .intent.action = "ping", .flags = flags });
}

static void install_persistent(const char *name) {
    Manifest *manifest = usual_manifest();
    manifest->persistent = true;
    world_install(&world, name, manifest);
}

static const char *last_exit_reason(void) {
    const char *reason = "";
    world_run(&world);
    ROW_FOREACH(Exit, exit, &world.model.state)
        reason = exit_reason_name(exit->reason);
    return reason;
}

Test(activity_rules, the_next_process_starts_only_after_the_pause_and_the_stop_comes_last) {
    start("a");
    world_take_log(&world);

    world_ask(&world, model_start_activity, (Request){ .target = "b" });
    cr_assert_null(process("b"));
    world_run(&world);
    cr_assert_str_eq(world_take_log(&world), "pause Main, bind b, launch Main, stop Main");
}

Test(activity_rules, a_pause_is_awaited_for_500_ms_and_the_stop_for_11_s) {
    start("a");
    Call *call = world_ask(&world, model_start_activity, (Request){ .target = "b" });
    pass_seconds(0.499);
    cr_assert_null(process("b"));
    pass_seconds(0.002);
    finish_steps("b");
    cr_assert(call->answered && call->resumed);

    pass_seconds(10.9);
    cr_assert_not_null(process("a"));
    pass_seconds(0.2);
    cr_assert_str_eq(last_exit_reason(), "not-responding");
}

Test(activity_rules, a_process_that_does_not_attach_in_10_s_fails_the_start_and_stops_its_app) {
    Call *call = world_ask(&world, model_start_activity, (Request){ .target = "a" });
    world_step(&world, process("a"));
    pass_seconds(9.9);
    cr_assert_not(call->answered);
    pass_seconds(0.2);
    cr_assert_str_eq(call->error.name, "StartFailed");
    cr_assert_str_eq(last_exit_reason(), "initialization-failure");
    cr_assert(list_is_empty(&world.model.state.tables[TABLE_Task]));
}

Test(activity_rules, a_broadcast_gets_10_s_in_the_foreground_and_60_s_in_the_background) {
    start("a");
    start("b");
    Call *urgent = ping("a", FLAG_FOREGROUND), *other = ping("b", 0);
    pass_seconds(10.1);
    cr_assert(urgent->answered && urgent->n_failed == 1);
    pass_seconds(49.8);
    cr_assert_not(other->answered);
    pass_seconds(0.2);
    cr_assert(other->answered && other->n_failed == 1);
}

static unsigned count_launching(void) {
    unsigned n = 0;
    ROW_FOREACH(AppProcess, each, &world.model.state)
        n += each->state == APP_PROCESS_LAUNCHING;
    return n;
}

static void install_100(void) {
    for (char name[] = "x00"; name[1] <= '9'; name[1]++)
        for (name[2] = '0'; name[2] <= '9'; name[2]++)
            world_install(&world, name, usual_manifest());
}

Test(activity_rules, a_broadcast_starts_16_apps_at_a_time_and_holds_up_no_other_start) {
    install_100();
    start("x99");

    Call *to_all = ping("", 0);
    cr_assert_eq(count_launching(), 16);
    cr_assert(world_step(&world, process("x99")), "one that runs has no turn to wait for");
    finish_steps("a");
    cr_assert_eq(count_launching(), 16);

    ping("x98", FLAG_FOREGROUND);
    world_ask(&world, model_start_service, (Request){ .target = "x97/Music" });
    cr_assert_eq(count_launching(), 18);

    world_run(&world);
    cr_assert(to_all->answered && to_all->n_delivered == 104 && to_all->n_failed == 0);
}

Test(activity_rules, a_receiver_that_waits_goes_first_when_its_app_is_started_for_something_else) {
    install_100();
    ping("", 0);
    world_ask(&world, model_start_activity, (Request){ .target = "x50" });
    world_take_log(&world);
    finish_steps("x50");
    cr_assert_str_eq(world_take_log(&world), "bind x50, receive Receiver, launch Main");
}

Test(activity_rules, a_receiver_that_waits_fails_when_its_app_is_stopped) {
    install_100();
    Call *to_all = ping("", 0);
    world_do(&world, model_force_stop, "x50");
    cr_assert(to_all->answered && to_all->n_delivered == 103 && to_all->n_failed == 1);
}

Test(activity_rules, receivers_that_0_1_0_left_as_commands_still_get_an_ordered_broadcast_in_turn) {
    State *state = &world.model.state;
    Broadcast *broadcast = ROW_NEW(state, Broadcast);
    broadcast->ordered = true;
    STRV_FOREACH(name, STRV("c", "a")) {
        Command *command = ROW_NEW(state, Command);
        command->kind = COMMAND_RECEIVE;
        command->app = state_find_app(state, *name)->row.id;
        command->component = 3;
        command->target = broadcast->row.id;
    }

    _cleanup_(buffer_done) Buffer bytes = {};
    snapshot_write(state, &bytes);
    state_done(state);
    cr_assert_eq(snapshot_read(bytes.data, bytes.size, state), 0);
    world_settle(&world);
    cr_assert_eq(count_launching(), 1);
    world_run(&world);
    cr_assert_str_eq(world_take_log(&world), "bind c, receive Receiver, bind a, receive Receiver");
}

Test(activity_rules, a_service_gets_20_s_and_200_s_when_a_background_app_asks) {
    STRV_FOREACH(name, STRV("a", "b", "c"))
        start(*name);
    Call *urgent = world_ask(&world, model_start_service, (Request){ .target = "b/Sticky" });
    Call *other = world_ask(&world, model_start_service, (Request){ process("a"), .target = "c/Sticky" });
    pass_seconds(19.9);
    cr_assert_not(urgent->answered);
    pass_seconds(180);
    cr_assert_str_eq(urgent->error.name, "NotResponding");
    cr_assert_not(other->answered);
    pass_seconds(0.2);
    cr_assert_str_eq(other->error.name, "NotResponding");
}

Test(activity_rules, a_process_that_works_through_a_long_queue_is_not_killed_for_it) {
    start("a");
    for (int i = 0; i < 5; i++)
        ping("a", FLAG_FOREGROUND);
    for (int i = 0; i < 5; i++) {
        pass_seconds(9);
        cr_assert(process("a") && world_step(&world, process("a")));
    }
}

Test(activity_rules, each_undelivered_copy_of_a_broadcast_counts_against_its_sender) {
    world.model.settings.app_objects_max = 2;
    start("a");
    Request request = { process("a"), .intent.action = "ping" };
    cr_assert_eq(world_ask(&world, model_broadcast, request)->code, 0);
    cr_assert_eq(world_ask(&world, model_broadcast, request)->code, -EDQUOT);
    world_run(&world);
    cr_assert_eq(world_ask(&world, model_broadcast, request)->code, 0);
}

Test(activity_rules, a_reused_process_that_turns_out_dead_is_started_again) {
    uint32_t first = start("a")->pid;
    Call *call = world_ask(&world, model_start_activity, (Request){ .target = "a" });
    world_end(&world, process("a"), EXIT_REASON_SIGNALED);
    world_run(&world);

    cr_assert(call->resumed && call->pid != first);
    cr_assert_str_eq(call->launch_state, "cold");
}

Test(activity_rules, starts_are_held_until_the_persistent_apps_are_up) {
    install_persistent("keeps");
    Call *call = world_ask(&world, model_start_activity, (Request){ .target = "a" });
    cr_assert_eq(process("a")->state, APP_PROCESS_HELD);
    finish_steps("keeps");
    cr_assert_eq(process("a")->state, APP_PROCESS_LAUNCHING);
    world_run(&world);
    cr_assert(call->resumed);
}

Test(activity_rules, two_crashes_within_two_minutes_bar_background_starts_until_an_explicit_one) {
    static const struct {
        double gap;
        uint32_t n_delivered;
    } rounds[] = { { 0, 1 }, { 121, 1 }, { 119, 0 } };

    world_do(&world, model_start_service, "a/Music");
    for (size_t i = 0; i < ELEMENTSOF(rounds); i++) {
        pass_seconds(rounds[i].gap);
        world_end(&world, process("a"), EXIT_REASON_CRASH);
        Call *call = ping("a", 0);
        world_run(&world);
        cr_assert_eq(call->n_delivered, rounds[i].n_delivered, "round %zu", i);
    }

    cr_assert(start("a")->resumed);
    Call *call = ping("a", 0);
    world_run(&world);
    cr_assert_eq(call->n_delivered, 1);
}

Test(activity_rules, a_persistent_app_is_restarted_after_a_delay_that_doubles_up_to_a_minute) {
    static const double delays[] = { 1, 2, 4, 8, 16, 32, 60, 60 };
    install_persistent("keeps");

    for (size_t i = 0; i < ELEMENTSOF(delays); i++) {
        world_run(&world);
        world_end(&world, process("keeps"), EXIT_REASON_CRASH);
        pass_seconds(delays[i] - 0.01);
        cr_assert_eq(process("keeps")->state, APP_PROCESS_HELD, "round %zu", i);
        pass_seconds(0.02);
        cr_assert_eq(process("keeps")->state, APP_PROCESS_LAUNCHING, "round %zu", i);
    }

    world_run(&world);
    pass_seconds(121);
    world_end(&world, process("keeps"), EXIT_REASON_CRASH);
    pass_seconds(1);
    cr_assert_eq(process("keeps")->state, APP_PROCESS_LAUNCHING);
}

Test(activity_rules, a_sticky_service_comes_back_after_the_delay_until_its_process_is_bad) {
    world_do(&world, model_start_service, "a/Sticky");
    world_do(&world, model_start_service, "a/Music");
    world_take_log(&world);

    world_end(&world, process("a"), EXIT_REASON_CRASH);
    world_run(&world);
    cr_assert_str_eq(world_take_log(&world), "");
    pass_seconds(1);
    world_run(&world);
    cr_assert_str_eq(world_take_log(&world), "bind a, create Sticky, start Sticky");

    world_end(&world, process("a"), EXIT_REASON_CRASH);
    cr_assert_null(process("a"));
}

Test(activity_rules, ranks_follow_what_a_process_hosts) {
    install_persistent("keeps");
    world_install(&world, "home",
                  manifest_of(APP_TYPE_ATTACH, (const Component[]){
                                                   { COMPONENT_ACTIVITY, .name = "Main",
                                                     .actions = (char **)STRV(ACTION_HOME) },
                                                   {},
                                               }));
    world_run(&world);
    STRV_FOREACH(name, STRV("a", "b", "c", "d"))
        start(*name);

    static const struct {
        const char *name;
        int score;
    } expected[] = {
        { "keeps", -800 }, { "d", 0 }, { "home", 600 }, { "c", 700 }, { "b", 900 }, { "a", 901 }
    };
    for (size_t i = 0; i < ELEMENTSOF(expected); i++)
        cr_assert_eq(process(expected[i].name)->oom_score_adjust, expected[i].score, "%s", expected[i].name);

    world_do(&world, model_start_service, "a/Sticky");
    cr_assert_eq(process("a")->oom_score_adjust, 500);
    world_ask(&world, model_backup, (Request){ .target = "a" });
    cr_assert_eq(process("a")->oom_score_adjust, 300);
    world_do(&world, model_start_service, "a/Music");
    cr_assert_eq(process("a")->oom_score_adjust, 200);
    world_ask(&world, model_start_activity, (Request){ .target = "b" });
    cr_assert_eq(process("d")->oom_score_adjust, 100);
}

Test(activity_rules, a_rank_passes_along_a_chain_of_bindings_and_falls_with_the_client) {
    start("a");
    world_ask(&world, model_bind_service, (Request){ process("a"), .target = "b/Sticky" });
    world_run(&world);
    world_ask(&world, model_bind_service, (Request){ process("b"), .target = "c/Sticky" });
    world_run(&world);
    cr_assert_eq(process("c")->rank, RANK_FOREGROUND);
    start("d");
    cr_assert_eq(process("c")->rank, RANK_PREVIOUS);
}

Test(activity_rules, a_launch_is_boosted_for_half_a_second) {
    start("a");
    cr_assert_eq(process("a")->cpu_weight, 1000);
    pass_seconds(0.5);
    cr_assert_eq(process("a")->cpu_weight, 400);
}

Test(activity_rules, a_cached_process_is_frozen_after_10_s_and_thawed_for_a_delivery) {
    STRV_FOREACH(name, STRV("a", "b", "c"))
        start(*name);
    pass_seconds(9.9);
    cr_assert_not(process("a")->frozen);
    pass_seconds(0.2);
    cr_assert(process("a")->frozen && !process("b")->frozen && !process("c")->frozen);

    ping("a", 0);
    cr_assert_not(process("a")->frozen);
    world_run(&world);
    pass_seconds(10);
    cr_assert(process("a")->frozen);
}

Test(activity_rules, the_least_recently_used_goes_when_too_many_are_cached) {
    world.model.settings.cached_max = 1;
    STRV_FOREACH(name, STRV("a", "b", "c", "d"))
        start(*name);
    cr_assert(!process("a") && process("b"));

    world_take_log(&world);
    start("a");
    cr_assert(strstr(world_take_log(&world), "launch Main restored"));
}

Test(activity_rules, pressure_first_trims_then_kills_the_cached_oldest_first_and_nothing_else) {
    STRV_FOREACH(name, STRV("a", "b", "c", "d"))
        start(*name);
    world_take_log(&world);

    cr_assert(model_memory_pressure(&world.model));
    world_run(&world);
    cr_assert_str_eq(world_take_log(&world), "trim a, trim b, trim c, trim d");

    STRV_FOREACH(name, STRV("a", "b")) {
        cr_assert_not_null(process(*name));
        cr_assert_not(model_memory_pressure(&world.model));
        cr_assert_null(process(*name));
        cr_assert_str_eq(last_exit_reason(), "low-memory");
    }
    model_memory_pressure(&world.model);
    cr_assert(process("c") && process("d"));

    pass_seconds(30);
    cr_assert(model_memory_pressure(&world.model));
}
