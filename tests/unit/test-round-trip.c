/* Seeded random values through each encoder and back. Plain records are in test-record.c. */
#include <stdio.h>
#include <unistd.h>

#include "activity/history.h"
#include "activity/model/snapshot.h"
#include "activity/store.h"
#include "activity/uids.h"
#include "base/file.h"
#include "base/text.h"
#include "records.h"
#include "support.h"
#include "wire/frame.h"

TestSuite(round_trip, .init = scratch_enter, .fini = scratch_leave);

/* Of any bytes but those in `banned`. */
static char *random_text(uint64_t *seed, const char *banned) {
    static const char *const pieces[] = { "a", " ", "0", "-", "\u00e9", "\u202e", "\U0001f600" };
    Buffer text = {};
    for (uint32_t n = random_below(seed, 12); n > 0; n--) {
        char byte = (char)random_below(seed, 256);
        if (random_below(seed, 2) || strchr(banned, byte))
            buffer_printf(&text, "%s", pieces[random_below(seed, ELEMENTSOF(pieces))]);
        else
            buffer_append(&text, &byte, 1);
    }
    return buffer_take(&text);
}

Test(round_trip, a_wire_request_keeps_its_arguments_in_whatever_pieces_it_arrives) {
    uint64_t seed = 1;
    for (int round = 0; round < 1000; round++) {
        _cleanup_strv_ char **arguments = NULL;
        _cleanup_(buffer_done) Buffer bytes = {};
        _cleanup_(wire_frame_done) WireFrame frame = {};
        for (uint32_t n = 1 + random_below(&seed, 20); n > 0; n--)
            (void)strv_consume(&arguments, random_text(&seed, "\r\n"));

        int r = wire_frame_encode(arguments, &bytes, NULL);
        size_t at = 0;
        for (size_t used = 0; r == 0 && at < bytes.size; at += used)
            r = wire_frame_feed(&frame, bytes.data + at, 1 + random_below(&seed, (uint32_t)(bytes.size - at)),
                                &used, NULL);
        cr_assert(r == 1 && at == bytes.size && strv_equal(frame.arguments, arguments), "round %d", round);
    }
}

/* A backslash stands for itself, so only text without one can be told from an escape. */
Test(round_trip, escaping_loses_no_byte_and_a_second_time_changes_nothing) {
    uint64_t seed = 2;
    for (int round = 0; round < 2000; round++) {
        _cleanup_free_ char *text = random_text(&seed, "\\");
        _cleanup_free_ char *escaped = text_escape(text), *twice = text_escape(escaped);
        _cleanup_(buffer_done) Buffer back = {};

        for (const char *at = escaped; *at;) {
            bool is_escape = startswith(at, "\\x");
            char byte = is_escape ? (char)strtoul((char[]){ at[2], at[3], '\0' }, NULL, 16) : *at;
            buffer_append(&back, &byte, 1);
            at += is_escape ? 4 : 1;
        }
        cr_assert(streq(back.data ?: "", text) && streq(twice, escaped), "round %d", round);
    }
}

Test(round_trip, a_packed_manifest_keeps_every_member) {
    uint64_t seed = 3;
    for (int round = 0; round < 500; round++) {
        _cleanup_(manifest_freep) Manifest *manifest = calloc(1, sizeof(Manifest)), *copy = NULL;
        _cleanup_(buffer_done) Buffer packed = {};

        /* Not from the manifest's own tables, which may lack a member. */
        static const Field app_fields[] = {
            FIELD_PLAIN(Manifest, type),
            FIELD_STRV(Manifest, exec),
            FIELD_STRV(Manifest, environment),
            FIELD_STRV(Manifest, permissions),
            FIELD_STRING(Manifest, zygote),
            FIELD_PLAIN(Manifest, launch_mode),
            FIELD_BOOL(Manifest, persistent),
            FIELD_BOOL(Manifest, backup_agent),
            FIELD_BOOL(Manifest, debuggable),
            FIELD_STRV(Manifest, isolated_preload),
            FIELD_RECORD(Manifest, sandbox, sandbox_fields),
            FIELD_END,
        };
        static const Field component_fields[] = {
            FIELD_PLAIN(Component, kind),       FIELD_BOOL(Component, isolated),
            FIELD_BOOL(Component, exported),    FIELD_BOOL(Component, sticky),
            FIELD_BOOL(Component, perceptible), FIELD_STRING(Component, name),
            FIELD_STRING(Component, process),   FIELD_STRING(Component, permission),
            FIELD_STRV(Component, actions),     FIELD_PLAIN(Component, priority),
            FIELD_PLAIN(Component, mode),       FIELD_END,
        };
        random_record(&seed, app_fields, manifest);
        manifest->n_components = 1 + random_below(&seed, 4);
        manifest->components = calloc(manifest->n_components, sizeof(Component));
        for (size_t i = 0; i < manifest->n_components; i++)
            random_record(&seed, component_fields, &manifest->components[i]);

        manifest_pack(manifest, &packed);
        bool same = manifest_unpack(packed.data, packed.size, &copy) == 0 &&
                    records_equal(app_fields, manifest, copy) && copy->n_components == manifest->n_components;
        for (size_t i = 0; same && i < manifest->n_components; i++)
            same = records_equal(component_fields, &manifest->components[i], &copy->components[i]);
        cr_assert(same, "round %d", round);
    }
}

