#include "cgroup/cgroup.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/log.h"
#include "base/proc.h"
#include "base/text.h"
#include "base/timer.h"
#include "base/worker.h"

#define RETRY_USEC (100 * USEC_PER_MSEC)

struct CgroupTree {
    sd_event *event;
    Worker *worker;
    int fd;
    char *path;
    unsigned controllers;
    uint64_t last_serial;
    CgroupLimits ceiling;
    bool ceiling_reported;
    char **inherited;
    List users;
    List draining; /* freed groups that are still to be removed */
    List delayed;  /* operations that wait for `retry_timer` */
    sd_event_source *retry_timer;
};

typedef struct UserGroup {
    CgroupTree *tree;
    uid_t uid;
    char name[24];
    size_t n_cgroups;
    bool made;        /* the worker's alone */
    bool has_ceiling; /* the event loop's alone */
    Job removal;
    List link;
} UserGroup;

typedef enum OperationType {
    OPERATION_JOIN,
    OPERATION_FREEZE,
    OPERATION_KILL,
    OPERATION_REMOVE,
    N_OPERATIONS,
} OperationType;

/* Part of the group, so that asking for one cannot fail. */
typedef struct Operation {
    Job job;
    Cgroup *cgroup;
    bool queued, again;
    int result;
    List link;
} Operation;

struct Cgroup {
    CgroupTree *tree;
    UserGroup *user;
    char *path;
    const char *name; /* the part of `path` below ROOT */

    pid_t pid;
    int pidfd;           /* until the move is done */
    bool holds_stranger; /* possibly: the pid was free for reuse during the move */
    atomic_bool frozen;
    bool finished; /* to be destroyed once no operation is queued */
    Operation operations[N_OPERATIONS];

    CgroupCallback joined, emptied;
    void *joined_userdata, *emptied_userdata;
    sd_event_source *events;
    List link;
};

static void run_user_removal(Job *job) {
    const UserGroup *user = CONTAINER_OF(job, UserGroup, removal);
    /* Fails while a group that was abandoned lives on in it. */
    (void)unlinkat(user->tree->fd, user->name, AT_REMOVEDIR);
}

static void on_user_removed(Job *job) {
    free(CONTAINER_OF(job, UserGroup, removal));
}

static UserGroup *user_acquire(CgroupTree *tree, uid_t uid) {
    LIST_FOREACH(UserGroup, user, &tree->users, link)
        if (user->uid == uid) {
            user->n_cgroups++;
            return user;
        }

    UserGroup *user = malloc(sizeof(*user));
    if (!user)
        return NULL;
    *user = (UserGroup){ tree, uid, .n_cgroups = 1, .removal = { run_user_removal, on_user_removed } };
    (void)snprintf(user->name, sizeof(user->name), "user-%u", uid);
    list_append(&tree->users, &user->link);
    return user;
}

static void user_release(UserGroup *user) {
    if (--user->n_cgroups > 0)
        return;
    list_remove(&user->link);
    worker_submit(user->tree->worker, &user->removal);
}

static int user_apply_ceiling(UserGroup *user) {
    const CgroupTree *tree = user->tree;
    Error error;
    int r = user->uid == 0 ? 0
                           : cgroupfs_write_limits(tree->fd, user->name, tree->controllers, &tree->ceiling,
                                                   true, &error);
    if (r < 0)
        log_error("The ceiling of user %u: %s", user->uid, error.message);
    user->has_ceiling = r >= 0;
    return r;
}

static void destroy_if_idle(Cgroup *cgroup) {
    if (!cgroup->finished)
        return;
    for (size_t i = 0; i < N_OPERATIONS; i++)
        if (cgroup->operations[i].queued)
            return;

    for (size_t i = 0; i < N_OPERATIONS; i++)
        list_remove(&cgroup->operations[i].link);
    user_release(cgroup->user);
    free(cgroup->path);
    free(cgroup);
}

static void submit(Cgroup *cgroup, OperationType type) {
    Operation *operation = &cgroup->operations[type];
    operation->again = operation->queued;
    if (!operation->queued) {
        operation->queued = true;
        worker_submit(cgroup->tree->worker, &operation->job);
    }
}

