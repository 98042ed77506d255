/* The keeper is the zygote with nothing preloaded. Its spares execve() programs and the other zygotes. It is
 * the subreaper of all of them, and sits in the delegated cgroup, so they outlive zygoted. */

#include <fcntl.h>
#include <stdio.h>
#include <sys/personality.h>
#include <sys/prctl.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/proc.h"
#include "base/strv.h"
#include "base/text.h"
#include "zygote/serve.h"
#include "zygote/spare.h"

/* Where systemd puts the first socket, and a standalone zygoted the only one. */
#define PASSED_FD 3

typedef struct Keeper {
    Server server;
    KeeperHello hello;
    int cgroup_fd;
} Keeper;

static const RuntimeHooks no_runtime;

/* Controllers can be enabled only for a group without processes, so the keeper moves one level down. */
/* Returns the group that this process is in afterwards. */
static int move_self(int folder, char **ret) {
    int r = file_write(folder, "keeper/cgroup.procs", "0");
    return r < 0 ? r : cgroup_of_process(AT_FDCWD, "/proc/self/cgroup", ret);
}

static int enter_cgroup(Keeper *keeper, const char *given, Error *error) {
    _cleanup_free_ char *folder = NULL;
    int r = given ? text_replace(&folder, given) : cgroup_own_folder(&folder);
    if (r < 0)
        return error_set_errno(error, r, "cannot find the cgroup v2 tree");

    _cleanup_close_ int fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0 || (mkdirat(fd, "keeper", 0755) < 0 && errno != EEXIST))
        return error_set_errno(error, errno, "cannot make a cgroup in %s", folder);
    r = move_self(fd, &keeper->hello.cgroup);
    /* systemd puts a service into its group from both sides of the fork, so it may move us back once. */
    if (r >= 0 && !endswith(keeper->hello.cgroup, "/keeper")) {
        free(TAKE_PTR(keeper->hello.cgroup));
        r = move_self(fd, &keeper->hello.cgroup);
    }
    if (r < 0)
        return error_set_errno(error, r, "cannot enter the cgroup %s/keeper", folder);

    *strrchr(keeper->hello.cgroup, '/') = '\0';
    keeper->cgroup_fd = TAKE_FD(fd);
    return 0;
}

static int greet(Server *server) {
    const Keeper *keeper = CONTAINER_OF(server, Keeper, server);
    return message_send(server->control, KEEPER_HELLO, keeper_hello_fields, &keeper->hello,
                        &keeper->cgroup_fd, keeper->cgroup_fd >= 0);
}

/* A confined program may have our uid, even if that is 0. What it cannot have is a place outside our
 * descendants. */
static bool admits(pid_t peer) {
    return process_descends_from(peer, getpid()) == 0;
}

static void notify_ready(void) {
    const char *path = getenv("NOTIFY_SOCKET");
    struct sockaddr_un address = { .sun_family = AF_UNIX };
    if (!path || strlen(path) >= sizeof(address.sun_path))
        return;

    memcpy(address.sun_path, path, strlen(path));
    if (path[0] == '@')
        address.sun_path[0] = '\0';
    _cleanup_close_ int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    (void)sendto(fd, "READY=1", strlen("READY=1"), MSG_NOSIGNAL, (struct sockaddr *)&address,
                 (socklen_t)(offsetof(struct sockaddr_un, sun_path) + strlen(path)));
}

static int start(Keeper *keeper, bool standalone, const char *cgroup, Error *error) {
    int listening = 0;
    if (getsockopt(PASSED_FD, SOL_SOCKET, SO_ACCEPTCONN, &listening, &(socklen_t){ sizeof(listening) }) < 0 ||
        listening == standalone)
        return error_set(error, EINVAL,
                         "no socket was passed; zygote-apps.socket or zygoted starts this program");
    *(listening ? &keeper->server.listener : &keeper->server.control) = PASSED_FD;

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

    if ((cgroup || !standalone) && enter_cgroup(keeper, cgroup, error) < 0 &&
        text_replace(&keeper->hello.cgroup_problem, error->message) < 0)
        return error_set_oom(error);

    keeper->server.prefault = prefault_new();
    notify_ready();
    r = specialize_guard(error);
    if (r >= 0 && standalone && (r = greet(&keeper->server)) < 0)
        return error_set_errno(error, r, "cannot reach zygoted");
    return r;
}

/* Orphans come to us as their parents die, so this reaches every descendant. */
static void kill_descendants(void) {
    do {
        _cleanup_free_ char *children = NULL;
        if (file_read(AT_FDCWD, "/proc/thread-self/children", SIZE_MAX, &children, NULL) < 0)
            return;
        long pid;
        for (char *at = children; (pid = strtol(at, &at, 10)) > 0;)
            (void)kill((pid_t)pid, SIGKILL);
    } while (wait(NULL) > 0);
}

static _Noreturn void run_spare(int channel, Prefault *prefault) {
    Child child = { .specialization = { .by_exec = true, .channel = channel }, .prefault = prefault };
    const Plan *plan = &child.plan;
    Error error = {};

    spare_await_plan(&child, &no_runtime);
    if (plan->personality != 0 && personality(plan->personality) < 0)
        spare_fail(&child, "personality", negative_errno(), NULL);
    bool is_zygote = plan->role != PLAN_ROLE_PROGRAM;
    spare_specialize(&child, &no_runtime);

    prefault_arm(prefault, !is_zygote);
    prefault_learn(prefault);

    /* execvp() searches the PATH in environ, and runs a file without "#!" through the shell. */
    environ = plan->envp ?: (char *[]){ NULL };
    if (plan->name)
        plan->argv[0] = plan->name;
    (plan->no_shell ? execv : execvp)(plan->path, plan->argv);
    spare_fail(&child, "execve", error_set_errno(&error, errno, "%s", plan->path), &error);
}

int main(int argc, char **argv) {
    Keeper keeper = {
        .server = { .runtime = &no_runtime, .control = -1, .listener = -1, .greet = greet, .admits = admits },
        .hello.pid = (uint32_t)getpid(),
        .cgroup_fd = -1,
    };
    bool standalone = argc > 1 && streq(argv[1], "--standalone");
    Error error = {};
    int channel = -1;

    int r = start(&keeper, standalone, standalone ? argv[2] : NULL, &error);
    if (r >= 0 && (r = server_run(&keeper.server, &channel)) < 0)
        r = error_set_errno(&error, r, "cannot serve zygoted");
    if (r > 0) {
        fd_close(keeper.cgroup_fd);
        run_spare(channel, keeper.server.prefault);
    }

    if (r < 0)
        text_complain("%s", error.message);
    if (standalone)
        kill_descendants();
    /* Not exit(): a leak checker cannot trace a process that is guarded against just that. */
    _exit(r < 0 ? EXIT_FAILURE : EXIT_SUCCESS);
}
