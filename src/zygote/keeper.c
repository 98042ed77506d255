/* The keeper is the zygote with nothing preloaded. Its spares execve() programs and the other zygotes. It is
 * the subreaper of all of them, and sits in the delegated cgroup, so they outlive zygoted. */

#include <fcntl.h>
#include <linux/seccomp.h>
#include <stdio.h>
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/proc.h"
#include "base/strv.h"
#include "base/text.h"
#include "protocol/notify.h"
#include "zygote/keeper-cgroup.h"
#include "zygote/load.h"
#include "zygote/serve.h"
#include "zygote/spare.h"
#include "zygote/warden.h"

/* Where systemd puts the first socket, and a standalone zygoted the only one. */
#define PASSED_FD 3
#define SMALL_PID_MAX 1024

typedef struct Keeper {
    Server server;
    KeeperHello hello;
    KeeperCgroup cgroup;
    const char *path; /* of this program */
    bool has_served;
} Keeper;

static const RuntimeHooks no_runtime;

static int greet(Server *server) {
    Keeper *keeper = CONTAINER_OF(server, Keeper, server);

    keeper->has_served = true;
    keeper->hello.cgroup = keeper->cgroup.path;
    (void)keeper_cgroup_set_deadlines(&keeper->cgroup, NULL);
    return message_send(server->control, KEEPER_HELLO, keeper_hello_fields, &keeper->hello,
                        &keeper->cgroup.fd, keeper->cgroup.fd >= 0);
}

/* An upgrade of this program or of libc restarts zygoted, and must reach us too. The children, the listener
 * and the role of subreaper outlast execve(). If that fails, we go on as we are. */
static void renew(Server *server) {
    const Keeper *keeper = CONTAINER_OF(server, Keeper, server);
    char number[16];

    if (!keeper->has_served)
        return;
    (void)snprintf(number, sizeof(number), "%d", server->control);
    if (fcntl(server->control, F_SETFD, 0) == 0)
        execv(keeper->path, STRV(keeper->path, "--renewed", number));
    text_complain("cannot re-execute %s, so the old version keeps running: %s", keeper->path,
                  strerrordesc_np(errno));
    (void)fcntl(server->control, F_SETFD, FD_CLOEXEC);
}

static int take_deadlines(Server *server, const Message *message) {
    return keeper_cgroup_set_deadlines(&CONTAINER_OF(server, Keeper, server)->cgroup, message);
}

static int enforce_deadlines(Server *server) {
    return keeper_cgroup_enforce_deadlines(&CONTAINER_OF(server, Keeper, server)->cgroup);
}

/* A confined program may have our uid, even if that is 0. What it cannot have is a place outside our
 * descendants. */
static bool admits(pid_t peer) {
    return process_descends_from(peer, getpid()) == 0;
}

/* In a child, since the filter may kill for it. */
static bool may_call_seccomp(void) {
    int status = -1;

    pid_t child = fork();
    if (child == 0) {
        (void)prctl(PR_SET_DUMPABLE, 0, 0, 0, 0);
        _exit(syscall(SYS_seccomp, SECCOMP_GET_ACTION_AVAIL, 0, &(uint32_t){ SECCOMP_RET_ERRNO }) < 0);
    }
    return child < 0 || (waitpid(child, &status, 0) == child && status == 0);
}

/* zygoted continues a keeper that someone has stopped, but a new zygoted does not know our pid until we have
 * answered. So the kernel is to send us SIGCONT for each connection. */
static void wake_on_connection(int listener) {
    if (fcntl(listener, F_SETSIG, SIGCONT) == 0 && fcntl(listener, F_SETOWN, getpid()) == 0)
        (void)fcntl(listener, F_SETFL, fcntl(listener, F_GETFL) | O_ASYNC);
}

/* An interpreter has one object for each small integer, so a fork could not renew a copy of such a pid. A new
 * container has them, and we use them up. */
static void skip_small_pids(void) {
    for (pid_t pid = getpid(), last = 0; pid > last && pid <= SMALL_PID_MAX;) {
        last = pid;
        if ((pid = vfork()) == 0) /* NOLINT(clang-analyzer-security.insecureAPI.vfork) */
            _exit(EXIT_SUCCESS);
        if (pid > 0)
            (void)waitpid(pid, NULL, 0);
    }
}