static OperationType type_of(const Operation *operation) {
    return (OperationType)(operation - operation->cgroup->operations);
}

static int on_retry_timer(sd_event_source *source, uint64_t now, void *userdata) {
    CgroupTree *tree = userdata;
    LIST_FOREACH(Operation, operation, &tree->delayed, link) {
        list_remove(&operation->link);
        submit(operation->cgroup, type_of(operation));
    }
    return 0;
}

/* Nobody asks twice, so an operation that met a shortage is repeated from here. Tells whether it will be. */
static bool retry_later(Cgroup *cgroup, OperationType type, int result) {
    CgroupTree *tree = cgroup->tree;

    /* -ENOSPC is from epoll, which is out of watches. */
    if (!error_is_shortage(result) && result != -ENOSPC)
        return false;
    if (list_is_empty(&tree->delayed))
        (void)timer_set(tree->event, &tree->retry_timer, clock_now() + RETRY_USEC, on_retry_timer, tree);
    list_append(&tree->delayed, &cgroup->operations[type].link);
    return true;
}

static int run_join(Cgroup *cgroup) {
    const CgroupTree *tree = cgroup->tree;
    UserGroup *user = cgroup->user;

    if (!user->made) {
        int r = cgroupfs_make(tree->fd, user->name);
        if (r < 0 && r != -EEXIST)
            return r;
        if (tree->controllers && (tree->controllers & ~cgroupfs_enable_controllers(tree->fd, user->name)))
            return -EOPNOTSUPP;
        user->made = true;
    }
    int r = cgroupfs_make(tree->fd, cgroup->name);
    if (r < 0)
        return r;

    char pid[16];
    (void)snprintf(pid, sizeof(pid), "%d", cgroup->pid);
    if (pidfd_has_ended(cgroup->pidfd))
        return -ESRCH;
    r = cgroupfs_write(tree->fd, cgroup->name, "cgroup.procs", pid);
    if (r < 0)
        return r;
    cgroup->holds_stranger = pidfd_has_ended(cgroup->pidfd);
    return cgroup->holds_stranger ? -ESRCH : 0;
}

static void on_joined(Cgroup *cgroup, int result) {
    fd_closep(&cgroup->pidfd);
    if (result >= 0 && !cgroup->user->has_ceiling)
        result = user_apply_ceiling(cgroup->user);
    if (cgroup->joined)
        cgroup->joined(cgroup->joined_userdata, result);
}

static int run_freeze(Cgroup *cgroup) {
    return cgroupfs_write(cgroup->tree->fd, cgroup->name, "cgroup.freeze", cgroup->frozen ? "1" : "0");
}

static int run_kill(Cgroup *cgroup) {
    return cgroup->holds_stranger ? 0 : cgroupfs_write(cgroup->tree->fd, cgroup->name, "cgroup.kill", "1");
}

static void on_signalled(Cgroup *cgroup, int result) {
    if (result < 0 && result != -ENOENT)
        log_warning("Cannot freeze, thaw or kill cgroup %s: %s", cgroup->path, strerror(-result));
}

static int run_remove(Cgroup *cgroup) {
    int r = cgroupfs_remove(cgroup->tree->fd, cgroup->name);
    if (r != -EBUSY)
        return r;
    r = run_kill(cgroup);
    return r < 0 ? r : -EBUSY;
}

static void on_drained(void *userdata, int result) {
    Cgroup *cgroup = userdata;
    if (result >= 0)
        submit(cgroup, OPERATION_REMOVE);
    else if (!retry_later(cgroup, OPERATION_REMOVE, result)) {
        log_warning("Cannot watch cgroup %s: %s", cgroup->path, strerror(-result));
        cgroup_abandon(cgroup);
    }
}

static void on_removed(Cgroup *cgroup, int result) {
    if (result == -EBUSY) {
        result = cgroup_await_empty(cgroup, on_drained, cgroup);
        /* -ESTALE: the event loop has finished, which leaves the wait to cgroup_tree_free(). */
        if (result >= 0 || result == -ESTALE || retry_later(cgroup, OPERATION_REMOVE, result))
            return;
    }
    if (result < 0)
        log_warning("Cannot remove cgroup %s: %s", cgroup->path, strerror(-result));
    list_remove(&cgroup->link);
    cgroup->finished = true;
}

