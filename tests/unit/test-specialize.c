#include <criterion/criterion.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pty.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/capability.h"
#include "base/fd.h"
#include "base/file.h"
#include "base/signal.h"
#include "spare.h"

#define NO_CAPABILITIES "0000000000000000"

static void expect_capabilities(const char *set) {
    EXPECT(status_is("CapInh:", set) && status_is("CapPrm:", set) && status_is("CapEff:", set));
    EXPECT(status_is("CapBnd:", set) && status_is("CapAmb:", set));
}

static void assert_fails(Spare *spare, const char *step, bool declined, const char *words) {
    Outcome outcome = spare_run(spare);
    cr_assert_str_eq(outcome.step, step, "%s: %s", outcome.step, outcome.error.message);
    cr_assert_eq(outcome.declined, declined);
    cr_assert(strstr(outcome.error.message, words), "%s", outcome.error.message);
}

static void expect_plain_user(Spare *spare) {
    EXPECT(status_is("Uid:", "70123\t70123\t70123\t70123") &&
           status_is("Gid:", "70124\t70124\t70124\t70124"));
    EXPECT(status_is("Groups:", "5 9") && status_is("NoNewPrivs:", "1"));
    expect_capabilities(NO_CAPABILITIES);
    EXPECT(getsid(0) == getpid() && prctl(PR_GET_DUMPABLE) == 1);
}

Test(specialize, a_program_gets_the_plans_ids_and_no_privilege) {
    Spare spare = spare_default();
    spare.plan.identity.groups = (uint32_t[]){ 5, 9 };
    spare.plan.identity.n_groups = 2;
    spare.after = expect_plain_user;
    spare_succeed(&spare);
}

static void exec_grep_for_the_expected_set(Spare *spare) {
    execl("/bin/grep", "grep", "-qx", spare->specialization.userdata, "/proc/self/status", NULL);
    EXPECT(false);
}

Test(specialize, uid_0_regains_nothing_at_execve) {
    Spare spare = spare_default();
    spare.plan.identity = (Identity){};
    spare.specialization.by_exec = true;
    spare.specialization.userdata = "CapPrm:\t" NO_CAPABILITIES;
    spare.after = exec_grep_for_the_expected_set;
    spare_succeed(&spare);
}

static void expect_bind_service(Spare *spare) {
    expect_capabilities("0000000000000400");
    exec_grep_for_the_expected_set(spare);
}

Test(specialize, granted_capabilities_are_in_every_set_and_survive_execve) {
    Spare spare = spare_default();
    spare.plan.capabilities = CAPABILITY(CAP_NET_BIND_SERVICE);
    spare.specialization.userdata = "CapEff:\t0000000000000400";
    spare.after = expect_bind_service;
    spare_succeed(&spare);
}

Test(specialize, no_program_runs_as_the_guard_uid) {
    Spare spare = spare_default();
    spare.plan.identity.uid = GUARD_UID;
    assert_fails(&spare, "uid", false, "reserved");
}

Test(specialize, a_change_of_uid_that_does_nothing_is_caught) {
    Spare spare = spare_default();
    spare.plan.identity.uid = UINT32_MAX;
    assert_fails(&spare, "verify", false, "uids");
}

Test(specialize, a_users_spare_declines_other_ids) {
    Spare spare = spare_default();
    spare.before = spare_become_user;
    spare.plan.identity.uid = 0;
    assert_fails(&spare, "uid", true, "uid 0");
}

Test(specialize, a_users_spare_declines_other_groups_but_for_its_primary_one) {
    Spare spare = spare_default();
    spare.before = spare_become_user;
    spare.plan.identity.groups = (uint32_t[]){ TEST_GID, TEST_GID + 1 };
    spare.plan.identity.n_groups = 1;
    spare_succeed(&spare);
    spare.plan.identity.n_groups = 2;
    assert_fails(&spare, "groups", true, "different groups");
}

static void expect_context(Spare *spare) {
    struct rlimit limit;
    EXPECT(getrlimit(RLIMIT_NOFILE, &limit) == 0 && limit.rlim_cur == 1 && limit.rlim_max == 2);
    EXPECT(getpriority(PRIO_PROCESS, 0) == 19 && umask(0) == 027);

    _cleanup_free_ char *score = NULL;
    EXPECT(file_read(AT_FDCWD, "/proc/self/oom_score_adj", 64, &score, NULL) >= 0 && streq(score, "777\n"));
}