static int start(Keeper *keeper, bool standalone, bool is_renewed, const char *cgroup, Error *error) {
    int listening = 0;
    if (getsockopt(PASSED_FD, SOL_SOCKET, SO_ACCEPTCONN, &listening, &(socklen_t){ sizeof(listening) }) < 0 ||
        listening == standalone)
        return error_set(error, EINVAL,
                         "no socket was passed; zygote-apps.socket or zygoted starts this program");
    *(listening ? &keeper->server.listener : &keeper->server.control) = PASSED_FD;
    if (listening)
        wake_on_connection(PASSED_FD);

    _cleanup_close_ int self = open("/proc/self", O_PATH | O_CLOEXEC);
    int r = view_read(self, &keeper->hello.view);
    if (r < 0)
        return error_set_errno(error, r, "cannot read /proc/self");
    if (prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0) < 0)
        return error_set_errno(error, errno, "cannot become a subreaper");

    /* Spares receive descriptors by the hundred. Each program gets its caller's limit. */
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0)
        (void)setrlimit(RLIMIT_NOFILE, &(struct rlimit){ files.rlim_max, files.rlim_max });

    if ((cgroup || !standalone) && keeper_cgroup_enter(&keeper->cgroup, cgroup, is_renewed, error) < 0 &&
        text_replace(&keeper->hello.cgroup_problem, error->message) < 0)
        return error_set_oom(error);

    skip_small_pids();
    keeper->server.prefault = prefault_new();
    if (notify_address())
        (void)notify_send(notify_address(), "READY=1", NULL, 0);
    r = specialize_guard(geteuid() != 0 && proc_hides_processes(), error);
    if (r >= 0 && standalone && (r = greet(&keeper->server)) < 0)
        return error_set_errno(error, r, "cannot reach zygoted");
    return r;
}

/* Orphans come to us as their parents die, so this reaches every descendant. */
static void kill_descendants(void) {
    do {
        _cleanup_(buffer_done) Buffer children = {};
        if (pids_read(AT_FDCWD, "/proc/thread-self/children", &children) < 0)
            return;
        PIDS_FOREACH(pid, children)
            (void)kill(*pid, SIGKILL);
    } while (wait(NULL) > 0);
}

static _Noreturn void run_spare(int channel, Prefault *prefault) {
    Child child = { .specialization = { .by_exec = true, .start_warden = warden_start, .channel = channel },
                    .prefault = prefault };
    const Plan *plan = &child.plan;
    Error error = {};

    spare_await_plan(&child, &no_runtime);
    if (plan->personality != 0 && personality(plan->personality) < 0)
        spare_fail(&child, "personality", negative_errno(), NULL);
    bool is_zygote = plan->role != PLAN_ROLE_PROGRAM;
    spare_specialize(&child, &no_runtime);

    prefault_arm(prefault, !is_zygote);
    prefault_learn(prefault);
    if (is_zygote)
        load_zygote(&child);

    /* execvp() searches the PATH in environ, and runs a file without "#!" through the shell. */
    environ = plan->envp ?: (char *[]){ NULL };
    if (plan->name)
        plan->argv[0] = plan->name;
    (plan->no_shell ? execv : execvp)(plan->path, plan->argv);
    spare_fail(&child, "execve", error_set_errno(&error, errno, "%s", plan->path), &error);
}

int main(int argc, char **argv) {
    static const KeeperHooks hooks = { admits, renew, greet, take_deadlines, enforce_deadlines };
    const char *mode = argc > 1 ? argv[1] : "";
    bool is_session = streq(mode, "--session"), standalone = is_session || streq(mode, "--standalone");
    Keeper keeper = {
        .server = { .control = -1, .listener = -1, .ignores_sigterm = is_session, .keeper = &hooks },
        .hello = { .pid = (uint32_t)getpid(), .wants_no_cgroup = is_session },
        .cgroup.fd = -1,
        .path = argv[0],
    };
    Error error = {};
    int channel = -1;

    /* Later releases must accept this command line, since it is this release that will run them. */
    uint64_t control = 0;
    if (streq(mode, "--renewed") && argc > 2 && text_to_number(argv[2], INT32_MAX, &control) >= 0 &&
        fcntl((int)control, F_SETFD, FD_CLOEXEC) == 0)
        keeper.server.control = (int)control;

    keeper.hello.lacks_seccomp = is_session && !may_call_seccomp();
    int r = start(&keeper, standalone, streq(mode, "--renewed"), standalone ? argv[2] : NULL, &error);
    if (r >= 0 && (r = server_run(&keeper.server, &channel)) < 0)
        r = error_set_errno(&error, r, "cannot serve zygoted");
    if (r > 0) {
        fd_close(keeper.cgroup.fd);
        run_spare(channel, keeper.server.prefault);
    }

    if (r < 0)
        text_complain("%s", error.message);
    keeper_cgroup_thaw_all(&keeper.cgroup);
    if (standalone)
        kill_descendants();
    /* Not exit(): a leak checker cannot trace a process that is guarded against just that. */
    _exit(r < 0 ? EXIT_FAILURE : EXIT_SUCCESS);
}
