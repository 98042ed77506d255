/* Counts how the launches of each definition have gone since zygoted started, for `zygotectl zygotes`. Each
 * user has counts of their own, since a reason may quote that user's paths. Without memory, a launch is not
 * counted. */
#pragma once

#include "launch/zygotes/zygote-info.h"

typedef struct Tally Tally;

Tally *tally_new(void);
Tally *tally_free(Tally *tally);

void tally_add_fork(Tally *tally, const char *definition, uid_t user, uint64_t saved_usec);
/* For a launch that was not forked, though it did not ask for that. With `ran_directly`, the caller was
 * refused and has run the program itself. */
void tally_add_miss(Tally *tally, const char *definition, uid_t user, const char *reason, bool ran_directly);
/* Forgets the definitions that are gone. */
void tally_prune(Tally *tally, const Definitions *definitions);

/* For one user, or for all with NULL. The reason is valid until the next change. */
LaunchCounts tally_sum(const Tally *tally, const char *definition, const uid_t *user);
