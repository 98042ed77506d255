/* The files that one zygoted leaves for the next. */
#include <unistd.h>

#include "activity/history.h"
#include "activity/model/snapshot.h"
#include "activity/store.h"
#include "activity/uids.h"
#include "base/fd.h"
#include "base/file.h"
#include "base/text.h"
#include "fuzz.h"
#include "launch-parts.h"

/* The kernel gives out no pid from here on. */
#define PID_LIMIT (4U * 1024 * 1024)

static char *path_of(const char *name) {
    char *path = text_format("%s/%s", fuzz_folders()[0], name);
    REQUIRE(path);
    return path;
}

static void write_raw(const char *name, const uint8_t *data, size_t size) {
    _cleanup_free_ char *path = path_of(name);
    (void)unlink(path);
    _cleanup_close_ int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    REQUIRE(fd >= 0 && fd_write_all(fd, data, size) >= 0);
}

/* With the right checksum, which no mutation would find. */
static void write_stored(const char *name, const uint8_t *data, size_t size) {
    const Buffer content = { .data = (char *)data, .size = size };
    REQUIRE(store_write(fuzz_folders()[0], name, 1, &content, false, NULL) == 0);
}

static void set_defaults(ActivitySettings *settings) {
    REQUIRE(ini_set_defaults(apps_keys, settings, NULL) == 0);
    REQUIRE(ini_set_defaults(ranks_keys, settings, NULL) == 0);
}

static void read_file(const uint8_t *data, size_t size) {
    _cleanup_(buffer_done) Buffer content = {}, again = {};
    _cleanup_free_ char *path = path_of("file"), *written = NULL;
    size_t n_written = 0;

    write_raw("file", data, size);
    int r = store_read(fuzz_folders()[0], "file", 1, &content, NULL);
    REQUIRE(r == 0 || r == 1 || r == -EBADMSG || r == -EPROTONOSUPPORT);
    if (r < 0)
        return;

    write_stored("file", (const uint8_t *)content.data, content.size);
    REQUIRE(file_read(AT_FDCWD, path, SIZE_MAX, &written, &n_written) == 0 && n_written == size);
    REQUIRE(store_read(fuzz_folders()[0], "file", 1, &again, NULL) == 1 && fuzz_same_bytes(&content, &again));
}

static void check_round_trip(const State *state) {
    _cleanup_(buffer_done) Buffer first = {}, second = {};
    _cleanup_(state_done) State copy = {};

    snapshot_write(state, &first);
    REQUIRE(snapshot_read(first.data, first.size, &copy) == 0);
    snapshot_write(&copy, &second);
    REQUIRE(fuzz_same_bytes(&first, &second));
}

static void read_snapshot(const uint8_t *data, size_t size) {
    Model model = { .now = 1000 * USEC_PER_SEC };

    int r = snapshot_read(data, size, &model.state);
    REQUIRE(r == 0 || (r == -EBADMSG && model.state.last_id == 0));
    if (r < 0)
        return;
    check_round_trip(&model.state);

    /* What is taken in, the model must be able to carry on from. */
    set_defaults(&model.settings);
    model_renew_deadlines(&model);
    model_settle(&model);
    ROW_FOREACH(Command, command, &model.state) {
        AppCommand message = {};
        REQUIRE(command->serial == 0 || model_describe_command(&model, command, &message) == 0);
        strv_free(message.providers);
    }
    check_round_trip(&model.state);
    state_done(&model.state);
}

/* Counts a microsecond for the app "a" as one zygoted does, and gives the sum. */
static uint64_t use_history(size_t *ret_n_exits) {
    Model model = {};
    History *history = NULL;
    set_defaults(&model.settings);

    REQUIRE(history_new(fuzz_event(), &model, fuzz_folders()[0], &history) >= 0);
    history_add_usage(history, "a", 1);
    *ret_n_exits = list_length(&history_exits(history)->tables[TABLE_Exit]);
    uint64_t usec = 0;
    ROW_FOREACH(Usage, usage, &model.state)
        usec += streq(usage->app, "a") ? usage->foreground_usec : 0;

    history_free(history);
    state_done(&model.state);
    return usec;
}

