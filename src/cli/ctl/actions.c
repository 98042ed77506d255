/* The verbs that have the service do something. */

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"
#include "base/walk.h"
#include "cli/ctl/named.h"
#include "cli/ctl/views.h"
#include "protocol/bus-names.h"

static const Column start_columns[] = {
    { "Component", "Component" },
    { "Launch", "LaunchState" },
    { "Pid", "Pid" },
    { "Via", "Via" },
    { "Until the process ran", "ProcessUSec", FORMAT_USEC },
    { "In all", "TotalUSec", FORMAT_USEC },
    {},
};

static int append_intent(const Ctl *ctl, sd_bus_message *call, char *const *extras, Error *error) {
    const char *const texts[][2] = {
        { "Action", ctl->action }, { "Data", ctl->data }, { "App", ctl->app }, { "Wrapper", ctl->wrap }
    };

    int r = sd_bus_message_open_container(call, 'a', "{sv}");
    for (size_t i = 0; r >= 0 && i < ELEMENTSOF(texts); i++)
        if (texts[i][1])
            r = sd_bus_message_append(call, "{sv}", texts[i][0], "s", texts[i][1]);
    if (r >= 0 && ctl->ordered)
        r = sd_bus_message_append(call, "{sv}", "Ordered", "b", true);

    STRV_FOREACH(extra, extras) {
        _cleanup_free_ char *name = must(strndup(*extra, strcspn(*extra, "=")));
        if (!strchr(*extra, '=') || *name < 'a' || *name > 'z')
            return error_set(error, EINVAL,
                             "\"%s\" is not an extra: write name=value, beginning with a lowercase letter",
                             *extra);
        if (r >= 0)
            r = sd_bus_message_append(call, "{sv}", name, "s", strchr(*extra, '=') + 1);
    }
    if (r < 0 || (r = sd_bus_message_close_container(call)) < 0)
        return error_set_errno(error, r, "cannot send the intent, whose text must be UTF-8");
    return 0;
}

/* `words` are what the call is about, and then the extras. */
static int send_intent(Ctl *ctl, const char *member, char *const *words, const Column *columns,
                       Error *error) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *call = NULL;
    _cleanup_node_ Node *result = NULL;

    int r = ctl_new_call(ctl, member, &call, error);
    if (r >= 0 && sd_bus_message_append(call, "s", words[0]) < 0)
        return error_set(error, EINVAL, "\"%s\" is not valid UTF-8", words[0]);
    if (r < 0 || (r = append_intent(ctl, call, words + 1, error)) < 0 ||
        (r = ctl_send(ctl, call, "Waiting for the app", &result, error)) < 0)
        return r;
    return ctl_print(ctl, result, columns);
}

int verb_start(Ctl *ctl, Error *error) {
    return send_intent(ctl, "StartActivity", ctl->operands, ctl->wait ? start_columns : NULL, error);
}

static int navigate(Ctl *ctl, const char *member, Error *error) {
    _cleanup_node_ Node *result = NULL;
    int r = ctl_call(ctl, member, NULL, &result, error);
    return r < 0 ? r : ctl_print(ctl, result, ctl->wait ? start_columns : NULL);
}

int verb_home(Ctl *ctl, Error *error) {
    return navigate(ctl, "Home", error);
}

int verb_back(Ctl *ctl, Error *error) {
    return navigate(ctl, "Back", error);
}

int verb_service(Ctl *ctl, Error *error) {
    bool start = streq(ctl->operands[0], "start");
    if (!start && !streq(ctl->operands[0], "stop"))
        return error_set(error, EINVAL, "a service can be told to start or stop, not to \"%s\"",
                         ctl->operands[0]);
    return send_intent(ctl, start ? "StartService" : "StopService", ctl->operands + 1,
                       ctl->wait ? start_columns : NULL, error);
}

