#include "protocol/run-client.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/personality.h>
#include <sys/single_threaded.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/file.h"
#include "base/signal.h"

#define SYSTEM_FOLDER "/run/zygote"
#define REPLY_SIZE_MAX 65536
/* In a row, without a message in between. */
#define RECONNECTS_MAX 20

static int connect_path(const RunClient *client) {
    struct sockaddr_un address = { .sun_family = AF_UNIX };
    memcpy(address.sun_path, client->path, strlen(client->path));

    _cleanup_close_ int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0 || TEMP_FAILURE_RETRY(connect(fd, (struct sockaddr *)&address, sizeof(address))) < 0)
        return negative_errno();
    if (!client->is_per_user)
        return TAKE_FD(fd);

    /* After su, XDG_RUNTIME_DIR is still the other user's, who would get our descriptors. */
    struct ucred peer;
    if (getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){ sizeof(peer) }) < 0)
        return negative_errno();
    return peer.uid == geteuid() || peer.uid == 0 ? TAKE_FD(fd) : -EPERM;
}

static int connect_folder(RunClient *client, const char *folder, const char *below, const char *remedy,
                          Error *error) {
    if (snprintf(client->path, sizeof(client->path), "%s%s/run", folder, below) >= (int)sizeof(client->path))
        return error_set(error, ENAMETOOLONG, "the socket's path in %s is too long", folder);

    client->is_per_user = *below;
    client->fd = connect_path(client);
    if (client->fd >= 0)
        return 0;
    if (client->fd == -EPERM && client->is_per_user)
        return error_set(error, EPERM, "%s is another user's instance; check XDG_RUNTIME_DIR", client->path);
    return error_set(
        error, client->fd, "cannot connect to %s: %s (%s)", client->path, strerrordesc_np(-client->fd),
        client->fd == -EACCES ? "it is open to root and to members of its group, normally zygote" : remedy);
}

const char *run_client_login_folder(char fallback[static RUN_LOGIN_FOLDER_SIZE]) {
    const char *folder = secure_getenv("XDG_RUNTIME_DIR");
    struct stat status;

    if (folder && *folder)
        return folder;
    (void)snprintf(fallback, RUN_LOGIN_FOLDER_SIZE, "/run/user/%u", (unsigned)geteuid());
    return stat(fallback, &status) == 0 && status.st_uid == geteuid() ? fallback : NULL;
}

bool run_client_prefers_user(void) {
    char fallback[RUN_LOGIN_FOLDER_SIZE], path[sizeof((RunClient){}.path)];
    const char *chosen = secure_getenv("ZYGOTE_RUNTIME_DIR"), *own = run_client_login_folder(fallback);
    struct stat status;

    if ((chosen && *chosen) || !own || access(SYSTEM_FOLDER "/run", W_OK) == 0)
        return false;
    (void)snprintf(path, sizeof(path), "%s/zygote/run", own);
    return stat(path, &status) == 0 && status.st_uid == geteuid();
}

int run_client_connect(RunClient *client, bool user, Error *error) {
    const char *chosen = secure_getenv("ZYGOTE_RUNTIME_DIR"), *own;
    char fallback[RUN_LOGIN_FOLDER_SIZE];
    static const char user_remedy[] = "try `systemctl --user start zygote.socket`";
    *client = (RunClient){ .fd = -1 };

    if (user)
        return (own = run_client_login_folder(fallback))
                   ? connect_folder(client, own, "/zygote", user_remedy, error)
                   : error_set(error, ENOENT,
                               "XDG_RUNTIME_DIR is not set, so there is no per-user instance; "
                               "`loginctl enable-linger` keeps one without a login");
    if (chosen && *chosen)
        return connect_folder(client, chosen, "", "is the zygoted that ZYGOTE_RUNTIME_DIR names running?",
                              error);

    int r = connect_folder(client, SYSTEM_FOLDER, "", "try `systemctl start zygote.socket`", error);
    own = r < 0 ? run_client_login_folder(fallback) : NULL;
    return own && connect_folder(client, own, "/zygote", user_remedy, NULL) >= 0 ? 0 : r;
}

