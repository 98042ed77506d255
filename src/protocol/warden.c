#include "protocol/warden.h"

#include <assert.h>

#include "base/fd.h"
#include "protocol/control.h"

#define ANSWER_SIZE_MAX 8192

static int send_request(int warden, uint16_t type, const int *fds, size_t n_fds) {
    int pair[2], all[OBSERVE_COUNT];

    assert(n_fds < ELEMENTSOF(all));
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) < 0)
        return negative_errno();
    _cleanup_close_ int ours = pair[0], theirs = pair[1];

    all[0] = theirs;
    for (size_t i = 0; i < n_fds; i++)
        all[i + 1] = fds[i];
    int r = check(setsockopt(ours, SOL_SOCKET, SO_PASSCRED, &(int){ 1 }, sizeof(int)));
    if (r >= 0)
        r = message_send(warden, type, NULL, NULL, all, n_fds + 1);
    return r < 0 ? r : TAKE_FD(ours);
}

int warden_ask(int warden, uint16_t type, const int *fds, size_t n_fds, Message *answer, Error *error) {
    ZygoteReport report = {};

    _cleanup_close_ int fd = send_request(warden, type, fds, n_fds);
    int r = fd < 0 ? fd : message_receive(answer, fd, ANSWER_SIZE_MAX, 0);
    if (r == 0 || r == -EPIPE || r == -ECONNRESET)
        return error_set(error, ECONNRESET, "the zygote's warden has ended");
    if (r >= 0)
        r = message_decode(answer, zygote_report_fields, &report);

    if (r < 0)
        r = error_set_errno(error, r, "cannot ask the zygote's warden");
    else if (report.text)
        r = error_set(error, ESTALE, "%s", report.text);
    record_done(zygote_report_fields, &report);
    return r;
}

void warden_answer(int fd, const Error *failure, const int *fds, size_t n_fds) {
    const ZygoteReport report = { .text = failure ? (char *)failure->message : NULL };
    (void)message_send(fd, 0, zygote_report_fields, &report, fds, failure ? 0 : n_fds);
}
