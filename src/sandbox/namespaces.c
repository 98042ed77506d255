/* The program's own view of the file system and the network. */
#include <sched.h>
#include <sys/fsuid.h>

#include "base/fd.h"
#include "protocol/warden.h"
#include "sandbox/mounts.h"
#include "sandbox/pattern.h"
#include "sandbox/steps.h"

static int isolate_mounts(Specialization *s, Error *error) {
    _cleanup_(mount_rules_done) MountRules rules = {};
    int r = mount_rules_from_isolation(&s->plan->isolation, &rules, error);
    if (r < 0)
        return r;
    if (unshare(CLONE_NEWNS) < 0)
        return error_set_errno(error, errno, "cannot make a mount namespace");

    /* The groups are the program's already. setfsuid() reports no failure, but tells the current id. */
    uid_t uid = s->plan->identity.uid, previous = (uid_t)setfsuid(uid);
    if ((uid_t)setfsuid((uid_t)-1) != uid)
        return error_set(error, EPERM, "cannot look up paths as uid %u", uid);

    r = mount_rules_apply(&rules, s->plan->capabilities, error);
    if (r < 0)
        return r;
    if (s->pattern)
        pattern_take_rules(s->pattern, &rules);

    (void)setfsuid(previous);
    r = capabilities_set(&s->prepared->capabilities);
    return r < 0 ? error_set_errno(error, r, "cannot restore the capabilities") : 0;
}

/* The view is built first, with more privilege than the zygote's user namespace gives. When it is copied into
 * that, the kernel locks each mount against those who have capabilities there. */
static int isolate(Specialization *s, Error *error) {
    const Isolation *isolation = &s->plan->isolation;
    bool needs_mounts = isolation_needs_mounts(isolation);

    _cleanup_close_ int users = -1;
    if (forks_join_namespaces(s) && (users = user_namespace_make(s)) < 0)
        return error_set_errno(
            error, users,
            "a tmpfs or a network for each fork requires a user namespace, and none could be "
            "made");

    int r = isolation->private_network ? isolate_network(error) : 0;
    if (r >= 0 && needs_mounts)
        r = isolate_mounts(s, error);
    if (r < 0 || users < 0)
        return r;

    r = user_namespace_enter(s, users);
    if (r >= 0 && needs_mounts)
        r = check(unshare(CLONE_NEWNS));
    return r < 0 ? error_set_errno(error, r, "cannot enter the zygote's user namespace") : 0;
}

int step_namespaces(Specialization *s, Error *error) {
    if (!isolation_needs_namespaces(&s->plan->isolation))
        return 0;

    int r = s->plan->role == PLAN_ROLE_PROGRAM ? 0 : pattern_new(&s->plan->isolation, &s->pattern, error);
    if (r < 0)
        return r;
    if (!s->prepared->privileged && (r = user_namespace_enter_own(s)) < 0)
        return decline(s, error_set_errno(error, r,
                                          "mount and network isolation require root or a user namespace, and "
                                          "none could be made"));
    return isolate(s, error);
}

int step_join_namespaces(Specialization *s, Error *error) {
    _cleanup_(message_done) Message answer = {};

    if (!isolation_needs_namespaces(&s->plan->isolation))
        return 0;
    int r = warden_ask(s->warden, WARDEN_ENTER, NULL, 0, &answer, error);
    s->stale = r == -ESTALE || r == -ECONNRESET;

    for (size_t i = 0; r >= 0 && i < answer.n_fds; i++)
        if (setns(answer.fds[i], 0) < 0)
            r = error_set_errno(error, errno, "cannot join the launch's namespaces");
    return r;
}
