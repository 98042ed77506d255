/* The program's own view of the file system and the network. */
#include <net/if.h>
#include <sched.h>
#include <stdio.h>
#include <sys/fsuid.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include "base/fd.h"
#include "sandbox/mounts.h"
#include "sandbox/steps.h"

static int map_own_id(const Specialization *s, const char *path, uint32_t id) {
    char text[32];
    (void)snprintf(text, sizeof(text), "%u %u 1", id, id);
    return write_own_file(s, path, text);
}

/* This brings a full set of capabilities, valid in the namespace alone. The later steps drop them as they
 * would root's. */
static int enter_user_namespace(Specialization *s) {
    Prepared *prepared = s->prepared;
    if (unshare(CLONE_NEWUSER) < 0)
        return negative_errno();
    prepared->in_user_namespace = true;

    int r = write_own_file(s, "/proc/self/setgroups", "deny");
    if (r >= 0)
        r = map_own_id(s, "/proc/self/gid_map", s->plan->identity.gid);
    if (r >= 0)
        r = map_own_id(s, "/proc/self/uid_map", prepared->identity.uid);
    if (r >= 0)
        r = capabilities_get(&prepared->capabilities);
    return r < 0 ? r : read_bounding_set(&prepared->bounding_set);
}

static int isolate_network(Error *error) {
    if (unshare(CLONE_NEWNET) < 0)
        return error_set_errno(error, errno, "PrivateNetwork: cannot make a network namespace");

    _cleanup_close_ int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    struct ifreq request = { .ifr_name = "lo", .ifr_flags = IFF_UP };
    if (fd < 0 || ioctl(fd, SIOCSIFFLAGS, &request) < 0)
        return error_set_errno(error, errno, "PrivateNetwork: cannot bring the loopback interface up");
    return 0;
}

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

    (void)setfsuid(previous);
    r = capabilities_set(&s->prepared->capabilities);
    return r < 0 ? error_set_errno(error, r, "cannot restore the capabilities") : 0;
}

int step_namespaces(Specialization *s, Error *error) {
    const Isolation *isolation = &s->plan->isolation;
    bool needs_mounts = isolation_needs_mounts(isolation);
    if (!needs_mounts && !isolation->private_network)
        return 0;

    int r = 0;
    if (!s->prepared->privileged && (r = enter_user_namespace(s)) < 0)
        return decline(s, error_set_errno(error, r,
                                          "mount and network isolation require root or a user namespace, and "
                                          "none could be made"));
    if (isolation->private_network)
        r = isolate_network(error);
    if (r >= 0 && needs_mounts)
        r = isolate_mounts(s, error);

    /* A user namespace has rules of its own, and some systems grant it no capabilities. */
    return r < 0 && r != -ENOENT ? decline_if_unprivileged(s, r) : r;
}
