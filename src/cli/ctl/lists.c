/* The verbs that show what is there. */

#include <inttypes.h>
#include <poll.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/file.h"
#include "base/hashmap.h"
#include "base/proc.h"
#include "base/text.h"
#include "cli/ctl/ctl.h"

#define TOP_PERIOD_MSEC 1000

static const Column zygote_columns[] = {
    { "NAME", "Name" },
    { "STATE", "State", FORMAT_STATE },
    { "UID", "Uid" },
    { "PID", "Pid" },
    { "SPARES", "Spares" },
    { "RUNNING", "Children" },
    { "FORKS", "Forked" },
    { "FORKED", "ForkedPercent", FORMAT_PERCENT },
    { "SAVED", "MemorySaved", FORMAT_BYTES },
    { "ERROR", "Error", FORMAT_REMARK },
    {},
};

static int get_processes(Ctl *ctl, Node **ret, Error *error) {
    int r = ctl_call(ctl, "ListProcesses", NULL, ret, error);
    if (r >= 0)
        NODE_FOREACH(process, *ret) {
            uint64_t parent = 0;
            (void)process_stat_column((pid_t)node_number(process, "Pid"), STAT_PARENT, &parent);
            node_add_number(process, "ParentPid", (int64_t)parent);
            node_add_number(process, "AgeUSec", (int64_t)clock_now() - node_number(process, "StartUSec"));
        }
    return r;
}

/* What it shares of the memory that, started directly, it would have had for itself. Files are shared either
 * way. */
static int64_t memory_saved(const Node *process) {
    _cleanup_free_ char *path =
        must(text_format("/proc/%" PRId64 "/smaps_rollup", node_number(process, "Pid")));
    _cleanup_free_ char *text = NULL;
    if (file_read(AT_FDCWD, path, SIZE_MAX, &text, NULL) < 0 || !file_field(text, "Pss_Anon:"))
        return 0;
    return 1024 * (strtoll(file_field(text, "Anonymous:") ?: "", NULL, 10) -
                   strtoll(file_field(text, "Pss_Anon:"), NULL, 10));
}

static int get_zygotes(Ctl *ctl, const Node *processes, Node **ret, Error *error) {
    int r = ctl_call(ctl, "ListZygotes", NULL, ret, error);
    if (r < 0)
        return r;

    NODE_FOREACH(zygote, *ret) {
        int64_t pid = node_number(zygote, "Pid"), n_forked = 0, saved = 0;
        NODE_FOREACH(sibling, *ret)
            n_forked += streq(node_text(sibling, "Name"), node_text(zygote, "Name"))
                            ? node_number(sibling, "Forked")
                            : 0;
        NODE_FOREACH(process, processes)
            saved += pid > 0 && node_number(process, "ParentPid") == pid ? memory_saved(process) : 0;

        int64_t n_launches = n_forked + node_number(zygote, "Missed");
        if (n_launches > 0)
            node_add_number(zygote, "ForkedPercent", n_forked * 100 / n_launches);
        if (pid > 0)
            node_add_number(zygote, "MemorySaved", saved);
        else
            node_free(node_get(zygote, "Pid"));
    }
    return 0;
}

int verb_ps(Ctl *ctl, Error *error) {
    static const Column columns[] = {
        { "PID", "Pid" },
        { "UID", "Uid" },
        { "STATE", "State", FORMAT_STATE },
        { "VIA", "Via" },
        { "ZYGOTE", "Zygote" },
        { "AGE", "AgeUSec", FORMAT_USEC },
        { "CPU", "CpuUSec", FORMAT_USEC },
        { "PEAK", "MemoryPeak", FORMAT_BYTES },
        { "NAME", "Title" },
        {},
    };
    _cleanup_node_ Node *processes = NULL;
    int r = get_processes(ctl, &processes, error);
    if (r >= 0 && !ctl->json)
        NODE_FOREACH(process, processes) {
            const char *leftovers = node_text(process, "LeftRunning");
            _cleanup_free_ char *title =
                must(text_format("%s%s%s", node_text(process, "Name"), *leftovers ? ": " : "", leftovers));
            node_add_text(process, "Title", title);
        }
    return r < 0 ? r : ctl_print(ctl, processes, columns);
}

int verb_zygotes(Ctl *ctl, Error *error) {
    _cleanup_node_ Node *processes = NULL, *zygotes = NULL;
    int r = get_processes(ctl, &processes, error);
    if (r >= 0)
        r = get_zygotes(ctl, processes, &zygotes, error);
    return r < 0 ? r : ctl_print(ctl, zygotes, zygote_columns);
}

