/* Those of the caller's descriptors that the program cannot simply be given, and the copying that stands in
 * for them:
 *
 *     the terminal          see terminal.h
 *     a journal stream      journald files each line under the unit of the process that wrote it
 *     stdout or stderr, if that is a pipe and there is a terminal
 *                           its reader must not show a later line before we have shown an earlier one
 *
 * All signals must be blocked. */
#pragma once

#include "base/error.h"
#include "cli/run/relay.h"
#include "cli/run/terminal.h"

#define STREAMS_RELAYS_MAX 2
#define STREAMS_POLL_FDS (TERMINAL_POLL_FDS + STREAMS_RELAYS_MAX * RELAY_POLL_FDS)

/* Starts zeroed, and lasts as long as the process. */
typedef struct Streams {
    Terminal *terminal; /* or NULL */
    Relay relays[STREAMS_RELAYS_MAX];
    size_t n_relays;
} Streams;

/* Replaces those among `fds`, which are the caller's. */
int streams_open(Streams *streams, int *fds, size_t n_fds, Error *error);
void streams_start(Streams *streams, pid_t program);

/* Returns when streams_pump() is due at the latest, or USEC_INFINITY. */
uint64_t streams_prepare_poll(const Streams *streams, struct pollfd fds[static STREAMS_POLL_FDS]);
void streams_pump(Streams *streams);

/* Waits until all that the program has written so far is passed on. */
void streams_drain(Streams *streams);
/* The program has ended. If what it left running may still write, a child process stays to pass that on. */
void streams_end(Streams *streams);
