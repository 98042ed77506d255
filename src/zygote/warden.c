#include "zygote/warden.h"

#include <poll.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/strv.h"
#include "base/text.h"
#include "observer/observer.h"
#include "sandbox/pattern.h"
#include "sandbox/specialize.h"
#include "zygote/refusals.h"

typedef struct Warden {
    int socket;
    char *libexec_folder;
    bool has_label;
    Pattern *pattern; /* or NULL */
    int result;       /* of its start */
    Error error;
    Refusals refusals;

    /* For the next launch. They are made ahead, since that takes as long as the rest of a launch. */
    int namespaces[PATTERN_NAMESPACES];
    size_t n_namespaces;
} Warden;

static int make_namespaces(Warden *warden, Error *error) {
    if (!warden->pattern || warden->n_namespaces > 0)
        return 0;
    int r = pattern_make_namespaces(warden->pattern, warden->namespaces, error);
    warden->n_namespaces = (size_t)MAX(r, 0);
    return r;
}

static void answer_check(Warden *warden, int fd, bool enters) {
    Error error = warden->error;

    int r = warden->result;
    if (r >= 0 && enters)
        r = make_namespaces(warden, &error);
    if (r >= 0 && warden->pattern)
        r = pattern_check(warden->pattern, &error);
    warden_answer(fd, r < 0 ? &error : NULL, warden->namespaces, enters ? warden->n_namespaces : 0);
    if (r < 0 || !enters)
        return;

    fd_close_many(warden->namespaces, warden->n_namespaces);
    warden->n_namespaces = 0;
    (void)make_namespaces(warden, &error);
}

static void start_observer(const Warden *warden, const Message *request) {
    Error error = warden->error;

    pid_t pid = warden->result < 0 ? -1 : fork();
    if (pid == 0) {
        (void)signal(SIGCHLD, SIG_DFL);
        observer_run(request->sender.pid, request->fds, warden->libexec_folder, warden->has_label);
    }
    if (pid > 0)
        return;
    if (warden->result >= 0)
        error_format(&error, errno, true, "cannot start the observer");
    warden_answer(request->fds[OBSERVE_ANSWER], &error, NULL, 0);
}

/* Returns false once nobody can ask any more. */
static bool handle_request(Warden *warden) {
    _cleanup_(message_done) Message request = {};

    int r = message_receive(&request, warden->socket, 0, MSG_DONTWAIT);
    uint16_t type = request.header.type;
    if (r <= 0 || request.n_fds != (type == WARDEN_OBSERVE ? OBSERVE_COUNT : 1))
        return r != 0;

    if (type == WARDEN_CHECK || type == WARDEN_ENTER)
        answer_check(warden, request.fds[0], type == WARDEN_ENTER);
    else if (type == WARDEN_OBSERVE)
        start_observer(warden, &request);
    else if (type == WARDEN_LISTEN && warden->refusals.listener < 0)
        warden->refusals.listener = TAKE_FD(request.fds[0]);
    else if (type == WARDEN_REPORT)
        refusals_add_client(&warden->refusals, request.sender.pid, TAKE_FD(request.fds[0]));
    return true;
}

static int prepare(Warden *warden, Specialization *s, Error *error) {
    const char *runtime = env_get(s->plan->envp, "LD_PRELOAD") ?: "";
    _cleanup_free_ char *path = strndup(runtime, strcspn(runtime, ":"));

    if (!path || !(warden->libexec_folder = strndup(path, MAX((size_t)(path_name(path) - path), 1U) - 1)))
        return error_set_oom(error);
    warden->has_label = s->plan->isolation.apparmor_profile || s->plan->isolation.selinux_context;
    if (chdir("/") < 0)
        return error_set_errno(error, errno, "cannot enter the root folder");
    return warden->pattern ? pattern_settle(warden->pattern, error) : 0;
}

static _Noreturn void run(Specialization *s, int socket) {
    Warden warden = { .socket = socket, .pattern = s->pattern, .refusals.listener = -1 };

    /* zygoted waits for the ends of these. */
    fd_close_many(s->fds, s->plan->n_fds);
    fd_close(s->channel);
    if (specialize_warden(s, &warden.error) < 0)
        _exit(EXIT_FAILURE);
    (void)prctl(PR_SET_NAME, "zygote-warden", 0, 0, 0);
    (void)signal(SIGCHLD, SIG_IGN);
    warden.result = prepare(&warden, s, &warden.error);

    for (;;) {
        struct pollfd ready[] = { { socket, POLLIN }, { warden.refusals.listener, POLLIN } };
        if (poll(ready, ELEMENTSOF(ready), -1) < 0)
            continue;
        /* A spare asks for reports before it can make a call that is refused. */
        if (ready[0].revents ? !handle_request(&warden) : !(ready[1].revents & POLLIN))
            _exit(EXIT_SUCCESS);
        if (!ready[0].revents)
            refusals_answer(&warden.refusals);
    }
}

int warden_start(Specialization *s, Error *error) {
    int pair[2], status = 0;

    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0)
        return error_set_errno(error, errno, "cannot make a socket for the warden");
    _cleanup_close_ int ours = pair[0], theirs = pair[1];
    if (setsockopt(theirs, SOL_SOCKET, SO_PASSCRED, &(int){ 1 }, sizeof(int)) < 0)
        return error_set_errno(error, errno, "cannot make a socket for the warden");

    /* As an orphan, so that a preload does not find it among its children. */
    pid_t pid = fork();
    if (pid == 0 && (pid = fork()) != 0)
        _exit(pid < 0 ? errno : 0);
    if (pid == 0) {
        fd_closep(&ours);
        run(s, theirs);
    }
    if (pid < 0 || waitpid(pid, &status, 0) < 0 || status != 0)
        return error_set_errno(error, status != 0 ? WEXITSTATUS(status) ?: ECHILD : errno,
                               "cannot start the warden");
    return TAKE_FD(ours);
}
