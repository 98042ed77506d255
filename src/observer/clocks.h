/* The clocks of a twin, which run ahead of the true ones, and the system calls that deal in their time. */
#pragma once

#include "observer/load.h"

typedef struct Clocks {
    uint64_t date_offset, other_offset; /* in nanoseconds */
    uint64_t least_date_offset;
    unsigned n_jumps;
} Clocks;

/* The date stays the same if it can, since many libraries keep the year or the day. */
Clocks clocks_ahead(void);
bool clock_tells_date(int clock);

/* For a CALL_CLOCK that has returned `result`. Fails if that has not given the time. */
int clocks_get_answer(const Thread *thread, int64_t result, int *ret_clock, uint64_t *ret_nsec);
void clocks_set_answer(const Thread *thread, uint64_t nsec);

/* Returns the twin's reading for a true one. If the first load's is given, each unit of time is even in one
 * of the two and odd in the other. */
uint64_t clocks_advance(Clocks *clocks, int clock, uint64_t nsec, const uint64_t *first);

/* For a CALL_WAIT: turns a deadline into true time, and back when the call has returned. A wait for another
 * thread loses its timeout instead. The caller must interrupt it, at `expiry_usec` or later; see turns.h. */
void clocks_begin_wait(const Clocks *clocks, Thread *thread);
void clocks_end_wait(Thread *thread);

/* For a new program, which would read the clock in the vDSO without a system call. */
void clocks_hide_vdso(pid_t tid, uint64_t stack, size_t word_size);
