#include "activity/history.h"

#include <assert.h>
#include <sys/wait.h>
#include <time.h>

#include "activity/messages.h"
#include "activity/model/snapshot.h"
#include "activity/store.h"
#include "base/log.h"
#include "base/text.h"
#include "base/timer.h"
#include "base/worker.h"

#define HISTORY_FILE "history"
/* In all, since apps come and go. */
#define EXITS_MAX 4096
/* Programs that are no app's share this many apps' worth of entries. */
#define PROGRAMS_SHARE 16
/* For what changes all the time, to spare the disk. */
#define LAZY_USEC (60 * USEC_PER_SEC)
/* Between two writes, so that apps which end in a row do not each have the whole file written. */
#define PAUSE_USEC (500 * USEC_PER_MSEC)

struct History {
    sd_event *event;
    Model *model;
    const char *folder;
    State exits;
    size_t n_exits;
    Hashmap counts; /* of the exits, by app */
    bool read_only; /* the file is from a later zygoted */
    bool outdated, failing;
    sd_event_source *timer;
    uint64_t due_at, pause_until;

    Worker *writer;
    bool writing;    /* the members below are the writer's meanwhile */
    Id written_upto; /* the model's last id when the write began */
    Job job;
    Buffer data;
    int result;
    Error error;
};

Exit exit_from_process(const ProcessExit *ending) {
    static const ExitReason reasons[] = {
        [PROCESS_ENDED_OUT_OF_MEMORY] = EXIT_REASON_LOW_MEMORY,
        [PROCESS_ENDED_OUT_OF_TIME] = EXIT_REASON_EXCESSIVE_RESOURCE_USAGE,
        [PROCESS_ENDED_KILLED] = EXIT_REASON_USER_REQUESTED,
        [PROCESS_ENDED_LOST] = EXIT_REASON_DEPENDENCY_DIED,
    };
    Exit exit = {
        .description = process_exit_describe(ending),
        .reason = reasons[ending->ending],
        .status = ending->ending == PROCESS_ENDED_LOST ? -1 : ending->status,
        .cpu_usec = ending->cpu_usec,
        .memory_peak = ending->memory_peak,
    };
    if (ending->ending != PROCESS_ENDED_ITSELF || ending->status == 0)
        return exit;

    switch (WIFSIGNALED(ending->status) ? WTERMSIG(ending->status) : 0) {
    case 0:
    case SIGABRT:
    case SIGBUS:
    case SIGFPE:
    case SIGILL:
    case SIGSEGV:
    case SIGSYS:
    case SIGTRAP:
        exit.reason = EXIT_REASON_CRASH;
        break;
    case SIGXCPU:
    case SIGXFSZ:
        exit.reason = EXIT_REASON_EXCESSIVE_RESOURCE_USAGE;
        break;
    default:
        exit.reason = EXIT_REASON_SIGNALED;
    }
    return exit;
}

static bool copy_row(State *to, const Row *row) {
    Row *copy = row_new(to, row->table, 0);
    if (!copy || record_copy(table_fields(row->table), row, copy) >= 0)
        return copy;
    row_free(to, copy);
    return false;
}

static void write_file(Job *job) {
    History *history = CONTAINER_OF(job, History, job);
    if (history->read_only)
        return;
    history->result = store_make_folder(history->folder, &history->error);
    if (history->result >= 0)
        history->result = store_write(history->folder, HISTORY_FILE, SNAPSHOT_VERSION, &history->data, true,
                                      &history->error);
}

static void write_later(History *history);

static void on_written(Job *job) {
    History *history = CONTAINER_OF(job, History, job);

    assert(history->writing);
    if (history->result < 0 && !history->failing)
        log_entry(LOG_ERR, MESSAGE_APP_STATE_PROBLEM, NULL,
                  "The exit history is kept in memory only, for now: %s", history->error.message);
    history->failing = history->result < 0;
    history->writing = false;
    buffer_done(&history->data);

    bool more = false;
    ROW_FOREACH(Exit, exit, &history->model->state)
        if (exit->row.id <= history->written_upto)
            row_free(&history->model->state, &exit->row);
        else
            more = true;
    if (more)
        history_write(history);
    else if (history->outdated)
        write_later(history);
}

