#include "launch/common/restraint.h"

#include <dirent.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/proc.h"
#include "cgroup/programs.h"

DEFINE_CLEANUP(DIR *, closedir)

typedef struct Comparison {
    pid_t caller, keeper;
    const View *keeper_view;
    char *keeper_status; /* once it is needed */
    const char *found;
} Comparison;

/* Whether a file in /proc reads the same for both. Returns 1 if it does, or if the kernel has no such file.
 */
static int same_text(int folder, pid_t other, const char *name) {
    _cleanup_free_ char *first = NULL, *second = NULL;
    int r = proc_read_file(other, name, &second);
    if (r == -ENOENT)
        return 1;
    return r < 0 || (r = file_read(folder, name, SIZE_MAX, &first, NULL)) < 0 ? r : streq(first, second);
}

static int same_network(int folder, pid_t other) {
    char path[64];
    struct stat status;

    if (fstatat(folder, "net/unix", &status, 0) < 0)
        return negative_errno();
    (void)snprintf(path, sizeof(path), "/proc/%d/net/unix", (int)other);
    return file_id_is(&(FileId){ status.st_dev, status.st_ino }, path);
}

/* Without privilege we may not see the namespaces of a caller that holds a capability, as logins do from
 * systemd 254 on. What /proc shows to everyone tells most of them apart too: mounts have ids, and are listed
 * as seen from the root folder. */
static int compare_public_view(Comparison *comparison, int folder, const char *status) {
    const char *pids = file_field(status, "NSpid:") ?: "";
    pid_t keeper = comparison->keeper;
    const struct {
        int is_same;
        const char *words;
    } parts[] = {
        { same_text(folder, keeper, "uid_map"), "has another user namespace" },
        { same_text(folder, keeper, "mountinfo"), "has another mount namespace or root folder" },
        { strcspn(pids, "\t") > strcspn(pids, "\n"), "has another pid namespace" },
        { same_network(folder, keeper), "has another network namespace" },
        { same_text(folder, keeper, "timens_offsets"), "has another time namespace" },
    };

    for (size_t i = 0; i < ELEMENTSOF(parts); i++)
        if (parts[i].is_same <= 0) {
            comparison->found = parts[i].words;
            return parts[i].is_same;
        }
    return 0;
}

static int compare_view(Comparison *comparison, int folder, const char *status) {
    View view;

    int r = view_read(folder, &view);
    if (r >= 0)
        comparison->found = view_difference(&view, comparison->keeper_view);
    return r == -EACCES && geteuid() != 0 ? compare_public_view(comparison, folder, status) : r;
}

/* The kernel shows only how many filters there are. Of Landlock it shows nothing, but a thread needs
 * no_new_privs or CAP_SYS_ADMIN to enter it. */
static int compare_filters(Comparison *comparison, int folder, const char *status) {
    static const struct {
        const char *key, *words;
    } counts[] = {
        { "Seccomp_filters:", "has a system call filter of its own" },
        { "NoNewPrivs:", "has no_new_privs, and may have Landlock rules" },
    };

    for (size_t i = 0; i < ELEMENTSOF(counts) && !comparison->found; i++) {
        unsigned long count = strtoul(file_field(status, counts[i].key) ?: "", NULL, 10);
        if (count == 0)
            continue;
        int r = comparison->keeper_status
                    ? 0
                    : proc_read_file(comparison->keeper, "status", &comparison->keeper_status);
        if (r < 0)
            return r;
        if (count > strtoul(file_field(comparison->keeper_status, counts[i].key) ?: "", NULL, 10))
            comparison->found = counts[i].words;
    }
    return 0;
}

/* SELinux contexts have no order, and a login's always differs from a service's. */
static int compare_label(Comparison *comparison, int folder, const char *status) {
    static const char file[] = "attr/apparmor/current";
    _cleanup_free_ char *label = NULL;

    int r = file_read(folder, file, SIZE_MAX, &label, NULL);
    if (r < 0)
        return r == -ENOENT || r == -EINVAL ? 0 : r;
    if (streq(label, "unconfined\n") || endswith(label, " (unconfined)\n") ||
        endswith(label, " (complain)\n"))
        return 0;
    r = same_text(folder, comparison->keeper, file);
    if (r == 0)
        comparison->found = "has an AppArmor profile of its own";
    return MIN(r, 0);
}

/* Returns 1, or 0 if the thread has ended. */
static int compare_thread(Comparison *comparison, const char *tid) {
    static int (*const steps[])(Comparison * comparison, int folder, const char *status) = {
        compare_view,
        compare_filters,
        compare_label,
    };
    _cleanup_free_ char *status = NULL, *later = NULL;
    char path[16 + NAME_MAX];

    /* Unlike the folder below task/, this one has all the files of a process. */
    (void)snprintf(path, sizeof(path), "/proc/%s", tid);
    _cleanup_close_ int folder = check(open(path, O_PATH | O_DIRECTORY | O_CLOEXEC));
    int r = folder < 0 ? folder : file_read(folder, "status", SIZE_MAX, &status, NULL);
    /* Since it was listed, its number may have gone to a stranger. */
    if (r >= 0 && strtol(file_field(status, "Tgid:") ?: "", NULL, 10) != comparison->caller)
        return 0;
    for (size_t i = 0; i < ELEMENTSOF(steps) && r >= 0 && !comparison->found; i++)
        r = steps[i](comparison, folder, status);
    if (r >= 0 && !comparison->found)
        return 1;

    /* A thread that is ending gives up its namespaces, so that they seem to differ or cannot be read. */
    int again = folder < 0 ? folder : file_read(folder, "status", SIZE_MAX, &later, NULL);
    if (again == -ENOENT || again == -ESRCH || (again >= 0 && status_is_exiting(later))) {
        comparison->found = NULL;
        return 0;
    }
    return r < 0 ? r : 1;
}

static int compare_threads(Comparison *comparison) {
    char path[32];
    int result = -ESRCH;

    (void)snprintf(path, sizeof(path), "/proc/%d/task", (int)comparison->caller);
    _cleanup_(closedirp) DIR *threads = opendir(path);
    if (!threads)
        return negative_errno();

    while (!comparison->found) {
        errno = 0;
        const struct dirent *entry = readdir(threads);
        if (!entry)
            return errno != 0 ? negative_errno() : result;

        int r = entry->d_name[0] == '.' ? 0 : compare_thread(comparison, entry->d_name);
        if (r < 0)
            return r;
        result = r > 0 ? 0 : result;
    }
    return 0;
}

int restraint_find(pid_t caller, pid_t keeper, const View *keeper_view, const char **ret) {
    Comparison comparison = { caller, keeper, keeper_view };

    int r = compare_threads(&comparison);
    free(comparison.keeper_status);
    if (r >= 0 && !comparison.found && (r = cgroup_has_more_programs(caller, keeper)) > 0)
        comparison.found = "is in a cgroup with a BPF program, as for IPAddressDeny= or DevicePolicy=";
    if (r < 0)
        return r;
    *ret = comparison.found;
    return 0;
}
