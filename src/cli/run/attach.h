/* What zygote-run does after sending its request: to its caller, it behaves as the program would. */
#pragma once

#include "cli/run/explain.h"
#include "cli/run/streams.h"
#include "protocol/run-client.h"

typedef struct Attachment {
    RunClient client;
    const RunRequest *request;
    Streams streams;
    Explanation *explanation; /* or NULL */

    int signal_fd, notify_fd;
    sigset_t caller_mask;
    int stop_signal; /* the last one that was passed on */
    pid_t program;   /* 0 until zygoted has said that it runs */
    bool missed_start;
} Attachment;

/* From here on, signals are held for the program. */
int attachment_hold_signals(Attachment *attachment, Error *error);
void attachment_release_signals(const Attachment *attachment);

/* Ends this process as the program ends. Returns only if it did not start or was lost: then *failure, which
 * needs record_done(), tells why. */
void attachment_run(Attachment *attachment, RunFailed *failure);
