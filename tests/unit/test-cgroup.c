#include <criterion/criterion.h>
#include <limits.h>
#include <mntent.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/file.h"
#include "cgroup/cgroup.h"

#define PENDING 1

static char root[PATH_MAX];
static sd_event *event;
static CgroupTree *tree;

static void open_tree(void) {
    cr_assert_eq(cgroup_tree_new(event, open(root, O_PATH | O_CLOEXEC), "/test", &tree, NULL), 0);
}

static void set_up(void) {
    _cleanup_free_ char *own = NULL;
    cr_assert(file_read(AT_FDCWD, "/proc/self/cgroup", 1 << 16, &own, NULL) >= 0);
    const char *path = strstr(own, "0::/");

    FILE *mounts = setmntent("/proc/self/mounts", "re");
    for (const struct mntent *entry; path && (entry = getmntent(mounts));)
        if (streq(entry->mnt_type, "cgroup2"))
            (void)snprintf(root, sizeof(root), "%s%.*s/zygote-unit-%d", entry->mnt_dir,
                           (int)strcspn(path + 3, "\n"), path + 3, getpid());
    endmntent(mounts);
    if (geteuid() != 0 || mkdir(root, 0755) < 0)
        cr_skip_test("needs root and a writable cgroup v2 tree");

    cr_assert(sd_event_new(&event) >= 0);
    open_tree();
}

static void tear_down(void) {
    cgroup_tree_free(tree);
    sd_event_unref(event);
    if (event)
        cr_assert_eq(cgroup_remove_tree(AT_FDCWD, root), 0);
}

TestSuite(cgroup, .init = set_up, .fini = tear_down);

static void store(void *userdata, int result) {
    *(int *)userdata = result;
}

static int await(const int *result) {
    while (*result == PENDING)
        cr_assert(sd_event_run(event, UINT64_MAX) >= 0);
    return *result;
}

static pid_t start_sleeper(void) {
    pid_t pid = fork();
    if (pid == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        for (;;)
            pause();
    }
    return pid;
}

static int join(pid_t pid, Cgroup **ret) {
    _cleanup_close_ int pidfd = pidfd_from_pid(pid);
    int result = PENDING;
    cr_assert_eq(cgroup_new(tree, 1000, pid, pidfd, store, &result, ret), 0);
    return await(&result);
}

static uid_t owner_of(const char *name) {
    _cleanup_close_ int folder = open(root, O_PATH | O_CLOEXEC);
    struct stat status;
    return fstatat(folder, name, &status, 0) < 0 ? (uid_t)-1 : status.st_uid;
}

static void assert_killed(pid_t pid) {
    int status;
    cr_assert(waitpid(pid, &status, 0) == pid && WTERMSIG(status) == SIGKILL);
}

Test(cgroup, a_group_belongs_to_the_guard_and_goes_with_its_processes) {
    Cgroup *cgroup;
    pid_t pid = start_sleeper();
    cr_assert_eq(join(pid, &cgroup), 0);
    cr_assert_str_eq(cgroup_path(cgroup), "/test/user-1000/p-1");
    cr_assert(cgroup_is_populated(cgroup));
    cr_assert_eq(owner_of("user-1000/p-1/cgroup.procs"), GUARD_UID);
    cr_assert_eq(owner_of("user-1000/cgroup.procs"), GUARD_UID);

    cgroup_set_frozen(cgroup, true);
    cgroup_free(cgroup);
    tree = cgroup_tree_free(tree);
    assert_killed(pid);
    cr_assert_eq(owner_of("user-1000"), (uid_t)-1);
}

Test(cgroup, a_group_is_removed_even_after_the_event_loop_has_finished) {
    Cgroup *cgroup;
    cr_assert_eq(join(start_sleeper(), &cgroup), 0);
    cr_assert(sd_event_exit(event, 0) >= 0 && sd_event_loop(event) == 0);
    cgroup_free(cgroup);
    tree = cgroup_tree_free(tree);
    cr_assert_eq(owner_of("user-1000"), (uid_t)-1);
}

Test(cgroup, a_wait_ends_when_the_group_is_empty_or_was_so_before) {
    Cgroup *cgroup;
    pid_t pid = start_sleeper();
    cr_assert_eq(join(pid, &cgroup), 0);

    int result = PENDING;
    cr_assert_eq(cgroup_await_empty(cgroup, store, &result), 0);
    cr_assert(sd_event_run(event, 0) >= 0 && result == PENDING);
    cgroup_kill(cgroup);
    cr_assert_eq(await(&result), 0);
    cr_assert_not(cgroup_is_populated(cgroup));
    assert_killed(pid);

    result = PENDING;
    cr_assert_eq(cgroup_await_empty(cgroup, store, &result), 0);
    cr_assert_eq(await(&result), 0);
    cgroup_free(cgroup);
}

