#include "observer/process-rules.h"

#include <netinet/in.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/file.h"
#include "base/proc.h"
#include "base/strv.h"
#include "observer/descriptor-rules.h"
#include "observer/tracee.h"
#include "protocol/control.h"

#ifndef PR_SET_VMA
#define PR_SET_VMA 0x53564d41
#endif
#ifndef PR_GET_AUXV
#define PR_GET_AUXV 0x41555856
#endif

static int refuse_in_zygote(Load *load, const Thread *thread, const char *action) {
    return thread->in_zygote ? load_refuse(load, thread, action, NULL) : 0;
}

int judge_own_state(Load *load, Thread *thread) {
    bool is_per_thread = thread->call->class->detail;
    return is_per_thread && thread->tid != load->pid
               ? 0
               : refuse_in_zygote(load, thread, thread->call->class->action);
}

int judge_advise(Load *load, Thread *thread) {
    return thread_argument(thread, 3) == MADV_DONTFORK
               ? refuse_in_zygote(load, thread, "keeps memory from forks")
               : 0;
}

int judge_limit(Load *load, Thread *thread) {
    unsigned argument = thread->call->class->detail, resource = (unsigned)thread_argument(thread, argument);

    if (streq(thread->call->name, "prlimit64") && thread_argument(thread, argument + 1) != 0 &&
        thread->in_zygote)
        return load_refuse(load, thread, "changes a limit", NULL);
    return resource < RLIM_NLIMITS ? load_note_number(load, NOTE_LIMIT, resource) : 0;
}

/* ncurses brackets its reads with these calls, in case it is setuid. With the id that the load has anyway,
 * which is ours too, they only tell that id. */
int judge_file_id(Load *load, Thread *thread) {
    const CallClass *class = thread->call->class;
    uint32_t id = (uint32_t)thread_argument(thread, 1);

    if (id != UINT32_MAX && id != (class->detail == ATTRIBUTE_USER ? geteuid() : getegid()))
        return load_refuse(load, thread, class->action, NULL);
    return load_note_number(load, NOTE_ATTRIBUTE, class->detail);
}

/* A handler is inherited by a fork. But what it replaced tells whether the caller ignores the signal. */
int judge_signal_action(Load *load, Thread *thread) {
    unsigned number = (unsigned)thread_argument(thread, 1);

    if (!thread->in_zygote || thread_argument(thread, 3) == 0 || number == 0 || number >= _NSIG)
        return 0;
    return load_note_number(load, NOTE_SIGNAL, number);
}

/* Whoever sets a mask asks for the old one too, only to put it back. */
int judge_signal_mask(Load *load, Thread *thread) {
    uint64_t set = 0;

    if (!thread->in_zygote || thread_argument(thread, 3) == 0 ||
        (thread_argument(thread, 2) != 0 &&
         (tracee_read(thread->tid, thread_argument(thread, 2), &set, sizeof(set)) < 0 || set != 0 ||
          thread_argument(thread, 1) == SIG_SETMASK)))
        return 0;
    return load_note_number(load, NOTE_ATTRIBUTE, ATTRIBUTE_SIGNAL_MASK);
}

int judge_prctl(Load *load, Thread *thread) {
    switch ((int)thread_argument(thread, 1)) {
    case PR_GET_DUMPABLE:
    case PR_GET_KEEPCAPS:
    case PR_GET_TIMERSLACK:
    case PR_GET_THP_DISABLE:
    case PR_GET_AUXV:
    case PR_CAPBSET_READ: /* libcap counts the capabilities with it */
    case PR_SVE_GET_VL:
    case PR_GET_TAGGED_ADDR_CTRL:
    case PR_SET_TAGGED_ADDR_CTRL:
    case PR_SET_VMA:
        return 0;
    case PR_GET_NAME:
    case PR_SET_NAME:
        return thread->tid == load->pid ? load_refuse(load, thread, "uses the name of the process", NULL) : 0;
    default:
        return refuse_in_zygote(load, thread, "uses a setting of the process");
    }
}

int judge_clone(Load *load, Thread *thread) {
    const uint64_t escapes = CLONE_UNTRACED | CLONE_PARENT | CLONE_NEWNS | CLONE_NEWCGROUP | CLONE_NEWUTS |
                             CLONE_NEWIPC | CLONE_NEWUSER | CLONE_NEWPID | CLONE_NEWNET;
    uint64_t flags = thread_argument(thread, 1);

    if ((streq(thread->call->name, "clone3") && tracee_read(thread->tid, flags, &flags, sizeof(flags)) < 0) ||
        (flags & escapes))
        return load_refuse(load, thread, "starts a process that cannot be observed", NULL);
    return 0;
}

