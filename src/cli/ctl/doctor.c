/* zygotectl doctor: what this machine lacks, what that costs, and how to fix it. */

#include <sched.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/utsname.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/proc.h"
#include "base/text.h"
#include "base/watch.h"
#include "cli/ctl/ctl.h"
#include "cli/ctl/learn/command.h"
#include "protocol/run-client.h"

#define WATCHES_WANTED 8192

/* Each returns 0 if all is well, and else says in `lack` what is lost and how to get it. */
typedef int Examination(Ctl *ctl, Error *lack);

static int examine_kernel(Ctl *ctl, Error *lack) {
    struct utsname system;
    if (uname(&system) == 0 && strverscmp(system.release, "5.15") < 0)
        return error_set(lack, ENOSYS, "Linux %s is too old: install 5.15 or later", system.release);
    return 0;
}

static int examine_seccomp(Ctl *ctl, Error *lack) {
    return prctl(PR_GET_SECCOMP, 0, 0, 0, 0) >= 0
               ? 0
               : error_set(lack, ENOSYS, "nothing can be launched: use a kernel with CONFIG_SECCOMP_FILTER");
}

static int examine_forking(Ctl *ctl, Error *lack) {
    unsigned size;
    return prctl(PR_SET_MM, PR_SET_MM_MAP_SIZE, &size, 0, 0) == 0
               ? 0
               : error_set(lack, ENOSYS,
                           "no launch can be forked: use a kernel with CONFIG_CHECKPOINT_RESTORE");
}

static int examine_tracing(Ctl *ctl, Error *lack) {
    int status = -1;
    pid_t pid = fork();

    /* As in a load: a process of an ordinary user is traced by its descendant. */
    if (pid == 0) {
        if (geteuid() == 0 && setuid(65534) == 0)
            (void)prctl(PR_SET_DUMPABLE, 1, 0, 0, 0);
        pid_t tracee = getpid();
        (void)prctl(PR_SET_PTRACER, tracee, 0, 0, 0);
        if ((pid = fork()) == 0)
            _exit(ptrace(PTRACE_SEIZE, tracee, NULL, NULL) < 0);
        _exit(pid < 0 || waitpid(pid, &status, 0) != pid || status != 0);
    }
    if (pid > 0 && waitpid(pid, &status, 0) == pid && status == 0)
        return 0;
    return error_set(
        lack, EPERM,
        "no launch is forked, since nothing can tell what a preload does: allow ptrace() in the "
        "container or the unit's SystemCallFilter=, and set the sysctl kernel.yama.ptrace_scope to 0 or 1");
}

static int examine_cgroups(Ctl *ctl, Error *lack) {
    _cleanup_free_ char *folder = NULL, *controllers = NULL;
    _cleanup_strv_ char **missing = NULL;
    if (cgroup_own_folder(&folder) < 0)
        return error_set(lack, ENOENT, "no limits, freezing or clean-up: mount cgroup2 on /sys/fs/cgroup");

    (void)file_read(AT_FDCWD, "/sys/fs/cgroup/cgroup.controllers", 4096, &controllers, NULL);
    _cleanup_free_ char *words =
        must(text_format(" %.*s ", (int)strcspn(controllers ?: "", "\n"), controllers ?: ""));
    STRV_FOREACH(word, STRV(" memory ", " pids ", " cpu ", " io "))
        if (!strstr(words, *word))
            (void)strv_addf(&missing, "%.*s", (int)strlen(*word) - 2, *word + 1);
    _cleanup_free_ char *list = must(strv_join(missing, ", "));
    return missing
               ? error_set(
                     lack, ENOENT,
                     "launches that need %s are refused: boot with systemd.unified_cgroup_hierarchy=1, or "
                     "have the container's host delegate them",
                     list)
               : 0;
}

static int examine_pressure(Ctl *ctl, Error *lack) {
    _cleanup_free_ char *text = NULL;
    return file_read(AT_FDCWD, "/proc/pressure/memory", 4096, &text, NULL) >= 0
               ? 0
               : error_set(lack, ENOENT,
                           "cached apps are not stopped early when memory is short: boot with psi=1");
}

static int examine_user_namespaces(Ctl *ctl, Error *lack) {
    int status = -1;
    pid_t pid = fork();
    if (pid == 0) /* Root may always. */
        _exit((geteuid() == 0 && setuid(65534) < 0) || unshare(CLONE_NEWUSER | CLONE_NEWNS) < 0);
    if (pid > 0 && waitpid(pid, &status, 0) == pid && status == 0)
        return 0;
    return error_set(
        lack, EPERM,
        "users' launches with a private view go by exec, or in a per-user instance are refused: see the "
        "sysctls user.max_user_namespaces and kernel.unprivileged_userns_clone");
}