static int send_request(RunClient *client, Error *error) {
    int r = message_send(client->fd, RUN_REQUEST, run_request_fields, client->request, client->fds,
                         client->request->n_fds);
    if (r == -EMSGSIZE)
        return error_set(error, E2BIG, "the arguments and environment are too long");
    /* If zygoted has hung up, reading will tell why. */
    client->was_cut_off = r == -EPIPE || r == -ECONNRESET;
    return r < 0 && !client->was_cut_off ? error_set_errno(error, r, "cannot send the request") : 0;
}

int run_client_send(RunClient *client, RunRequest *request, const int *fds, Error *error) {
    /* No two launches of one process are under way in the same microsecond on the same descriptor. */
    request->token = client->token = clock_now() << 20 | (uint64_t)client->fd;
    client->request = request;
    client->fds = fds;
    return send_request(client, error);
}

static int reconnect(RunClient *client) {
    if (++client->n_reconnects > RECONNECTS_MAX)
        return -ECONNRESET;

    _cleanup_close_ int fd = connect_path(client);
    return fd < 0 ? fd : MIN(check(dup3(fd, client->fd, O_CLOEXEC)), 0);
}

static int send_again(RunClient *client, Error *error) {
    int r = reconnect(client);
    if (r >= 0)
        return send_request(client, error);

    client->may_fall_back = !client->needs_service && (r == -ENOENT || r == -ECONNREFUSED);
    return error_set(error, ENOTCONN, "zygoted has stopped, and the program has not started: %s: %s",
                     client->path, strerrordesc_np(-r));
}

static bool asks_to_send_again(RunClient *client, const Message *message) {
    RunFailed failure = {};
    bool asks = message->header.type == RUN_FAILED &&
                message_decode(message, run_failed_fields, &failure) >= 0 && failure.code == -ERESTART;

    client->needs_service |= asks && !failure.barred;
    record_done(run_failed_fields, &failure);
    return asks;
}

int run_client_receive(RunClient *client, Message *message, Error *error) {
    int r = message_receive(message, client->fd, REPLY_SIZE_MAX, 0);
    if (r > 0)
        client->n_reconnects = 0;

    /* The kernel resets a connection that is closed with unread data, and we have sent nothing else. */
    bool was_not_read =
        message->header_received == 0 && (r == -ECONNRESET || (r == 0 && client->was_cut_off));
    if (client->request && (was_not_read || (r > 0 && asks_to_send_again(client, message)))) {
        message_done(message);
        return send_again(client, error);
    }
    if (r > 0 && message->header.type == RUN_STARTED) {
        client->started = true;
        client->request = NULL;
    }
    if (r > 0)
        return 1;
    if (r == -EPROTONOSUPPORT)
        return error_set(error, r, "zygoted speaks another version of the protocol; restart it");

    message_done(message);
    client->request = NULL;
    if (r == 0 || r == -ECONNRESET)
        r = reconnect(client);
    if (r < 0)
        return error_set_errno(error, r, "lost the connection to zygoted %s the program started",
                               client->started ? "after" : "before it said whether");
    (void)message_send(client->fd, RUN_ATTACH, run_request_fields, &(RunRequest){ .token = client->token },
                       NULL, 0);
    return 0;
}

static mode_t read_umask(void) {
    /* Setting it in order to read it would disturb other threads. */
    _cleanup_free_ char *status = NULL;
    if (!__libc_single_threaded &&
        file_read(AT_FDCWD, "/proc/thread-self/status", SIZE_MAX, &status, NULL) >= 0)
        return (mode_t)strtoul(file_field(status, "Umask:") ?: "077", NULL, 8);

    mode_t mask = umask(077);
    umask(mask);
    return mask;
}

void run_request_inherit(RunRequest *request) {
    request->umask = read_umask();
    request->personality = (uint32_t)MAX(personality(0xffffffff), 0);
    signals_read(&request->signals_ignored, &request->signals_blocked);
}