static const struct {
    int (*run)(Cgroup *cgroup);
    void (*done)(Cgroup *cgroup, int result);
} operation_types[N_OPERATIONS] = {
    [OPERATION_JOIN] = { run_join, on_joined },
    [OPERATION_FREEZE] = { run_freeze, on_signalled },
    [OPERATION_KILL] = { run_kill, on_signalled },
    [OPERATION_REMOVE] = { run_remove, on_removed },
};

static void run_operation(Job *job) {
    Operation *operation = CONTAINER_OF(job, Operation, job);
    operation->result = operation_types[type_of(operation)].run(operation->cgroup);
}

static void on_operation_done(Job *job) {
    Operation *operation = CONTAINER_OF(job, Operation, job);
    Cgroup *cgroup = operation->cgroup;
    OperationType type = type_of(operation);

    /* Only a join has someone to tell of its failure. The operation is still marked as queued, which keeps
     * the object alive whatever the callback does. */
    if (type == OPERATION_JOIN || !retry_later(cgroup, type, operation->result))
        operation_types[type].done(cgroup, operation->result);
    operation->queued = false;
    if (operation->again)
        submit(cgroup, type);
    destroy_if_idle(cgroup);
}

/* Takes the path, which may be NULL. */
static Cgroup *allocate(CgroupTree *tree, uid_t owner, char *path) {
    Cgroup *cgroup = malloc(sizeof(*cgroup));
    UserGroup *user = path && cgroup ? user_acquire(tree, owner) : NULL;
    if (!user) {
        free(path);
        free(cgroup);
        return NULL;
    }

    *cgroup = (Cgroup){ tree, user, path, path + strlen(tree->path) + 1, .pidfd = -1 };
    for (size_t i = 0; i < N_OPERATIONS; i++)
        cgroup->operations[i] = (Operation){ { run_operation, on_operation_done }, cgroup };
    return cgroup;
}

int cgroup_new(CgroupTree *tree, uid_t owner, pid_t pid, int pidfd, CgroupCallback joined, void *userdata,
               Cgroup **ret) {
    /* To cgroup.procs, 0 means the writer. */
    if (pid <= 0)
        return -EINVAL;
    _cleanup_close_ int own_pidfd = fcntl(pidfd, F_DUPFD_CLOEXEC, 3);
    if (own_pidfd < 0)
        return negative_errno();

    Cgroup *cgroup =
        allocate(tree, owner, text_format("%s/user-%u/p-%" PRIu64, tree->path, owner, ++tree->last_serial));
    if (!cgroup)
        return -ENOMEM;
    cgroup->pid = pid;
    cgroup->pidfd = TAKE_FD(own_pidfd);
    cgroup->joined = joined;
    cgroup->joined_userdata = userdata;

    submit(cgroup, OPERATION_JOIN);
    *ret = cgroup;
    return 0;
}

int cgroup_adopt(CgroupTree *tree, const char *path, Cgroup **ret) {
    const char *user =
        cgroup_tree_contains(tree, path) ? startswith(path + strlen(tree->path), "/user-") : NULL;
    /* The path is from a file, and the group may come to be killed. */
    const char *serial = user ? startswith(user + strspn(user, "0123456789"), "/p-") : NULL;
    if (!serial || text_to_number(serial, INT64_MAX, &(uint64_t){ 0 }) < 0)
        return -EINVAL;
    Cgroup *cgroup = allocate(tree, (uid_t)strtoul(user, NULL, 10), strdup(path));
    if (!cgroup)
        return -ENOMEM;
    *ret = cgroup;
    return 0;
}

void cgroup_cancel_wait(Cgroup *cgroup) {
    cgroup->events = sd_event_source_disable_unref(cgroup->events);
}

static void cancel_callbacks(Cgroup *cgroup) {
    cgroup->joined = NULL;
    cgroup_cancel_wait(cgroup);
    list_remove(&cgroup->link);
}

Cgroup *cgroup_free(Cgroup *cgroup) {
    if (cgroup) {
        cancel_callbacks(cgroup);
        list_append(&cgroup->tree->draining, &cgroup->link);
        submit(cgroup, OPERATION_REMOVE);
    }
    return NULL;
}

