/* What --explain prints: whether the launch was forked, how it is confined, and the system calls that its
 * policy refuses. Every function accepts NULL, for a launch without that option.
 *
 * The program's filter hands each refused call to us, and we answer it with the usual EPERM. zygoted arranges
 * that only for a caller who could also run the program without a filter. */
#pragma once

#include <poll.h>

#include "protocol/run.h"

typedef struct Explanation Explanation;

/* `start_usec` is when zygote-run started. It lasts as long as the process. */
int explanation_new(uint64_t start_usec, Explanation **ret);
/* PLAN_FD_REFUSALS. It stays the explanation's. */
int explanation_program_fd(const Explanation *explanation);

void explain_request(Explanation *explanation);
void explain_start(Explanation *explanation, const RunStarted *started);
void explain_end(Explanation *explanation, const RunStatus *status);

struct pollfd explanation_prepare_poll(const Explanation *explanation);
/* When that is ready. */
void explanation_pump(Explanation *explanation);