static void read_history(const uint8_t *data, size_t size) {
    size_t n_before = 0, n_after = 0;

    write_stored("history", data, size);
    uint64_t usec = use_history(&n_before);
    REQUIRE(use_history(&n_after) == usec + 1 && n_after == n_before);
}

static void load_uids(Uids *uids) {
    /* With no uid to give out, no user is looked up. */
    static const ActivitySettings settings = { .uid_first = 1, .uid_last = 0 };
    _cleanup_free_ char *apps_folder = path_of("apps");

    *uids = (Uids){ fuzz_folders()[0], apps_folder };
    int r = uids_obtain(uids, &settings, "a", &(uint32_t){ 0 }, &(Error){});
    REQUIRE(r == (strv_contains(uids->apps, "a") ? 0 : -EUSERS));
    REQUIRE(strv_length(uids->apps) == uids->n_numbers);
    uids->apps_folder = NULL;
}

static void read_uids(const uint8_t *data, size_t size) {
    _cleanup_(uids_done) Uids uids = {}, again = {};

    STRV_FOREACH(name, STRV("uids", "uids.copy")) {
        const uint8_t *part = data;
        write_stored(*name, part, fuzz_take_part(&data, &size));
    }
    load_uids(&uids);
    load_uids(&again);
    REQUIRE(again.n_numbers == uids.n_numbers);

    for (size_t i = 0; i < uids.n_numbers; i++) {
        /* The name becomes part of a path and of JSON, and the number is what the app runs as. */
        REQUIRE(name_is_valid(uids.apps[i]) && uids.numbers[i] != 0 && uids.numbers[i] != UINT32_MAX);
        for (size_t j = 0; j < uids.n_numbers; j++) {
            REQUIRE(i == j || (uids.numbers[i] != uids.numbers[j] && !streq(uids.apps[i], uids.apps[j])));
            REQUIRE(streq(uids.apps[i], again.apps[j]) == (uids.numbers[i] == again.numbers[j]));
        }
    }
}

static bool may_name_a_process(const uint8_t *data, size_t size) {
    ProcessInfo info = {};
    size_t skipped = MIN(size, sizeof(MessageHeader));
    (void)record_decode(process_info_fields, data + skipped, size - skipped, &info);
    bool may = info.pid > 1 && info.pid < PID_LIMIT;
    record_done(process_info_fields, &info);
    return may;
}

static void read_process(const uint8_t *data, size_t size) {
    ProcessTable *table = fuzz_launch_parts()->table;
    _cleanup_free_ char *path = path_of("processes/1");
    if (may_name_a_process(data, size))
        return;

    write_raw("processes/1", data, size);
    process_table_set_subreaper(table, getpid());
    process_adopt_all(table);
    Process *process = process_table_next(table, NULL);
    REQUIRE(!process == (access(path, F_OK) < 0));
    if (!process)
        return;

    REQUIRE(process_signal(process, 0, false) == -ESRCH &&
            process_table_find_serial(table, process_serial(process)) == process);
    fuzz_check_record(process_info_fields, sizeof(ProcessInfo), data + sizeof(MessageHeader),
                      size - sizeof(MessageHeader));
    process_lose_all(table);
    REQUIRE(!process_table_next(table, NULL));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static const FuzzReader readers[] = {
        { 'F', read_file },     /* a whole file of store.h */
        { 'S', read_snapshot }, /* the content of one, as for the next two */
        { 'H', read_history },
        { 'U', read_uids },    /* the two copies, a part each */
        { 'P', read_process }, /* a whole file of process-file.h */
        {},
    };
    return fuzz_dispatch(readers, data, size);
}