int judge_kill(Load *load, Thread *thread) {
    pid_t target = (pid_t)thread_argument(thread, 1);
    _cleanup_free_ char *status = NULL;

    /* A child that has ended is traced no more, but is still its parent's to signal. */
    if (target > 0 && proc_read_file(target, "status", &status) >= 0 &&
        (strtol(file_field(status, "TracerPid:") ?: "", NULL, 10) == getpid() ||
         process_descends_from(target, load->pid) > 0))
        return 0;
    return load_refuse(load, thread, "signals another process", NULL);
}

int judge_socket(Load *load, Thread *thread) {
    int family = (int)thread_argument(thread, 1);

    /* The other kinds can talk to the kernel without an address. */
    if (family == AF_UNIX || family == AF_INET || family == AF_INET6)
        return 0;
    return load_refuse(load, thread, "asks the kernel about the network or its devices", NULL);
}

typedef union Address {
    struct sockaddr any;
    struct sockaddr_in inet; /* the port is at the same place for IPv6 */
    struct sockaddr_un local;
    char bytes[sizeof(struct sockaddr_un) + 1];
} Address;

static int read_address(const Thread *thread, uint64_t place, uint64_t size, Address *ret) {
    memset(ret, 0, sizeof(*ret));
    return tracee_read(thread->tid, place, ret, MIN((uint32_t)size, sizeof(ret->local)));
}

/* To a port of the kernel's choice, which is how libraries test for IPv6. */
int judge_bind(Load *load, Thread *thread) {
    Address address;

    if (read_address(thread, thread_argument(thread, 2), thread_argument(thread, 3), &address) >= 0 &&
        (address.any.sa_family == AF_INET || address.any.sa_family == AF_INET6) &&
        address.inet.sin_port == 0) {
        load->has_bound = true;
        return 0;
    }
    return load_refuse(load, thread, "takes an address for connections", NULL);
}

int judge_socket_name(Load *load, Thread *thread) {
    if (load->has_bound)
        return load_refuse(load, thread, "asks for a free port", NULL);
    return judge_look_at_fd(load, thread);
}

/* The C library asks these for users and groups, whose files are watched as well. */
static bool is_account_service(const char *path) {
    STRV_FOREACH(prefix, STRV("/var/run/nscd/", "/run/nscd/", "/var/lib/sss/pipes/nss",
                              "/run/systemd/userdb/", "/var/run/nslcd/", "/run/nslcd/"))
        if (startswith(path, *prefix) && !strstr(path, "/.."))
            return true;
    return false;
}

int judge_connect(Load *load, Thread *thread) {
    const CallClass *class = thread->call->class;
    uint64_t place = thread_argument(thread, class->path), size = thread_argument(thread, class->path + 1U);
    uint64_t header = thread_argument(thread, class->detail);
    const char *path = thread->path;
    struct stat status;
    Address address;
    bool uses_cwd;

    /* A struct msghdr begins with the address and its size. */
    int r = 0;
    if (header && (r = tracee_read_word(thread->tid, header, thread->word_size, &place)) >= 0)
        r = tracee_read_word(thread->tid, header + thread->word_size, sizeof(socklen_t), &size);
    if (r >= 0 && place == 0)
        return 0;

    if (r < 0 || read_address(thread, place, size, &address) < 0 || address.any.sa_family != AF_UNIX ||
        !address.local.sun_path[0] ||
        tracee_resolve_path(thread->tid, AT_FDCWD, address.local.sun_path, thread->path, &uses_cwd) < 0)
        return load_refuse(load, thread, "opens a connection", NULL);
    if (is_account_service(path))
        return 0;
    if (stat(path, &status) == 0)
        return load_refuse(load, thread, "opens a connection to", path);

    thread->expectation = EXPECT_FAILURE;
    if (errno == EACCES)
        load_note_number(load, NOTE_ATTRIBUTE, ATTRIBUTE_ACCESS);
    if (uses_cwd)
        load_note(load, NOTE_CWD, "");
    return load_note(load, NOTE_FILE, path);
}