Test(specialize, a_users_spare_takes_the_context_even_with_tiny_limits) {
    Spare spare = spare_default();
    spare.plan.context.limits[RLIMIT_NOFILE] = (Limit){ 1, 2 };
    spare.plan.context.limits[RLIMIT_NPROC] = spare.plan.context.limits[RLIMIT_FSIZE] = (Limit){};
    spare.plan.context.nice = 19;
    spare.plan.context.umask = 027;
    spare.plan.context.oom_score_adjust = 777;
    spare.before = spare_become_user;
    spare.after = expect_context;
    spare_succeed(&spare);
}

static void become_user_without_cores(Spare *spare) {
    EXPECT(setrlimit(RLIMIT_CORE, &(struct rlimit){}) == 0);
    spare_become_user(spare);
}

Test(specialize, a_limit_out_of_reach_is_declined_approximated_or_refused) {
    Spare spare = spare_default();
    spare.plan.context.limits[RLIMIT_CORE] = (Limit){ 5, 5 };
    spare.before = become_user_without_cores;
    assert_fails(&spare, "raise-limits", true, "LimitCORE");
    spare.specialization.by_exec = true;
    spare_succeed(&spare);
    spare.plan.required_limits = 1U << RLIMIT_CORE;
    assert_fails(&spare, "raise-limits", false, "LimitCORE");
}

/* The file at descriptor N is N bytes long. */
static void open_numbered_files(Spare *spare) {
    for (int number = 0; number < 8; number++) {
        int fd = memfd_create("numbered", MFD_CLOEXEC);
        EXPECT(ftruncate(fd, number) == 0 && (fd == number || dup3(fd, number, O_CLOEXEC) == number));
    }
    EXPECT(setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 32, 1024 }) == 0);
}

static off_t size_of(int fd) {
    struct stat status;
    return fstat(fd, &status) < 0 ? -1 : status.st_size;
}

static void expect_shuffled_files(Spare *spare) {
    int fds[16], channel = spare->specialization.channel;
    EXPECT(size_of(0) == -1 && size_of(1) == 2 && size_of(2) == 1 && size_of(3) == 5 && size_of(4) == 4);
    EXPECT(size_of(900) == 0 && fcntl(4, F_GETFD) == 0 && fcntl(900, F_GETFD) == 0);
    EXPECT(size_of(channel) == 3 && fcntl(channel, F_GETFD) == FD_CLOEXEC);
    EXPECT(fd_list(fds, ELEMENTSOF(fds)) == 6);
}

Test(specialize, descriptors_reach_their_numbers_whatever_the_collisions) {
    Spare spare = spare_default();
    spare.specialization.channel = 3;
    spare.specialization.fds = (int[]){ 1, 2, 5, 4, 0 };
    spare.plan.fd_numbers = (int32_t[]){ 2, 1, 3, 4, 900 };
    spare.plan.n_fds = 5;
    spare.plan.context.limits[RLIMIT_NOFILE] = (Limit){ 64, 64 };
    spare.before = open_numbered_files;
    spare.after = expect_shuffled_files;
    spare_succeed(&spare);
}

static void expect_own_offset(Spare *spare) {
    EXPECT(lseek(spare->specialization.kept_files->fd, 1, SEEK_CUR) == 4);
}

Test(specialize, a_kept_file_is_opened_anew_as_the_user_or_declined) {
    Spare spare = spare_default();
    char path[] = "/tmp/zygote-kept-XXXXXX";
    struct stat status;
    int fd = mkstemp(path);
    cr_assert(fd >= 0 && fstat(fd, &status) == 0);
    KeptFile file = { fd, O_RDONLY, 0, 3, status.st_dev, status.st_ino, path };
    spare.specialization.kept_files = &file;
    spare.specialization.n_kept_files = 1;
    spare.after = expect_own_offset;

    assert_fails(&spare, "kept-files", true, "Permission denied");
    cr_assert(fchmod(fd, 0644) == 0);
    spare_succeed(&spare);
    cr_assert_eq(lseek(fd, 0, SEEK_CUR), 0);
    file.inode++;
    assert_fails(&spare, "kept-files", true, "no longer");

    spare.specialization.fds = (int[]){ STDERR_FILENO };
    spare.plan.fd_numbers = &fd;
    spare.plan.n_fds = 1;
    assert_fails(&spare, "descriptors", true, path);
    unlink(path);
}

