/* Gives a fork its own values in the places where its zygote's load has kept the time, the pid or the
 * arguments. The observer has found those; see observer/pairing.h. */
#pragma once

#include "base/error.h"
#include "observer/pairing.h"

/* Before the comparison: says where libc's generator is, if the load has seeded that. */
void renewals_describe_generator(Pairing *pairing);
/* After it. */
int renewals_take(const Pairing *result);

/* Fails with -ESTALE if what the load may have kept of the date no longer holds. */
int renewals_check_period(Error *error);
/* Call it last before the program starts. It makes only such system calls as the load has made. */
void renewals_apply(int argc, char **argv, char **envp);

/* The value of a subject before SUBJECT_PID. */
uint64_t renewals_find_argument(Subject subject, int argc, char **argv, char **envp);