static void write_now(History *history) {
    history->outdated = true;
    if (history->writing)
        return;

    ROW_FOREACH(Usage, usage, &history->model->state)
        copy_row(&history->exits, &usage->row);
    snapshot_write(&history->exits, &history->data);
    ROW_FOREACH(Usage, usage, &history->exits)
        row_free(&history->exits, &usage->row);

    history->outdated = false;
    history->writing = true;
    history->pause_until = clock_now() + PAUSE_USEC;
    history->written_upto = history->model->state.last_id;
    history->job = (Job){ write_file, on_written };
    worker_submit(history->writer, &history->job);
}

static int on_timer(sd_event_source *source, uint64_t now, void *userdata) {
    History *history = userdata;

    history->due_at = 0;
    write_now(history);
    return 0;
}

static void write_by(History *history, uint64_t when) {
    history->outdated = true;
    if ((history->due_at == 0 || when < history->due_at) &&
        timer_set(history->event, &history->timer, when, on_timer, history) >= 0)
        history->due_at = when;
}

static void write_later(History *history) {
    write_by(history, clock_now() + LAZY_USEC);
}

void history_write(History *history) {
    if (clock_now() < history->pause_until)
        write_by(history, history->pause_until);
    else
        write_now(history);
}

static uint64_t realtime_now(void) {
    struct timespec now = {};
    (void)clock_gettime(CLOCK_REALTIME, &now);
    return (uint64_t)now.tv_sec * USEC_PER_SEC + (uint64_t)now.tv_nsec / 1000;
}

static uint64_t key_of(const Exit *exit) {
    return text_hash(0, exit->app ?: "");
}

/* Adds `change` to the counts. Returns that of the exit's app. */
static size_t count(History *history, const Exit *exit, int change) {
    size_t n_same = (uintptr_t)hashmap_remove(&history->counts, key_of(exit));

    n_same = n_same == 0 && change < 0 ? 0 : n_same + (size_t)change;
    history->n_exits += (size_t)change;
    /* Without memory, the app keeps more entries than its share. */
    if (n_same > 0)
        (void)hashmap_put(&history->counts, key_of(exit),
                          (void *)n_same); /* NOLINT(performance-no-int-to-ptr) */
    return n_same;
}

static void add(History *history, const Exit *exit) {
    size_t n_kept = history->model->settings.history_max * (size_t)(exit->app ? 1 : PROGRAMS_SHARE);
    size_t n_same = count(history, exit, 1);

    ROW_FOREACH(Exit, old, &history->exits) {
        if (history->n_exits <= EXITS_MAX && n_same <= n_kept)
            break;
        bool same = streq_null(old->app, exit->app);
        if (same || history->n_exits > EXITS_MAX) {
            n_same -= same;
            count(history, old, -1);
            row_free(&history->exits, &old->row);
        }
    }
    if (!copy_row(&history->exits, &exit->row))
        count(history, exit, -1);
}

static bool has(const History *history, const Exit *exit) {
    ROW_FOREACH(Exit, old, &history->exits)
        if (old->realtime_usec == exit->realtime_usec && old->pid == exit->pid)
            return true;
    return false;
}

static void add_for_program(History *history, const ProcessInfo *info, Exit exit) {
    exit.row.table = TABLE_Exit;
    exit.process = info->name;
    exit.pid = info->pid;
    exit.uid = info->uid;
    exit.realtime_usec = realtime_now();

    add(history, &exit);
    write_later(history);
}

void history_add_program(History *history, const ProcessInfo *info, const ProcessExit *ending) {
    Exit exit = exit_from_process(ending);
    add_for_program(history, info, exit);
    free(exit.description);
}

void history_add_leftovers(History *history, const ProcessInfo *info, const char *description) {
    add_for_program(
        history, info,
        (Exit){ .description = (char *)description, .reason = EXIT_REASON_SIGNALED, .status = SIGKILL });
}