Cgroup *cgroup_abandon(Cgroup *cgroup) {
    if (cgroup) {
        cancel_callbacks(cgroup);
        cgroup->finished = true;
        destroy_if_idle(cgroup);
    }
    return NULL;
}

const char *cgroup_path(const Cgroup *cgroup) {
    return cgroup->path;
}

int cgroup_apply(Cgroup *cgroup, const CgroupLimits *limits, Error *error) {
    const CgroupTree *tree = cgroup->tree;
    int r = cgroup_tree_check(tree, limits, error);
    if (r < 0)
        return r;

    if (limits->memory_max != 0 && limits->memory_max != CGROUP_LIMIT_MAX) {
        r = cgroupfs_write(tree->fd, cgroup->name, "memory.oom.group", "1");
        if (r < 0)
            return error_set_errno(error, r, "MemoryMax= cannot be enforced: cannot write memory.oom.group");
    }
    return cgroupfs_write_limits(tree->fd, cgroup->name, tree->controllers, limits, false, error);
}

int cgroup_apply_bounds(Cgroup *cgroup, const CgroupBounds *bounds, Error *error) {
    return cgroup_bounds_write(bounds, cgroup->tree->fd, cgroup->name, error);
}

int cgroup_list_pids(const Cgroup *cgroup, Buffer *pids) {
    _cleanup_free_ char *path = text_format("%s/cgroup.procs", cgroup->name);
    return path ? pids_read(cgroup->tree->fd, path, pids) : -ENOMEM;
}

CgroupUsage cgroup_usage(const Cgroup *cgroup) {
    return cgroupfs_usage(cgroup->tree->fd, cgroup->name, cgroup->tree->controllers);
}

bool cgroup_is_populated(const Cgroup *cgroup) {
    _cleanup_close_ int events = cgroupfs_open_events(cgroup->tree->fd, cgroup->name);
    /* In doubt the caller had better kill and wait. */
    return events < 0 ? events != -ENOENT : cgroupfs_is_populated(events) != 0;
}

void cgroup_kill(Cgroup *cgroup) {
    submit(cgroup, OPERATION_KILL);
}

void cgroup_set_frozen(Cgroup *cgroup, bool frozen) {
    cgroup->frozen = frozen;
    submit(cgroup, OPERATION_FREEZE);
}

static void thaw(const CgroupTree *tree, const char *name) {
    _cleanup_free_ char *path = text_format("%s/cgroup.freeze", name), *state = NULL;

    if (path && file_read(tree->fd, path, 16, &state, NULL) >= 0 && *state == '1' &&
        file_write(tree->fd, path, "0") >= 0)
        log_warning("Thawing cgroup %s/%s, which was frozen and is part of the service", tree->path, name);
}

void cgroup_thaw_now(Cgroup *cgroup) {
    thaw(cgroup->tree, cgroup->name);
}

void cgroup_tree_thaw_keeper(CgroupTree *tree) {
    thaw(tree, "keeper");
}

static int on_events(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    Cgroup *cgroup = userdata;
    int r = cgroupfs_is_populated(fd);
    if (r > 0) {
        r = sd_event_source_set_io_events(source, EPOLLPRI);
        if (r >= 0)
            return 0;
    }
    cgroup->events = sd_event_source_disable_unref(cgroup->events);
    cgroup->emptied(cgroup->emptied_userdata, r);
    return 0;
}

int cgroup_await_empty(Cgroup *cgroup, CgroupCallback emptied, void *userdata) {
    if (cgroup->events)
        return -EALREADY;
    int fd = cgroupfs_open_events(cgroup->tree->fd, cgroup->name);
    if (fd < 0)
        return fd;

    /* The file is always readable, so EPOLLIN brings the first look. */
    int r = watch_fd_owned(cgroup->tree->event, &cgroup->events, fd, on_events, cgroup);
    if (r < 0)
        return r;
    cgroup->emptied = emptied;
    cgroup->emptied_userdata = userdata;
    return 0;
}

