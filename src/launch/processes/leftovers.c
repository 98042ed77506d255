#include "launch/processes/leftovers.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/proc.h"
#include "base/timer.h"

#define NAMES_MAX 8

struct LeftoverWait {
    sd_event *event;
    LeftoverScope scope;
    const LeftoverHandler *handler;
    void *userdata;
    sd_event_source *timer;
    sd_event_source *end; /* without a cgroup: of one of the processes */
    bool is_overdue;
};

/* A session's number is free once its last member has ended. Our program has ended, so a living leader shows
 * that the number has been reused. */
static bool has_new_leader(pid_t session) {
    _cleanup_close_ int pidfd = pidfd_from_pid(session);
    return pidfd >= 0 && !pidfd_has_ended(pidfd);
}

static void list(const LeftoverScope *scope, Buffer *pids) {
    _cleanup_(buffer_done) Buffer orphans = {};
    char path[64];

    if (scope->cgroup) {
        (void)cgroup_list_pids(scope->cgroup, pids);
        return;
    }
    (void)snprintf(path, sizeof(path), "/proc/%d/task/%d/children", (int)scope->subreaper,
                   (int)scope->subreaper);
    (void)pids_read(AT_FDCWD, path, &orphans);
    PIDS_FOREACH(pid, orphans)
        if (*pid != scope->session && getsid(*pid) == scope->session && !has_new_leader(scope->session))
            process_tree_list(*pid, pids);
}

pid_t leftovers_first(const LeftoverScope *scope) {
    _cleanup_(buffer_done) Buffer pids = {};
    list(scope, &pids);
    return pids.size > 0 ? *(const pid_t *)pids.data : 0;
}

bool leftovers_exist(const LeftoverScope *scope) {
    return scope->cgroup ? cgroup_is_populated(scope->cgroup) : leftovers_first(scope) > 0;
}

char *pids_describe(const Buffer *pids) {
    _cleanup_(buffer_done) Buffer text = {};
    size_t n_named = 0, n_pids = pids->size / sizeof(pid_t);

    PIDS_FOREACH(pid, *pids) {
        _cleanup_free_ char *name = NULL;
        if (n_named == NAMES_MAX)
            break;
        (void)proc_read_file(*pid, "comm", &name);
        buffer_printf(&text, "%s%.*s[%d]", n_named++ > 0 ? ", " : "", (int)strcspn(name ?: "", "\n"),
                      name ?: "", (int)*pid);
    }
    if (n_pids > n_named)
        buffer_printf(&text, " and %zu more", n_pids - n_named);
    return n_pids > 0 ? buffer_take(&text) : NULL;
}

char *leftovers_describe(const LeftoverScope *scope) {
    _cleanup_(buffer_done) Buffer pids = {};
    list(scope, &pids);
    return pids_describe(&pids);
}

/* Since it was listed, its pid may have gone to a stranger. */
static bool belongs(const LeftoverScope *scope, pid_t pid) {
    _cleanup_free_ char *cgroup = NULL;

    if (scope->cgroup)
        return cgroup_of_pid(pid, &cgroup) >= 0 && streq(cgroup, cgroup_path(scope->cgroup));
    if (getsid(pid) == scope->session)
        return true;

    _cleanup_(buffer_done) Buffer pids = {};
    list(scope, &pids);
    PIDS_FOREACH(member, pids)
        if (*member == pid)
            return true;
    return false;
}

int leftovers_signal(const LeftoverScope *scope, int number) {
    _cleanup_(buffer_done) Buffer pids = {};
    int r = -ESRCH;

    if (scope->cgroup && number == SIGKILL) {
        cgroup_kill(scope->cgroup);
        return 0;
    }
    list(scope, &pids);
    PIDS_FOREACH(pid, pids) {
        _cleanup_close_ int pidfd = pidfd_from_pid(*pid);
        if (pidfd >= 0 && belongs(scope, *pid) && pidfd_signal(pidfd, number) >= 0)
            r = 0;
    }
    return r;
}

static void on_emptied(void *userdata, int result) {
    const LeftoverWait *wait = userdata;
    wait->handler->gone(wait->userdata);
}

static int on_one_ended(sd_event_source *source, int fd, uint32_t events, void *userdata);

static int watch_one(LeftoverWait *wait) {
    wait->end = sd_event_source_disable_unref(wait->end);

    for (pid_t pid; (pid = leftovers_first(&wait->scope)) > 0;) {
        _cleanup_close_ int fd = pidfd_from_pid(pid);
        if (fd < 0 && fd != -ESRCH)
            return fd;
        if (fd >= 0 && belongs(&wait->scope, pid))
            return watch_fd_owned(wait->event, &wait->end, TAKE_FD(fd), on_one_ended, wait);
    }
    return -ESRCH;
}

static int on_one_ended(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    LeftoverWait *wait = userdata;

    int r = watch_one(wait);
    if (r < 0)
        on_emptied(wait, r);
    else if (wait->is_overdue) /* it was forked while the others were killed */
        (void)leftovers_signal(&wait->scope, SIGKILL);
    return 0;
}

static int on_deadline(sd_event_source *source, uint64_t now, void *userdata) {
    LeftoverWait *wait = userdata;

    wait->is_overdue = true;
    /* The watched one may have left the session, and would then not be killed. */
    if (!wait->scope.cgroup && watch_one(wait) < 0)
        wait->handler->gone(wait->userdata);
    else
        wait->handler->overdue(wait->userdata);
    return 0;
}

LeftoverWait *leftover_wait_free(LeftoverWait *wait) {
    if (!wait)
        return NULL;
    if (wait->scope.cgroup)
        cgroup_cancel_wait(wait->scope.cgroup);
    sd_event_source_disable_unref(wait->timer);
    sd_event_source_disable_unref(wait->end);
    free(wait);
    return NULL;
}

int leftover_wait_new(sd_event *event, const LeftoverScope *scope, uint64_t deadline,
                      const LeftoverHandler *handler, void *userdata, LeftoverWait **ret) {
    LeftoverWait *wait = malloc(sizeof(*wait));
    if (!wait)
        return -ENOMEM;
    *wait = (LeftoverWait){ event, *scope, handler, userdata };

    int r = scope->cgroup ? cgroup_await_empty(scope->cgroup, on_emptied, wait) : watch_one(wait);
    if (r >= 0)
        r = timer_set(event, &wait->timer, deadline, on_deadline, wait);
    if (r < 0) {
        leftover_wait_free(wait);
        return r;
    }
    *ret = wait;
    return 0;
}