/* No descriptor is to be had until the operation has been tried, and the event loop has heard of it. */
static void try_without_descriptors(void (*operation)(Cgroup *), Cgroup *cgroup) {
    struct rlimit limit;
    cr_assert_eq(getrlimit(RLIMIT_NOFILE, &limit), 0);
    cr_assert_eq(setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 3, limit.rlim_max }), 0);
    operation(cgroup);
    int r = sd_event_run(event, UINT64_MAX);
    cr_assert(setrlimit(RLIMIT_NOFILE, &limit) == 0 && r > 0);
}

static void run_until(bool (*is_done)(void)) {
    for (unsigned i = 0; i < 6000 && !is_done(); i++)
        cr_assert(sd_event_run(event, 10 * USEC_PER_MSEC) >= 0);
    cr_assert(is_done());
}

static bool has_event(const char *line) {
    _cleanup_close_ int folder = open(root, O_PATH | O_CLOEXEC);
    _cleanup_free_ char *events = NULL;
    return file_read(folder, "user-1000/p-1/cgroup.events", 256, &events, NULL) >= 0 && strstr(events, line);
}

static bool is_frozen(void) {
    return has_event("frozen 1");
}

static bool is_empty(void) {
    return has_event("populated 0");
}

static bool is_removed(void) {
    return owner_of("user-1000") == (uid_t)-1;
}

static void freeze(Cgroup *cgroup) {
    cgroup_set_frozen(cgroup, true);
}

static void release(Cgroup *cgroup) {
    cgroup_free(cgroup);
}

Test(cgroup, a_lack_of_descriptors_only_delays_freezing_and_killing) {
    Cgroup *cgroup;
    pid_t pid = start_sleeper();
    cr_assert_eq(join(pid, &cgroup), 0);
    try_without_descriptors(freeze, cgroup);
    run_until(is_frozen);
    try_without_descriptors(cgroup_kill, cgroup);
    run_until(is_empty);
    assert_killed(pid);
    cgroup_free(cgroup);
}

Test(cgroup, a_lack_of_descriptors_only_delays_removal) {
    Cgroup *cgroup;
    pid_t pid = start_sleeper();
    cr_assert_eq(join(pid, &cgroup), 0);
    try_without_descriptors(release, cgroup);
    run_until(is_removed);
    assert_killed(pid);
}

Test(cgroup, a_process_that_has_ended_is_not_moved) {
    Cgroup *cgroup;
    pid_t pid = start_sleeper();
    cr_assert(kill(pid, SIGKILL) == 0 && waitid(P_PID, (id_t)pid, &(siginfo_t){}, WEXITED | WNOWAIT) == 0);
    cr_assert_eq(join(pid, &cgroup), -ESRCH);
    cgroup_free(cgroup);
}

Test(cgroup, a_new_tree_leaves_live_groups_alone_and_skips_their_serials) {
    Cgroup *cgroup;
    pid_t survivor = start_sleeper();
    cr_assert_eq(join(survivor, &cgroup), 0);
    cgroup_abandon(cgroup);
    tree = cgroup_tree_free(tree);

    open_tree();
    cr_assert_eq(join(start_sleeper(), &cgroup), 0);
    cr_assert_str_eq(cgroup_path(cgroup), "/test/user-1000/p-2");
    cgroup_free(cgroup);
    tree = cgroup_tree_free(tree);
    cr_assert_eq(waitpid(survivor, NULL, WNOHANG), 0);
}

Test(cgroup, a_path_is_in_the_tree_by_whole_names) {
    cr_assert(cgroup_tree_contains(tree, "/test") && cgroup_tree_contains(tree, "/test/keeper"));
    cr_assert_not(cgroup_tree_contains(tree, "/tested") || cgroup_tree_contains(tree, "/"));
}

Test(cgroup, a_limit_without_its_controller_names_both) {
    Error error;
    cr_assert_eq(cgroup_tree_check(NULL, &(CgroupLimits){ .tasks_max = CGROUP_LIMIT_MAX }, &error), 0);
    cr_assert_eq(cgroup_tree_check(NULL, &(CgroupLimits){ .tasks_max = 5 }, &error), -EOPNOTSUPP);
    cr_assert(strstr(error.message, "TasksMax=") && strstr(error.message, "\"pids\""));
}

Test(cgroup, waiting_for_a_group_ends_when_someone_else_removes_it_first) {
    _cleanup_close_ int folder = open(root, O_PATH | O_CLOEXEC);

    /* Joining is one event, so the kernel delays the next. */
    for (unsigned i = 0; i < 20; i++) {
        char number[16];
        pid_t pid = start_sleeper();
        (void)snprintf(number, sizeof(number), "%d", pid);
        cr_assert_eq(mkdirat(folder, "group", 0755), 0);
        cr_assert_eq(file_write(folder, "group/cgroup.procs", number), 0);

        pid_t remover = fork();
        if (remover == 0) {
            while (unlinkat(folder, "group", AT_REMOVEDIR) < 0 && errno == EBUSY)
                ;
            _exit(0);
        }
        cr_assert_eq(cgroup_remove_tree(folder, "group"), 0);
        assert_killed(pid);
        cr_assert_eq(waitpid(remover, NULL, 0), remover);
    }
}