static int sweep_user_group(CgroupTree *tree, const char *name) {
    _cleanup_strv_ char **groups = NULL;
    int r = cgroupfs_list(tree->fd, name, &groups);
    STRV_FOREACH(group, groups) {
        const char *number = startswith(path_name(*group), "p-");
        uint64_t serial;
        if (number && text_to_number(number, INT64_MAX, &serial) >= 0)
            tree->last_serial = MAX(tree->last_serial, serial);
        if (cgroupfs_remove(tree->fd, *group) < 0 && r >= 0)
            r = strv_addf(&tree->inherited, "%s/%s", tree->path, *group + strlen("./"));
    }
    (void)unlinkat(tree->fd, name, AT_REMOVEDIR);
    return r;
}

DEFINE_CLEANUP(CgroupTree *, cgroup_tree_free)

int cgroup_tree_new(sd_event *event, int fd, const char *path, CgroupTree **ret, Error *error) {
    _cleanup_(cgroup_tree_freep) CgroupTree *tree = calloc(1, sizeof(*tree));
    if (!tree) {
        fd_close(fd);
        return error_set_oom(error);
    }
    tree->fd = fd;
    tree->event = sd_event_ref(event);
    tree->path = strdup(streq(path, "/") ? "" : path);
    if (!tree->path)
        return error_set_oom(error);

    _cleanup_strv_ char **groups = NULL;
    int r = cgroupfs_list(fd, ".", &groups);
    STRV_FOREACH(group, groups)
        if (r >= 0 && startswith(*group, "./user-"))
            r = sweep_user_group(tree, *group);
    if (r < 0)
        return error_set_errno(error, r, "cannot read cgroup %s", path);
    tree->controllers = cgroupfs_enable_controllers(fd, ".");

    /* Made now, as it could not be during a shortage. */
    r = timer_set(event, &tree->retry_timer, USEC_INFINITY, on_retry_timer, tree);
    if (r < 0)
        return error_set_errno(error, r, "cannot make the timer for cgroups");
    r = worker_new(event, &tree->worker);
    if (r < 0)
        return error_set_errno(error, r, "cannot start the thread for cgroups");
    *ret = TAKE_PTR(tree);
    return 0;
}

CgroupTree *cgroup_tree_free(CgroupTree *tree) {
    if (!tree)
        return NULL;

    worker_drain(tree->worker);
    LIST_FOREACH(Cgroup, cgroup, &tree->draining, link) {
        int r = cgroup->holds_stranger ? cgroupfs_remove(tree->fd, cgroup->name)
                                       : cgroup_remove_tree(tree->fd, cgroup->name);
        if (r < 0)
            log_warning("Cannot remove cgroup %s: %s", cgroup->path, strerror(-r));
        cgroup_abandon(cgroup);
    }
    worker_free(tree->worker);

    sd_event_source_disable_unref(tree->retry_timer);
    sd_event_unref(tree->event);
    fd_close(tree->fd);
    strv_free(tree->inherited);
    free(tree->path);
    free(tree);
    return NULL;
}

char *const *cgroup_tree_inherited(const CgroupTree *tree) {
    return tree->inherited;
}

void cgroup_tree_set_ceiling(CgroupTree *tree, const CgroupLimits *ceiling) {
    Error error;
    if (!tree->ceiling_reported && cgroup_tree_check(tree, ceiling, &error) < 0) {
        log_warning("The ceiling on each user's launches is incomplete: %s", error.message);
        tree->ceiling_reported = true;
    }

    tree->ceiling = *ceiling;
    LIST_FOREACH(UserGroup, user, &tree->users, link)
        if (user->has_ceiling)
            (void)user_apply_ceiling(user);
}

bool cgroup_tree_has_ceiling(const CgroupTree *tree) {
    return cgroupfs_enforces_any(tree->controllers, &tree->ceiling);
}

int cgroup_tree_check(const CgroupTree *tree, const CgroupLimits *limits, Error *error) {
    return cgroupfs_check_limits(tree ? tree->controllers : 0, limits, error);
}

int cgroup_tree_check_bounds(const CgroupTree *tree, const CgroupBounds *bounds, Error *error) {
    return cgroup_bounds_check(bounds, tree ? tree->controllers : 0, error);
}

bool cgroup_tree_contains(const CgroupTree *tree, const char *path) {
    const char *rest = startswith(path, tree->path);
    return rest && (*rest == '\0' || *rest == '/');
}