static void log_exit(const Exit *exit) {
    bool is_fault = exit->reason == EXIT_REASON_CRASH || exit->reason == EXIT_REASON_NOT_RESPONDING ||
                    exit->reason == EXIT_REASON_INITIALIZATION_FAILURE ||
                    exit->reason == EXIT_REASON_EXCESSIVE_RESOURCE_USAGE;
    _cleanup_strv_ char **fields = NULL;
    (void)strv_addf(&fields, "ZYGOTE_APP=%s", exit->app);
    (void)strv_addf(&fields, "ZYGOTE_PID=%u", exit->pid);
    (void)strv_addf(&fields, "ZYGOTE_REASON=%s", exit_reason_name(exit->reason));
    log_entry(is_fault ? LOG_WARNING : LOG_INFO, MESSAGE_APP_EXITED, fields,
              "App process %s[%u] is gone (%s): %s", exit->process, exit->pid, exit_reason_name(exit->reason),
              exit->description ?: "");
}

bool history_collect(History *history, void (*added)(void *userdata, const Exit *exit), void *userdata) {
    bool any = false;
    ROW_FOREACH(Exit, exit, &history->model->state) {
        if (exit->realtime_usec != 0)
            continue;
        any = true;
        exit->realtime_usec = realtime_now();
        add(history, exit);
        log_exit(exit);
        added(userdata, exit);
    }
    return any;
}

void history_add_usage(History *history, const char *app, uint64_t usec) {
    write_later(history);
    ROW_FOREACH(Usage, usage, &history->model->state)
        if (streq(usage->app, app)) {
            usage->foreground_usec += usec;
            return;
        }

    Usage first = { .row.table = TABLE_Usage, .app = (char *)app, .foreground_usec = usec };
    copy_row(&history->model->state, &first.row);
}

const State *history_exits(const History *history) {
    return &history->exits;
}

static void load(History *history) {
    _cleanup_(buffer_done) Buffer data = {};
    Error error;

    int r = store_read(history->folder, HISTORY_FILE, SNAPSHOT_VERSION, &data, &error);
    if (r >= 0 && (r = snapshot_read(data.data, data.size, &history->exits)) < 0)
        error_format(&error, r, true, "cannot make sense of %s/" HISTORY_FILE, history->folder);
    if (r >= 0 || r == -ENOENT)
        return;

    history->read_only = r != -EBADMSG;
    if (!history->read_only)
        store_set_aside(history->folder, HISTORY_FILE);
    log_entry(LOG_ERR, MESSAGE_APP_STATE_PROBLEM, NULL, "The exit history starts afresh: %s; it is %s",
              error.message, history->read_only ? "left as it is" : "kept as " HISTORY_FILE ".damaged");
}

int history_new(sd_event *event, Model *model, const char *folder, History **ret) {
    State *state = &model->state;
    History *history = malloc(sizeof(*history));
    if (!history)
        return -ENOMEM;
    *history = (History){ .event = event, .model = model, .folder = folder };
    load(history);

    /* After a restart, the state has the later counts. */
    bool has_usage = !list_is_empty(&state->tables[TABLE_Usage]);
    ROW_FOREACH(Usage, usage, &history->exits) {
        if (!has_usage)
            copy_row(state, &usage->row);
        row_free(&history->exits, &usage->row);
    }
    ROW_FOREACH(Exit, exit, &history->exits)
        count(history, exit, 1);
    ROW_FOREACH(Exit, exit, state) {
        /* The zygoted before us may have got as far as writing it. */
        if (!has(history, exit))
            add(history, exit);
        write_later(history);
    }

    int r = worker_new(event, &history->writer);
    if (r < 0) {
        history_free(history);
        return r;
    }
    *ret = history;
    return 0;
}

History *history_free(History *history) {
    if (!history)
        return NULL;

    worker_drain(history->writer);
    if (history->writer && (history->outdated || history->failing))
        write_now(history);
    worker_free(history->writer);
    sd_event_source_disable_unref(history->timer);
    state_done(&history->exits);
    hashmap_done(&history->counts);
    free(history);
    return NULL;
}