int verb_broadcast(Ctl *ctl, Error *error) {
    static const Column columns[] = {
        { "Delivered", "Delivered" },    { "Failed", "Failed" },          { "Aborted", "Aborted" },
        { "Result code", "ResultCode" }, { "Result data", "ResultData" }, {},
    };
    return send_intent(ctl, "SendBroadcast", ctl->operands, columns, error);
}

static int kill_program(Ctl *ctl, uint64_t pid, Node **ret, Error *error) {
    _cleanup_node_ Node *processes = NULL;
    int r = ctl_call(ctl, "ListProcesses", NULL, &processes, error);
    if (r < 0)
        return r;

    NODE_FOREACH(process, processes) {
        _cleanup_(sd_bus_message_unrefp) sd_bus_message *call = NULL;
        if ((uint64_t)node_number(process, "Pid") != pid)
            continue;
        r = sd_bus_message_new_method_call(ctl->bus, &call, BUS_NAME, node_text(process, "Path"),
                                           BUS_PROCESS_INTERFACE, "Kill");
        if (r < 0 || (r = sd_bus_message_append(call, "i", SIGKILL)) < 0)
            return error_set_errno(error, r, "cannot make a call");
        return ctl_send(ctl, call, NULL, ret, error);
    }
    return error_set(error, ESRCH, "no program of yours has the pid %ju; see `zygotectl ps`", (uintmax_t)pid);
}

static int stop_one(Ctl *ctl, const char *word, Node **ret, Error *error) {
    _cleanup_(named_done) Named named = {};
    uint64_t pid;

    if (text_to_number(word, INT32_MAX, &pid) >= 0)
        return kill_program(ctl, pid, ret, error);
    /* zygoted may know an app whose manifest we cannot see. */
    Error unknown;
    bool is_known = named_find(&named, ctl, word, NAMED_ZYGOTE, &unknown) >= 0;
    int r = ctl_call(ctl, is_known && named.kind == NAMED_ZYGOTE ? "StopZygotes" : "ForceStop",
                     is_known ? named.name : word, ret, error);
    if (r == -EREMOTEIO && !is_known)
        *error = unknown;
    return r;
}

static int restart_app(Ctl *ctl, const char *app, Node **ret, Error *error) {
    _cleanup_node_ Node *apps = NULL, *stopped = NULL;
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *call = NULL;
    bool has_activity = false;

    int r = view_apps(ctl, &apps, error);
    if (r < 0)
        return r;
    NODE_FOREACH(each, apps) {
        const Node *components = node_get(each, "Components") ?: &(Node){};
        NODE_FOREACH(component, components)
            has_activity |=
                streq(node_text(each, "App"), app) && streq(node_text(component, "Kind"), "activity");
    }
    if (!has_activity)
        return error_set(error, EINVAL,
                         "%s has no activity to start; use `zygotectl stop` and `zygotectl service start`",
                         app);

    if ((r = ctl_call(ctl, "ForceStop", app, &stopped, error)) < 0 ||
        (r = ctl_new_call(ctl, "StartActivity", &call, error)) < 0)
        return r;
    r = sd_bus_message_append(call, "sa{sv}", app, 0);
    return r < 0 ? error_set_errno(error, r, "cannot make a call")
                 : ctl_send(ctl, call, "Waiting for the app", ret, error);
}

static int restart_one(Ctl *ctl, const char *word, Node **ret, Error *error) {
    _cleanup_(named_done) Named named = {};

    int r = named_find(&named, ctl, word, NAMED_ZYGOTE, error);
    if (r < 0)
        return r;
    return named.kind == NAMED_APP ? restart_app(ctl, named.name, ret, error)
                                   : ctl_call(ctl, "RestartZygotes", named.name, ret, error);
}

