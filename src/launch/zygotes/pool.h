/* The spares of one zygote, or of the keeper, and the claims that wait for them. A spare sits in its user's
 * cgroup, so there is a pool for each user. */
#pragma once

#include "base/hashmap.h"
#include "launch/zygotes/claim.h"

typedef struct Pools Pools;

/* `without_spares` is the set of users for whom nothing is forked ahead of time. If `parent` is the
 * subreaper, the pool of a user other than ours is freed once it has been unused for a while. */
Pools *pools_new(ProcessTable *table, ProcessParent *parent, const Hashmap *without_spares);
/* They must be closed. */
Pools *pools_free(Pools *pools);

/* From now on, spares are asked for on this socket. */
void pools_open(Pools *pools, Channel *control);
/* Drops the spares that nobody waits for. */
void pools_drain(Pools *pools);
/* The same, and from now on forks are made only for the claims that already wait. */
void pools_stop(Pools *pools);
/* Drops all spares, and moves the claims that wait to the list. */
void pools_close(Pools *pools, List *claims);

/* How many spares each pool keeps, from its next refill on. */
void pools_set_size(Pools *pools, unsigned size);

void pools_enqueue(Pools *pools, Claim *claim);
void pools_refill(Pools *pools, uid_t owner);
/* Replaces each spare, without a moment in which there are fewer. Call it at most once. */
void pools_renew(Pools *pools);
/* After a change to `without_spares`. */
void pools_resize(Pools *pools, uid_t owner);

/* A spare has started its program, and that has ended. One of the two refills the pool. */
void pools_on_start(Pools *pools, uid_t owner);
void pools_on_end(Pools *pools, uid_t owner);

unsigned pools_count_ready(const Pools *pools);
/* When a spare was last granted, or 0. */
uint64_t pools_last_grant(const Pools *pools);
