/* zygoted's side of one zygote. It is delayed, starting, ready, and then retired or failed. Only the event
 * loop frees one, through its timer, so a pointer to it stays valid within any call that changes its state.
 */
#pragma once

#include "launch/common/configuration.h"
#include "launch/zygotes/keeper.h"
#include "launch/zygotes/suspicion.h"

typedef struct Zygote Zygote;

typedef enum ZygoteState {
    ZYGOTE_STATE_DELAYED, /* a replacement, which waits for files to stop changing */
    ZYGOTE_STATE_STARTING,
    ZYGOTE_STATE_READY,
    ZYGOTE_STATE_RETIRED, /* stays for its children */
    ZYGOTE_STATE_FAILED,  /* stays for the reason */
} ZygoteState;

/* What the owner of zygotes lends them. It must outlive them all. */
typedef struct ZygoteOwner {
    ProcessTable *table;
    const Configuration *configuration;
    const KeeperInfo *keeper;
    const Hashmap *without_spares;
    /* Finds a zygote, or the keeper, for a claim. */
    void (*submit)(struct ZygoteOwner *owner, Claim *claim);
    List zygotes;
    Suspicion suspicion;
} ZygoteOwner;

/* The oldest comes first; start with NULL. */
Zygote *zygote_next(const ZygoteOwner *owner, const Zygote *previous);
#define ZYGOTE_FOREACH(zygote, owner) for (Zygote *zygote = NULL; (zygote = zygote_next(owner, zygote));)

/* `traits`, which may be NULL, are what its preload is expected to look at. It starts after `delay`, or when
 * a claim needs it. */
int zygote_new(ZygoteOwner *owner, const Definition *definition, const Profile *wish, const Traits *traits,
               uint64_t delay, Zygote **ret);
/* Kills it. Its children go on, and claims are dropped without a callback. */
void zygote_free(Zygote *zygote);

/* Returns the zygote that forked a process, or NULL if that was the keeper or is gone. */
Zygote *zygote_of_child(const Process *process);

ZygoteState zygote_state(const Zygote *zygote);
const Definition *zygote_definition(const Zygote *zygote);
/* What it was started with. */
const Profile *zygote_profile(const Zygote *zygote);
const Traits *zygote_traits(const Zygote *zygote);
/* NULL while there is none. */
Process *zygote_process(const Zygote *zygote);
Pools *zygote_pools(const Zygote *zygote);
/* Why it has failed, why it is loading again, or which launches it cannot serve; else empty. */
const char *zygote_problem(const Zygote *zygote);
uint64_t zygote_last_used(const Zygote *zygote);
/* Whether claims wait for it to load, or to check its files. */
bool zygote_is_awaited(const Zygote *zygote);
/* Whether its system call policy is still what the files say. */
bool zygote_has_current_filter(const Zygote *zygote);
/* Counts the children that run something, which excludes spares. */
unsigned zygote_count_children(const Zygote *zygote);
uint64_t zygote_count_forked(const Zygote *zygote);
/* Roughly the CPU time that a direct run would need to load what it and its ancestors have. */
uint64_t zygote_load_usec(const Zygote *zygote);

/* Queues a claim that fits the zygote, and starts the zygote if need be. On failure the claim is still the
 * caller's. `difference`, which may be NULL, tells why no older zygote would do. */
int zygote_take_claim(Zygote *zygote, Claim *claim, const char *difference, Error *error);

/* A program has started from one of its spares. */
void zygote_note_fork(Zygote *zygote);
/* Any program is about to start; see suspicion.h. */
void zygote_note_program(Zygote *zygote, const Profile *program);
/* One of its spares has found that these matter too. */
int zygote_add_traits(Zygote *zygote, const Traits *traits);
/* A spare could not be had, or failed before it had looked at its launch. Unless that was for a shortage, the
 * zygote is marked as failed from the event loop. */
void zygote_note_broken(Zygote *zygote, int code, const Error *error);
/* For a new version of its definition, for which definition_same_zygote() holds. */
void zygote_update_definition(Zygote *zygote, Definition *definition);

/* Retires it and starts a successor, whether it has been used or not. */
void zygote_restart(Zygote *zygote);
/* With `replace`, a successor is started unless several in a row went unused. */
void zygote_retire(Zygote *zygote, bool replace, const char *format, ...) _printf_(3, 4);