/* A failure does not keep the other names from their turn. */
static int act_on_each(Ctl *ctl, int (*act)(Ctl *ctl, const char *word, Node **ret, Error *error),
                       Error *error) {
    int status = EXIT_SUCCESS;

    STRV_FOREACH(word, ctl->operands) {
        _cleanup_node_ Node *result = NULL;
        int r = act(ctl, *word, &result, error);
        if (r == -ENOTCONN)
            return r;
        if (r >= 0)
            ctl_print(ctl, result, NULL);
        else {
            text_complain("%s", error->message);
            status = EXIT_FAILURE;
        }
    }
    return status;
}

int verb_stop(Ctl *ctl, Error *error) {
    return act_on_each(ctl, stop_one, error);
}

int verb_restart(Ctl *ctl, Error *error) {
    return act_on_each(ctl, restart_one, error);
}

static int transfer(Ctl *ctl, const char *member, const char *doing, int fd, Error *error) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *call = NULL;
    _cleanup_node_ Node *result = NULL;

    if (isatty(fd))
        return error_set(error, EINVAL, "an archive cannot go through a terminal; name a file");
    int r = ctl_new_call(ctl, member, &call, error);
    if (r >= 0 && (r = sd_bus_message_append(call, "sh", ctl->operands[0], fd)) < 0)
        return error_set_errno(error, r, "cannot make a call");
    if (r >= 0)
        r = ctl_send(ctl, call, doing, &result, error);
    return r < 0 || fd == STDOUT_FILENO ? r : ctl_print(ctl, result, NULL);
}

int verb_backup(Ctl *ctl, Error *error) {
    const char *path = ctl->operands[1];
    struct stat status;

    if (streq(path, "-"))
        return transfer(ctl, "Backup", "Backing up", STDOUT_FILENO, error);
    if (lstat(path, &status) == 0 && (!ctl->force || !S_ISREG(status.st_mode)))
        return error_set(error, EEXIST, "%s exists; --force replaces a regular file", path);

    /* A backup that fails must not cost the one before it. */
    _cleanup_free_ char *draft = must(text_format("%s.XXXXXX", path));
    _cleanup_close_ int fd = mkostemp(draft, O_CLOEXEC);
    if (fd < 0)
        return error_set_errno(error, errno, "cannot write %s", path);
    int r = transfer(ctl, "Backup", "Backing up", fd, error);
    if (r >= 0 && (fsync(fd) < 0 || rename(draft, path) < 0))
        r = error_set_errno(error, errno, "cannot write %s", path);
    if (r < 0)
        (void)unlink(draft);
    return r;
}

static int refuse_foreign_link(const char *path, const struct stat *status, bool last, void *userdata) {
    const struct stat *opened = userdata;
    if (status && S_ISLNK(status->st_mode) && status->st_uid != 0 && status->st_uid != geteuid())
        return -EPERM;
    /* The link may have been there only while the file was opened. */
    return !status || (last && (status->st_dev != opened->st_dev || status->st_ino != opened->st_ino))
               ? -EPERM
               : 0;
}

int verb_restore(Ctl *ctl, Error *error) {
    const char *path = ctl->operands[1];
    struct stat status;

    if (streq(path, "-"))
        return transfer(ctl, "Restore", "Restoring", STDIN_FILENO, error);
    _cleanup_close_ int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    if (fd < 0 || fstat(fd, &status) < 0)
        return error_set_errno(error, errno, "cannot read %s", path);

    /* The app gets to read whatever the path leads to. */
    if (!S_ISFIFO(status.st_mode) && path_walk(path, refuse_foreign_link, &status) < 0)
        return error_set(error, EPERM, "%s leads through another user's symlink; give the file's own path",
                         path);
    return transfer(ctl, "Restore", "Restoring", fd, error);
}

int verb_reload(Ctl *ctl, Error *error) {
    _cleanup_node_ Node *result = NULL, *properties = NULL;
    int r = ctl_call(ctl, "Reload", NULL, &result, error);
    if (r < 0 || (r = ctl_properties(ctl, &properties, error)) < 0)
        return r;
    return ctl_report_problems(ctl, node_get(properties, "Problems") ?: result);
}