int verb_status(Ctl *ctl, Error *error) {
    static const Column columns[] = {
        { "Version", "Version" },
        { "Programs", "Programs" },
        { "Zygotes ready", "ZygotesReady" },
        { "Zygotes failed", "ZygotesFailed" },
        { "Memory saved", "MemorySaved", FORMAT_BYTES },
        { "Configuration", "ConfigDirectories" },
        { "Problem", "Problems" },
        {},
    };
    _cleanup_node_ Node *status = NULL, *processes = NULL, *zygotes = NULL;
    int r = ctl_properties(ctl, &status, error);
    if (r < 0 || (r = get_processes(ctl, &processes, error)) < 0 ||
        (r = get_zygotes(ctl, processes, &zygotes, error)) < 0)
        return r;

    int64_t n_ready = 0, n_failed = 0, saved = 0;
    Node *problems = node_get(status, "Problems");
    NODE_FOREACH(zygote, zygotes) {
        bool failed = streq(node_text(zygote, "State"), "failed");
        n_ready += streq(node_text(zygote, "State"), "ready");
        n_failed += failed;
        saved += node_number(zygote, "MemorySaved");
        if (failed && problems) {
            _cleanup_free_ char *text =
                must(text_format("zygote %s: %s", node_text(zygote, "Name"), node_text(zygote, "Error")));
            node_add_text(problems, NULL, text);
        }
    }
    node_add_number(status, "Programs", (int64_t)list_length(&processes->items));
    node_add_number(status, "ZygotesReady", n_ready);
    node_add_number(status, "ZygotesFailed", n_failed);
    node_add_number(status, "MemorySaved", saved);
    return ctl_print(ctl, status, columns);
}

static const char *app_state(const Node *app, const Node *first_process) {
    if (!node_get(app, "Components") && *node_text(app, "Error"))
        return "bad";
    if (node_number(app, "Updating"))
        return "updating";
    if (first_process)
        return node_number(first_process, "Frozen") ? "frozen" : "running";
    return node_number(app, "Bad") ? "bad" : node_number(app, "Stopped") ? "stopped" : "inactive";
}

int verb_apps(Ctl *ctl, Error *error) {
    static const Column columns[] = {
        { "APP", "App" },
        { "TYPE", "Type" },
        { "STATE", "State", FORMAT_STATE },
        { "PID", "Pid" },
        { "RANK", "Rank" },
        { "FOREGROUND", "ForegroundCPUUSec", FORMAT_USEC },
        { "ERROR", "Error", FORMAT_REMARK },
        {},
    };
    _cleanup_node_ Node *apps = NULL, *processes = NULL;
    int r = ctl_call(ctl, "ListApps", NULL, &apps, error);
    if (r < 0 || (r = ctl_call(ctl, "ListAppProcesses", NULL, &processes, error)) < 0)
        return r;

    NODE_FOREACH(app, apps) {
        Node *own = node_add(app, "Processes", node_new(NODE_LIST));
        NODE_FOREACH(process, processes)
            if (streq(node_text(process, "App"), node_text(app, "App")))
                node_add(own, NULL, process);

        const Node *first = LIST_FIRST(&own->items, Node, link);
        node_add_text(app, "State", app_state(app, first));
        if (first) {
            node_add_number(app, "Pid", node_number(first, "Pid"));
            node_add_text(app, "Rank", node_text(first, "Rank"));
        }
    }
    return ctl_print(ctl, apps, columns);
}

int verb_tasks(Ctl *ctl, Error *error) {
    static const Column columns[] = {
        { "TASK", "Task" }, { "ACTIVITY", "Activity" },   { "STATE", "State", FORMAT_STATE },
        { "PID", "Pid" },   { "COMPONENT", "Component" }, {},
    };
    _cleanup_node_ Node *tasks = NULL, *rows = node_new(NODE_LIST);
    int r = ctl_call(ctl, "ListTasks", NULL, &tasks, error);
    if (r < 0 || ctl->json)
        return r < 0 ? r : ctl_print(ctl, tasks, NULL);

    NODE_FOREACH(task, tasks) {
        const Node *activities = node_get(task, "Activities") ?: &(Node){};
        NODE_FOREACH(activity, activities)
            node_add_number(node_add(rows, NULL, activity), "Task", node_number(task, "Task"));
    }
    return ctl_print(ctl, rows, columns);
}