static int examine_watches(Ctl *ctl, Error *lack) {
    _cleanup_free_ char *text = NULL;
    Watch *watch = NULL;

    /* The limits are shared with all of this user's other programs. */
    int r = watch_new(&watch, lack);
    if (r >= 0)
        r = watch_add(watch, "/etc", WATCH_FILE, lack);
    watch_free(watch);
    if (r < 0)
        return error_set(lack, r, "no new zygote of this user can load: %s", lack->message);

    if (file_read(AT_FDCWD, "/proc/sys/fs/inotify/max_user_watches", 64, &text, NULL) >= 0 &&
        strtol(text, NULL, 10) >= WATCHES_WANTED)
        return 0;
    return error_set(lack, ENOSPC,
                     "large preloads are refused: raise fs.inotify.max_user_watches to %d or more",
                     WATCHES_WANTED);
}

static int examine_socket(Ctl *ctl, Error *lack) {
    RunClient client;
    int r = run_client_connect(&client, ctl->user, lack);
    fd_close(client.fd);
    return r;
}

static int examine_launch(Ctl *ctl, Error *lack) {
    _cleanup_free_ char *client = ctl_client_path();
    _cleanup_close_ int fd = command_open_capture(lack);
    if (fd < 0)
        return fd;

    /* With that variable, the client would not use the service. */
    (void)unsetenv("ZYGOTE_DISABLE");
    Command command = { client, STRV(client, "--mode=exec", ctl->user ? "--user" : "--", "/bin/true"),
                        environ, fd, fd };
    int r = command_run(&command, lack);
    if (r < 0 || command.status == 0)
        return r;

    _cleanup_free_ char *words = command_read_capture(fd, NULL);
    words[strcspn(words, "\n")] = '\0';
    return error_set(lack, ECHILD, "a trial launch of /bin/true failed: %s",
                     startswith(words, "zygote-run: ")
                         ?: *words ? words
                                   : "see the journal");
}

static int examine_service(Ctl *ctl, Error *lack) {
    _cleanup_node_ Node *properties = NULL;
    int r = ctl_properties(ctl, &properties, lack);
    if (r < 0)
        return r;

    const Node *problems = node_get(properties, "Problems");
    const Node *first = problems ? LIST_FIRST(&problems->items, Node, link) : NULL;
    return first ? error_set(lack, EINVAL, "%s (`zygotectl check` lists all)", first->text) : 0;
}

static int examine_polkit(Ctl *ctl, Error *lack) {
    if (ctl->user || ctl_is_standalone(ctl) ||
        (ctl->bus && sd_bus_call_method(ctl->bus, "org.freedesktop.PolicyKit1", "/",
                                        "org.freedesktop.DBus.Peer", "Ping", NULL, NULL, NULL) >= 0))
        return 0;
    return error_set(lack, ENOENT, "only root can launch as another user or manage apps: install polkitd");
}

int verb_doctor(Ctl *ctl, Error *error) {
    static const struct {
        const char *name;
        Examination *examine;
        bool essential;
    } examinations[] = {
        { "kernel", examine_kernel, true },
        { "seccomp", examine_seccomp, true },
        { "forking", examine_forking },
        { "tracing", examine_tracing },
        { "cgroups", examine_cgroups },
        { "memory pressure", examine_pressure },
        { "user namespaces", examine_user_namespaces },
        { "file watches", examine_watches },
        { "run socket", examine_socket, true },
        { "launch", examine_launch, true },
        { "service", examine_service },
        { "polkit", examine_polkit },
    };
    static const Column columns[] = { { "CHECK", "Check", FORMAT_STATE },
                                      { "STATE", "State", FORMAT_STATE },
                                      { "REMEDY", "Mend", FORMAT_REMARK },
                                      {} };
    _cleanup_node_ Node *rows = node_new(NODE_LIST);
    int status = EXIT_SUCCESS;

    for (size_t i = 0; i < ELEMENTSOF(examinations); i++) {
        Node *row = node_add(rows, NULL, node_new(NODE_OBJECT));
        bool well = examinations[i].examine(ctl, error) >= 0;
        node_add_text(row, "Check", examinations[i].name);
        node_add_text(row, "State", well ? "ok" : examinations[i].essential ? "missing" : "limited");
        node_add_text(row, "Mend", well ? NULL : error->message);
        status = !well && examinations[i].essential ? EXIT_FAILURE : status;
    }
    ctl_print(ctl, rows, columns);
    return status;
}