static bool file_is(const char *path, const char *data, size_t size) {
    _cleanup_free_ char *text = NULL;
    size_t actual;
    return file_read(AT_FDCWD, path, 4096, &text, &actual) >= 0 && actual == size &&
           !memcmp(text, data, size);
}

static void expect_command(Spare *spare) {
    const Specialization *s = &spare->specialization;
    EXPECT(s->argc == 3 && streq(s->argv[0], "sh") && streq(s->argv[2], "x") && s->envp == s->argv + 4);
    EXPECT(file_is("/proc/self/environ", "A=b", 4) && *(const long *)(s->envp + 2) != 0);
    if (spare->plan.name)
        EXPECT(file_is("/proc/self/cmdline", "app\0\0x", 7) && status_is("Name:", "app"));
    else
        EXPECT(file_is("/proc/self/cmdline", "sh\0\0x", 6) && status_is("Name:", "true"));
}

Test(specialize, a_fork_shows_its_own_command_and_environment) {
    Spare spare = spare_default();
    spare.plan.command = (char *[]){ "sh", "", "x", NULL };
    spare.plan.envp = (char *[]){ "A=b", NULL };
    spare.after = expect_command;
    spare_succeed(&spare);
    spare.plan.name = "app";
    spare_succeed(&spare);
}

static void install_actions(Spare *spare) {
    EXPECT(signal(SIGUSR1, _exit) != SIG_ERR && signal(SIGUSR2, _exit) != SIG_ERR);
    EXPECT(signal(SIGHUP, SIG_IGN) != SIG_ERR && raise(SIGTERM) == 0);
}

static int ignore_sigpipe(Specialization *s, Error *error) {
    return signal(SIGPIPE, SIG_IGN) == SIG_ERR ? -EIO : 0;
}

static void expect_actions(Spare *spare) {
    EXPECT(status_is("SigIgn:", "0000000000001800") && status_is("SigBlk:", "0000000000000002"));
    EXPECT(signal(SIGUSR1, SIG_DFL) == (spare->specialization.by_exec ? SIG_DFL : _exit));
}

Test(specialize, signals_are_the_callers_but_for_the_programs_own_actions) {
    Spare spare = spare_default();
    spare.plan.context.signals_ignored = signal_bit(SIGUSR2);
    spare.plan.context.signals_blocked = signal_bit(SIGINT);
    spare.specialization.adopt = ignore_sigpipe;
    spare.before = install_actions;
    spare.after = expect_actions;
    spare_succeed(&spare);
    spare.specialization.by_exec = true;
    spare_succeed(&spare);
}

static void expect_filtered_job(Spare *spare) {
    int fds[4];
    EXPECT(syscall(SYS_sync) < 0 && errno == EDOM && fd_list(fds, ELEMENTSOF(fds)) == 0);
    EXPECT(getsid(0) == getppid() && tcgetpgrp(open("/dev/tty", O_RDWR)) == getpid());
}

Test(specialize, a_job_gets_the_terminal_and_the_filter) {
    struct sock_filter filter[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_sync, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EDOM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    Spare spare = spare_default();
    int master, terminal;
    cr_assert(openpty(&master, &terminal, NULL, NULL, NULL) == 0);
    spare.specialization.fds = &terminal;
    spare.plan.fd_numbers = (int32_t[]){ PLAN_FD_TERMINAL };
    spare.plan.n_fds = 1;
    spare.plan.job_control = true;
    spare.plan.filter = (uint64_t *)filter;
    spare.plan.n_filter = ELEMENTSOF(filter);
    spare.after = expect_filtered_job;
    spare_succeed(&spare);
}

Test(specialize, a_spare_outside_its_cgroup_stops) {
    Spare spare = spare_default();
    spare.plan.cgroup = "/elsewhere";
    assert_fails(&spare, "cgroup", false, "/elsewhere");
}

Test(specialize, a_label_that_cannot_be_set_stops_the_launch) {
    Spare spare = spare_default();
    spare.plan.isolation.apparmor_profile = "zygote-no-such-profile";
    assert_fails(&spare, "label", false, "AppArmorProfile=zygote-no-such-profile");
    spare.plan.isolation = (Isolation){ .selinux_context = "no:such:context" };
    assert_fails(&spare, "label", false, "SELinuxContext=no:such:context");
}
