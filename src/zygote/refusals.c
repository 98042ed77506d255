#include "zygote/refusals.h"

#include <linux/seccomp.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/proc.h"
#include "protocol/message.h"
#include "protocol/plan.h"

typedef struct Client {
    pid_t program;
    int fd;
} Client;

void refusals_add_client(Refusals *refusals, pid_t program, int fd) {
    Client *clients = (Client *)refusals->clients.data;
    size_t n_kept = 0;

    for (size_t i = 0; i < refusals->clients.size / sizeof(Client); i++)
        if (poll(&(struct pollfd){ clients[i].fd }, 1, 0) > 0)
            fd_close(clients[i].fd);
        else
            clients[n_kept++] = clients[i];
    refusals->clients.size = n_kept * sizeof(Client);

    buffer_append(&refusals->clients, &(Client){ program, fd }, sizeof(Client));
    if (refusals->clients.failed)
        fd_close(fd);
    refusals->clients.failed = false;
}

void refusals_answer(Refusals *refusals) {
    const Client *clients = (const Client *)refusals->clients.data;
    struct seccomp_notif call = {};

    if (ioctl(refusals->listener, SECCOMP_IOCTL_NOTIF_RECV, &call) < 0)
        return;

    const struct {
        MessageHeader header;
        RefusedCall body;
    } report = { { MESSAGE_VERSION, .size = sizeof(RefusedCall) },
                 { call.data.arch, (uint32_t)call.data.nr } };
    for (size_t i = 0; i < refusals->clients.size / sizeof(Client); i++)
        if (getsid((pid_t)call.pid) == clients[i].program ||
            process_descends_from((pid_t)call.pid, clients[i].program) > 0)
            (void)message_send_part(clients[i].fd, &report, sizeof(report), NULL, 0, MSG_DONTWAIT);
    (void)ioctl(refusals->listener, SECCOMP_IOCTL_NOTIF_SEND,
                &(struct seccomp_notif_resp){ .id = call.id, .error = -EPERM });
}