int verb_history(Ctl *ctl, Error *error) {
    static const Column columns[] = {
        { "WHEN", "Timestamp", FORMAT_DATE },
        { "NAME", "Name" },
        { "PID", "Pid" },
        { "REASON", "Reason", FORMAT_STATE },
        { "CPU", "CPUUSec", FORMAT_USEC },
        { "PEAK", "MemoryPeak", FORMAT_BYTES },
        { "DESCRIPTION", "Description", FORMAT_REMARK },
        {},
    };
    _cleanup_node_ Node *history = NULL;
    int r = ctl_call(ctl, "GetExitHistory", ctl->operands[0] ?: "", &history, error);
    return r < 0 ? r : ctl_print(ctl, history, columns);
}

static int by_load(const void *a, const void *b) {
    int64_t left = node_number(*(Node *const *)a, "CpuPercent"),
            right = node_number(*(Node *const *)b, "CpuPercent");
    return (left < right) - (left > right);
}

/* Gives each its share of one CPU since the view in `before`, or since its start, and then makes this view
 * that. */
static void rank_by_load(Node *processes, Hashmap *before) {
    size_t n_processes = 0;
    _cleanup_free_ Node **order = must(calloc(list_length(&processes->items) + 1, sizeof(*order)));

    NODE_FOREACH(process, processes) {
        const Node *old = hashmap_get(before, (uint64_t)node_number(process, "StartUSec")) ?: &(Node){};
        int64_t used = node_number(process, "CpuUSec") - node_number(old, "CpuUSec");
        int64_t passed = node_number(process, "AgeUSec") - node_number(old, "AgeUSec");
        node_add_number(process, "CpuPercent", used * 100 / MAX(passed, 1));
        order[n_processes++] = process;
    }

    hashmap_done(before);
    qsort(order, n_processes, sizeof(*order), by_load);
    for (size_t i = 0; i < n_processes; i++) {
        node_add(processes, NULL, order[i]);
        (void)hashmap_put(before, (uint64_t)node_number(order[i], "StartUSec"), order[i]);
    }
}

static void draw(const Node *view) {
    static const Column columns[] = {
        { "PID", "Pid" },
        { "UID", "Uid" },
        { "STATE", "State", FORMAT_STATE },
        { "%CPU", "CpuPercent", FORMAT_PERCENT },
        { "CPU", "CpuUSec", FORMAT_USEC },
        { "PEAK", "MemoryPeak", FORMAT_BYTES },
        { "VIA", "Via" },
        { "NAME", "Name" },
        {},
    };
    const Node *zygotes = node_get(view, "Zygotes"), *processes = node_get(view, "Processes");
    struct winsize size = {};

    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0)
        printf("\033[H\033[J");
    size_t n_zygotes = MIN(list_length(&zygotes->items), size.ws_row / 3U);
    printf("%zu programs. Ctrl-C ends this view.\n\n", list_length(&processes->items));
    table_print(zygotes, zygote_columns, n_zygotes);
    putchar('\n');
    table_print(processes, columns,
                size.ws_row > n_zygotes + 7 ? size.ws_row - n_zygotes - 7 : size.ws_row > 0);
}

int verb_top(Ctl *ctl, Error *error) {
    _cleanup_(hashmap_done) Hashmap before = {};
    _cleanup_node_ Node *shown = NULL;

    uint64_t n_views = isatty(STDOUT_FILENO) ? UINT64_MAX : 1;
    if (ctl->iterations && (text_to_number(ctl->iterations, UINT64_MAX, &n_views) < 0 || n_views == 0))
        return error_set(error, EINVAL, "--iterations takes a number from 1 up, not \"%s\"", ctl->iterations);

    for (;;) {
        _cleanup_node_ Node *view = node_new(NODE_OBJECT);
        Node *processes, *zygotes;
        int r = get_processes(ctl, &processes, error);
        if (r < 0 || (r = get_zygotes(ctl, node_add(view, "Processes", processes), &zygotes, error)) < 0)
            return r;
        node_add(view, "Zygotes", zygotes);
        NODE_FOREACH(zygote, zygotes)
            if (streq(node_text(zygote, "State"), "inactive"))
                node_free(zygote);
        rank_by_load(processes, &before);

        (ctl->json ? node_print_json : draw)(view);
        node_free(shown);
        shown = TAKE_PTR(view);
        if (fflush(stdout) != 0 || --n_views == 0)
            return 0;
        (void)poll(NULL, 0, TOP_PERIOD_MSEC);
    }
}
