/* What a zygote and its spares ask of their warden (zygote/warden.h). They share one socket to it. A request
 * has no body, and the warden learns who sent it from the kernel. */
#pragma once

#include "base/error.h"
#include "protocol/message.h"

enum {
    /* The first descriptor of these is a socket for the answer: a ZygoteReport, with `text` for a failure. */
    WARDEN_CHECK = 1, /* is the zygote's view of the file system still the one that a launch would get? */
    WARDEN_ENTER,     /* the same, and the answer has the namespaces that one launch needs for itself */
    WARDEN_OBSERVE,   /* with WardenObserve's descriptors: trace the sender, which is about to load */

    /* These have one descriptor and no answer. */
    WARDEN_LISTEN, /* the listener of the zygote's filter */
    WARDEN_REPORT, /* a PLAN_FD_REFUSALS, for the refused calls of the sender and its descendants */
};

typedef enum WardenObserve {
    OBSERVE_ANSWER,
    OBSERVE_CONTROL,
    OBSERVE_NOTES,
    OBSERVE_INPUT,
    OBSERVE_OUTPUT,
    OBSERVE_COUNT,
} WardenObserve;

/* Waits for the answer, which has the warden's pid as its sender. `fds` follow the socket for the answer.
 * Fails with -ESTALE if the warden says no, and with -ECONNRESET if it is gone. */
int warden_ask(int warden, uint16_t type, const int *fds, size_t n_fds, Message *answer, Error *error);

/* Answers on `fd`. `failure` may be NULL. */
void warden_answer(int fd, const Error *failure, const int *fds, size_t n_fds);
