#include "launch/request/wrapper.h"

#include <sys/socket.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/proc.h"
#include "base/text.h"

struct Wrapper {
    const char *name;
    int fd; /* on which the program reports from within its wrapper */
    sd_event_source *source;
    pid_t pid;
    ProcessWatcher watcher;
    WrapperCallback known;
    void *userdata;
};

Wrapper *wrapper_free(Wrapper *wrapper) {
    if (!wrapper)
        return NULL;

    list_remove(&wrapper->watcher.link);
    sd_event_source_disable_unref(wrapper->source);
    fd_close(wrapper->fd);
    free(wrapper);
    return NULL;
}

static int rewrite_command(LaunchRequest *request, const char *libexec_folder, int number) {
    RunRequest *run = &request->run;
    _cleanup_strv_ char **argv = NULL;

    if (strv_extend(&argv, request->wrapper) < 0 ||
        strv_addf(&argv, "%s/zygote-wrapped", libexec_folder) < 0 || strv_addf(&argv, "%d", number) < 0 ||
        strv_add(&argv, run->target.file) < 0 || strv_add(&argv, run->name ?: run->argv[0]) < 0 ||
        strv_extend(&argv, run->argv + 1) < 0 ||
        (!run->name && text_replace(&run->name, path_name(run->argv[0])) < 0) ||
        text_replace(&run->target.file, argv[0]) < 0)
        return -ENOMEM;
    strv_free(run->argv);
    run->argv = TAKE_PTR(argv);
    return 0;
}

int wrapper_new(LaunchRequest *request, const char *libexec_folder, Wrapper **ret, Error *error) {
    int pair[2], number = STDERR_FILENO + 1;

    while (launch_request_find_fd(request, number) >= 0)
        number++;

    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, pair) < 0)
        return error_set_errno(error, errno, "cannot make a socket for the wrapper");
    _cleanup_close_ int ours = pair[0], theirs = pair[1];
    fd_mark_foreign(ours, request->caller.identity.uid);

    int r = check(setsockopt(ours, SOL_SOCKET, SO_PASSCRED, &(int){ 1 }, sizeof(int)));
    if (r >= 0)
        r = launch_request_add_fd(request, theirs, number);
    if (r >= 0)
        r = rewrite_command(request, libexec_folder, number);
    if (r < 0)
        return error_set_errno(error, r, "cannot set up the wrapper");

    Wrapper *wrapper = malloc(sizeof(*wrapper));
    if (!wrapper)
        return error_set_oom(error);
    *wrapper = (Wrapper){ .name = request->wrapper[0], .fd = TAKE_FD(ours) };
    *ret = wrapper;
    return 0;
}

static int receive_pid(const Wrapper *wrapper, Error *error) {
    _cleanup_(message_done) Message message = {};

    (void)message_receive_part(&message, wrapper->fd, &(char){ 0 }, 1, MSG_DONTWAIT);
    const struct ucred sender = message.sender;
    if (sender.pid <= 0 || process_descends_from(sender.pid, wrapper->pid) <= 0)
        return error_set(error, ESRCH,
                         "the wrapper %s ran the program as process %d, which is not its descendant",
                         wrapper->name, (int)sender.pid);

    if (send(wrapper->fd, "", 1, MSG_DONTWAIT | MSG_NOSIGNAL) < 0)
        return error_set_errno(error, errno, "cannot let the wrapped program go on");
    return sender.pid;
}

static int on_report(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    const Wrapper *wrapper = userdata;
    Error error;

    wrapper->known(wrapper->userdata, receive_pid(wrapper, &error), &error);
    return 0;
}

static void on_ended(ProcessWatcher *watcher, const ProcessExit *exit) {
    const Wrapper *wrapper = CONTAINER_OF(watcher, Wrapper, watcher);
    _cleanup_free_ char *how = process_exit_describe(exit);
    Error error;

    int r = error_set(&error, ECHILD, "the wrapper %s %s before it ran the program", wrapper->name,
                      how ?: "ended");
    wrapper->known(wrapper->userdata, r, &error);
}

int wrapper_await_program(Wrapper *wrapper, sd_event *event, Process *process, WrapperCallback known,
                          void *userdata) {
    int r = sd_event_add_io(event, &wrapper->source, wrapper->fd, EPOLLIN, on_report, wrapper);
    if (r < 0)
        return r;
    wrapper->pid = process_pid(process);
    wrapper->known = known;
    wrapper->userdata = userdata;
    wrapper->watcher.ended = on_ended;
    process_watch(process, &wrapper->watcher);
    return 0;
}