Test(round_trip, a_stored_file_gives_its_content_back_and_shows_any_flipped_bit) {
    uint64_t seed = 4;
    for (int round = 0; round < 300; round++) {
        char bytes[100];
        const Buffer content = { .data = bytes, .size = 1 + random_below(&seed, sizeof(bytes)) };
        _cleanup_(buffer_done) Buffer back = {}, damaged = {};
        _cleanup_free_ char *file = NULL;
        size_t size = 0;

        random_bytes(&seed, bytes, sizeof(bytes));
        cr_assert(store_write(".", "file", 1, &content, false, NULL) == 0 &&
                  store_read(".", "file", 1, &back, NULL) == 1);
        cr_assert(back.size == content.size && memcmp(back.data, bytes, back.size) == 0, "round %d", round);

        cr_assert_eq(file_read(AT_FDCWD, "file", SIZE_MAX, &file, &size), 0);
        file[random_below(&seed, (uint32_t)size)] ^= (char)(1 << random_below(&seed, 8));
        scratch_write_data("file", file, size);
        cr_assert_eq(store_read(".", "file", 1, &damaged, NULL), -EBADMSG, "round %d", round);
    }
}

static void *random_row(uint64_t *seed, State *state, Table table) {
    Row *row = row_new(state, table, 0);
    cr_assert_not_null(row);
    random_record(seed, table_fields(table), row);
    row->payer = random_below(seed, 100);
    row->cost = random_below(seed, 100);
    return row;
}

#define RANDOM_ROW(Type) ((Type *)random_row(seed, state, TABLE_##Type))

static void add_exit(uint64_t *seed, State *state) {
    Exit *exit = RANDOM_ROW(Exit);
    exit->process = exit->process ?: strdup("a");
}

/* A row for each table. All is random but what a snapshot must have right in order to be taken. */
static void add_app(uint64_t *seed, State *state) {
    _cleanup_(buffer_done) Buffer packed = {};
    manifest_pack(&(Manifest){ .exec = (char **)STRV("/app"),
                               .components = &(Component){ .name = (char *)"Main" },
                               .n_components = 1 },
                  &packed);

    App *app = RANDOM_ROW(App);
    free(app->name);
    free(app->packed);
    app->name = text_format("app%ju", (uintmax_t)app->row.id);
    app->n_packed = packed.size;
    app->packed = (uint8_t *)TAKE_PTR(packed.data);

    Health *health = RANDOM_ROW(Health);
    AppProcess *process = RANDOM_ROW(AppProcess);
    Activity *activity = RANDOM_ROW(Activity);
    Service *service = RANDOM_ROW(Service);
    Registration *registration = RANDOM_ROW(Registration);
    Command *command = RANDOM_ROW(Command);
    Usage *usage = RANDOM_ROW(Usage);
    (void)RANDOM_ROW(Connection);
    add_exit(seed, state);

    char **names[] = { &health->process, &process->name, &registration->action, &usage->app };
    for (size_t i = 0; i < ELEMENTSOF(names); i++)
        (void)text_replace(names[i], app->name);
    process->app = activity->app = service->app = command->app = app->row.id;
    activity->process = service->process = registration->process = command->process = process->row.id;
    activity->component = service->component = command->component = 0;
    process->state = APP_PROCESS_RUNNING;
    process->rank %= N_RANKS;
    process->reason %= N_EXIT_REASONS;
    activity->task = RANDOM_ROW(Task)->row.id;
    activity->state %= ACTIVITY_DESTROYED;
    activity->awaited = 0;
    command->kind = COMMAND_RECEIVE;
    Broadcast *broadcast = RANDOM_ROW(Broadcast);
    command->target = broadcast->row.id;
    for (size_t i = 0; i < broadcast->n_waiting; i++) {
        broadcast->waiting[i].app = app->row.id;
        broadcast->waiting[i].component = 0;
    }
}

