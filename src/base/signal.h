/* Signal handling for a process that stands in for another. */
#pragma once

#include <signal.h>

#include "base/macro.h"

static inline uint64_t signal_bit(int number) {
    return UINT64_C(1) << (number - 1);
}

/* Which signals this thread ignores and blocks, by signal_bit(). */
void signals_read(uint64_t *ret_ignored, uint64_t *ret_blocked);

/* Whether a terminal or a shell sends the signal to a whole job rather than to one process. */
static inline bool signal_is_for_job(int number) {
    return number == SIGINT || number == SIGQUIT || number == SIGHUP || number == SIGWINCH ||
           number == SIGCONT || number == SIGTSTP || number == SIGTTIN || number == SIGTTOU;
}

/* Has the signal take its default action on this process now, whatever its disposition and the mask. */
void signal_take_default(int number);

/* Ends this process with the given wait status, but dumps no core of its own. */
_Noreturn void exit_like(int status);
