#include "protocol/notify.h"

#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/proc.h"
#include "base/strv.h"
#include "protocol/message.h"

/* At one call, so that a flood does not keep the caller from its other work. */
#define MESSAGES_MAX 1024

static int make_address(const char *name, struct sockaddr_un *ret) {
    *ret = (struct sockaddr_un){ .sun_family = AF_UNIX };
    if (strlen(name) >= sizeof(ret->sun_path))
        return -ENAMETOOLONG;
    memcpy(ret->sun_path, name, strlen(name));
    if (name[0] == '@')
        ret->sun_path[0] = '\0';
    return (int)(offsetof(struct sockaddr_un, sun_path) + strlen(name));
}

int notify_bind(const char *path) {
    struct sockaddr_un address;
    int size = make_address(path, &address);
    if (size < 0)
        return size;

    (void)unlink(path);
    _cleanup_close_ int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_PASSCRED, &(int){ 1 }, sizeof(int)) < 0 ||
        bind(fd, (struct sockaddr *)&address, (socklen_t)size) < 0 || chmod(path, 0666) < 0)
        return negative_errno();
    return TAKE_FD(fd);
}

const char *notify_address(void) {
    const char *address = getenv("NOTIFY_SOCKET");
    return address && (address[0] == '/' || address[0] == '@') ? address : NULL;
}

int notify_send(const char *address, const char *text, const int *fds, size_t n_fds) {
    struct sockaddr_un target;
    int size = make_address(address, &target);
    if (size < 0)
        return size;

    _cleanup_close_ int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0 || connect(fd, (struct sockaddr *)&target, (socklen_t)size) < 0)
        return negative_errno();
    return message_send_part(fd, text, strlen(text), fds, n_fds, 0);
}

static void drop_main_pid(char *text) {
    for (char *line = text, *next; *line; line = next) {
        /* systemd ends a line at either. */
        next = line + strcspn(line, "\n\r");
        next += *next != '\0';
        if (startswith(line, "MAINPID"))
            next = memmove(line, next, strlen(next) + 1);
    }
}

void notify_relay(int fd, const char *address, pid_t program) {
    for (unsigned i = 0; fd >= 0 && i < MESSAGES_MAX; i++) {
        _cleanup_(message_done) Message message = {};
        char text[PIPE_BUF + 1] = "";

        if (message_receive_part(&message, fd, text, sizeof(text) - 1, MSG_DONTWAIT) == -EAGAIN)
            return;
        drop_main_pid(text);
        if (*text && process_descends_from(message.sender.pid, program) > 0)
            (void)notify_send(address, text, message.fds, message.n_fds);
    }
}

int notify_retarget(char ***environment, pid_t from, pid_t to) {
    char before[16], after[16];
    (void)snprintf(before, sizeof(before), "%d", (int)from);
    (void)snprintf(after, sizeof(after), "%d", (int)to);

    STRV_FOREACH(name, STRV("LISTEN_PID", "WATCHDOG_PID", "SYSTEMD_EXEC_PID")) {
        if (!streq_null(env_get(*environment, *name), before))
            continue;
        if (env_set(environment, *name, after) < 0)
            return -ENOMEM;
        if (streq(*name, "LISTEN_PID"))
            env_unset(*environment, "LISTEN_PIDFDID");
    }
    return 0;
}