static bool same_rows(const State *a, const State *b, Table table) {
    const List *theirs = b->tables[table].next;
    if (list_length(&a->tables[table]) != list_length(&b->tables[table]))
        return false;

    LIST_FOREACH(Row, row, &a->tables[table], link) {
        const Row *other = CONTAINER_OF(theirs, Row, link);
        if (row->id != other->id || row->payer != other->payer || row->cost != other->cost ||
            !records_equal(table_fields(table), row, other))
            return false;
        theirs = theirs->next;
    }
    return true;
}

Test(round_trip, a_snapshot_keeps_every_row_in_its_place) {
    uint64_t seed = 5;
    for (int round = 0; round < 100; round++) {
        _cleanup_(state_done) State copy = {}, state = {
            .top = random_below(&seed, 3),
            .previous = random_below(&seed, 3),
            .ready = random_below(&seed, 2),
            .booted = random_below(&seed, 2),
            .home_not_before = random_below(&seed, 3),
            .pressed_at = random_below(&seed, 3),
        };
        _cleanup_(buffer_done) Buffer bytes = {};
        for (uint32_t n = random_below(&seed, 4); n > 0; n--)
            add_app(&seed, &state);
        /* The order of use is not that of the ids. */
        Row *oldest = LIST_FIRST(&state.tables[TABLE_AppProcess], Row, link);
        if (oldest)
            row_move_to_end(&state, oldest);

        snapshot_write(&state, &bytes);
        cr_assert_eq(snapshot_read(bytes.data, bytes.size, &copy), 0, "round %d", round);
        cr_assert(copy.last_id == state.last_id && copy.top == state.top && copy.previous == state.previous &&
                  copy.ready == state.ready && copy.booted == state.booted &&
                  copy.home_not_before == state.home_not_before && copy.pressed_at == state.pressed_at);
        for (Table table = 0; table < N_TABLES; table++)
            cr_assert(same_rows(&state, &copy, table), "table %d in round %d", table, round);
    }
}

Test(round_trip, the_next_zygoted_finds_the_exit_history_and_the_usage) {
    uint64_t seed = 6;
    sd_event *event = NULL;
    cr_assert_geq(sd_event_new(&event), 0);

    for (int round = 0; round < 10; round++) {
        Model first = { .settings.history_max = 100 }, second = first;
        History *history = NULL;
        _cleanup_(state_done) State expected = {};
        uint64_t usec = random_below(&seed, UINT32_MAX), same_seed = seed;

        for (int i = 0; i <= round; i++) {
            add_exit(&seed, &first.state);
            add_exit(&same_seed, &expected);
        }
        /* Ends at one time and with one pid would be taken for the same. */
        ROW_FOREACH(Exit, exit, &first.state)
            ROW_FIND(&expected, Exit, exit->row.id)->pid = exit->pid = (uint32_t)exit->row.id;

        (void)unlink("history");
        cr_assert_geq(history_new(event, &first, ".", &history), 0);
        history_add_usage(history, "a", usec);
        history_free(history);
        state_done(&first.state);

        cr_assert_geq(history_new(event, &second, ".", &history), 0);
        ROW_FOREACH(Exit, exit, &expected)
            exit->row.payer = exit->row.cost = 0;
        cr_assert(same_rows(&expected, history_exits(history), TABLE_Exit), "round %d", round);
        const Usage *usage = LIST_FIRST(&second.state.tables[TABLE_Usage], Usage, row.link);
        cr_assert(usage && streq(usage->app, "a") && usage->foreground_usec == usec);
        history_free(history);
        state_done(&second.state);
    }
    sd_event_unref(event);
}

Test(round_trip, apps_keep_their_uids_across_restarts_with_either_copy_lost) {
    const ActivitySettings settings = { .uid_first = 2000000000, .uid_last = 2000001000 };
    uint32_t known[16] = {};
    uint64_t seed = 7;

    for (int round = 0; round < 20; round++) {
        _cleanup_(uids_done) Uids uids = { ".", "apps" };
        for (int step = 0; step < 4; step++) {
            uint32_t app = random_below(&seed, ELEMENTSOF(known)), uid = 0;
            char name[32];
            (void)snprintf(name, sizeof(name), "org.example.app%u", app);

            cr_assert_eq(uids_obtain(&uids, &settings, name, &uid, &(Error){}), 0);
            known[app] = known[app] ?: uid;
            for (uint32_t other = 0; other < ELEMENTSOF(known); other++)
                cr_assert_eq(known[other] == uid, other == app, "round %d", round);
        }
        cr_assert_null(uids.complaints);
        cr_assert_eq(unlink(random_below(&seed, 2) ? "uids" : "uids.copy"), 0);
    }
}
