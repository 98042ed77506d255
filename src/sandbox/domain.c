/* /proc/PID/root and /proc/PID/fd of a process with the same uid lead past any mount. From within a Landlock
 * domain, the kernel lets nobody look into a process outside it. So a program with namespaces of its own gets
 * a domain, which restricts nothing else. */
#include <fcntl.h>
#include <linux/landlock.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/fd.h"
#include "sandbox/steps.h"

/* LANDLOCK_ACCESS_FS_REFER. Before version 2, any domain forbids moving a file to another folder. */
#define MOVE_FILES (UINT64_C(1) << 13)
#define VERSION_MIN 2

int step_domain(Specialization *s, Error *error) {
    const Plan *plan = s->plan;

    /* A domain would take mount() and CAP_SYS_PTRACE from a program that was given them. An outer filter that
     * forbids seccomp() forbids these calls too, perhaps by killing. */
    if (plan->filter_allows_mounts || plan->capabilities != 0 || plan->filter_by_prctl ||
        !isolation_needs_namespaces(&plan->isolation) ||
        syscall(SYS_landlock_create_ruleset, NULL, 0, LANDLOCK_CREATE_RULESET_VERSION) < VERSION_MIN)
        return 0;

    const struct landlock_ruleset_attr handled = { .handled_access_fs = MOVE_FILES };
    _cleanup_close_ int ruleset = (int)syscall(SYS_landlock_create_ruleset, &handled, sizeof(handled), 0);
    _cleanup_close_ int root = ruleset < 0 ? -1 : open("/", O_PATH | O_CLOEXEC);
    const struct landlock_path_beneath_attr everywhere = { MOVE_FILES, root };

    if (root < 0 || syscall(SYS_landlock_add_rule, ruleset, LANDLOCK_RULE_PATH_BENEATH, &everywhere, 0) < 0 ||
        syscall(SYS_landlock_restrict_self, ruleset, 0) < 0)
        return error_set_errno(error, errno, "cannot keep the program from looking into other processes");
    return 0;
}
