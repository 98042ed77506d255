#include "cli/ctl/views.h"

#include <inttypes.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/file.h"
#include "base/proc.h"
#include "base/text.h"

const Column zygote_columns[] = {
    { "NAME", "Name" },
    { "STATE", "State", FORMAT_STATE },
    { "UID", "Uid" },
    { "PID", "Pid" },
    { "RUNNING", "Children" },
    { "LAUNCHES", "Launches" },
    { "FORKED", "ForkedPercent", FORMAT_PERCENT },
    { "TIME", "SavedUSec", FORMAT_USEC },
    { "MEMORY", "MemorySaved", FORMAT_BYTES },
    {},
};

int view_processes(Ctl *ctl, Node **ret, Error *error) {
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

/* The anonymous memory that it shares with its zygote. Mapped files would be shared after a direct start too.
 */
static int64_t memory_saved(const Node *process) {
    _cleanup_free_ char *path =
        must(text_format("/proc/%" PRId64 "/smaps_rollup", node_number(process, "Pid")));
    _cleanup_free_ char *text = NULL;
    if (file_read(AT_FDCWD, path, SIZE_MAX, &text, NULL) < 0 || !file_field(text, "Pss_Anon:"))
        return 0;
    return 1024 * (strtoll(file_field(text, "Anonymous:") ?: "", NULL, 10) -
                   strtoll(file_field(text, "Pss_Anon:"), NULL, 10));
}

int view_zygotes(Ctl *ctl, const Node *processes, Node **ret, Error *error) {
    int r = ctl_call(ctl, "ListZygotes", NULL, ret, error);
    if (r < 0)
        return r;

    NODE_FOREACH(zygote, *ret) {
        int64_t pid = node_number(zygote, "Pid"), n_forked = node_number(zygote, "TotalForked"), saved = 0;
        NODE_FOREACH(process, processes)
            saved += pid > 0 && node_number(process, "ParentPid") == pid ? memory_saved(process) : 0;

        int64_t n_launches = n_forked + node_number(zygote, "Missed") + node_number(zygote, "RanDirectly");
        node_add_number(zygote, "Launches", n_launches);
        if (n_launches > 0)
            node_add_number(zygote, "ForkedPercent", n_forked * 100 / n_launches);
        else
            node_free(node_get(zygote, "SavedUSec"));
        if (pid > 0)
            node_add_number(zygote, "MemorySaved", saved);
        else
            node_free(node_get(zygote, "Pid"));
    }
    return 0;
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

int view_apps(Ctl *ctl, Node **ret, Error *error) {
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
    *ret = TAKE_PTR(apps);
    return 0;
}

int view_history(Ctl *ctl, const char *name, Node **ret, Error *error) {
    _cleanup_node_ Node *history = NULL;

    int r = ctl_connect(ctl, error);
    if (r < 0)
        return r;
    /* Nobody is asked for a password, since there is something to show without one. */
    (void)sd_bus_set_allow_interactive_authorization(ctl->bus, false);
    r = ctl_call(ctl, "GetExitHistory", "", &history, error);
    bool is_refused = r == -EACCES;
    if (is_refused)
        r = ctl_call(ctl, "GetOwnExitHistory", NULL, &history, error);
    if (r < 0)
        return r;

    NODE_FOREACH(exit, history)
        if (name && !streq(node_text(exit, "App"), name) && !streq(node_text(exit, "Name"), name))
            node_free(exit);
    if (is_refused && name && list_is_empty(&history->items))
        return error_set(error, EACCES,
                         "you have no launch of \"%s\" on record; the history of apps and other users "
                         "requires root",
                         name);
    *ret = TAKE_PTR(history);
    return 0;
}
