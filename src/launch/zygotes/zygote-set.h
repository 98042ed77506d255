/* All zygotes: finds the one for a claim or starts one, and keeps them in step with the definitions. */
#pragma once

#include "launch/zygotes/tally.h"
#include "launch/zygotes/zygote.h"

typedef struct ZygoteSet ZygoteSet;

ZygoteSet *zygote_set_new(ProcessTable *table, const Configuration *configuration, Keeper *keeper,
                          const Hashmap *without_spares);
/* Kills every zygote. */
ZygoteSet *zygote_set_free(ZygoteSet *set);

/* The claim's handler is called, perhaps before this returns, unless the claim is withdrawn. */
void zygote_set_submit(ZygoteSet *set, Claim *claim);

const Configuration *zygote_set_configuration(const ZygoteSet *set);

/* Whether the definition is current, is usable and has no zygote of that kind. */
bool zygote_set_lacks(const ZygoteSet *set, const Definition *definition, bool shared);
/* Starts a zygote that no claim waits for. */
int zygote_set_start(ZygoteSet *set, const Definition *definition, const Profile *wish, Error *error);

/* To be called when the definitions have been read again. */
void zygote_set_update(ZygoteSet *set);
/* To be called before a registered program starts; see suspicion.h. */
void zygote_set_note_program(ZygoteSet *set, const Profile *program);
void zygote_set_retire_all(ZygoteSet *set, const char *reason);
/* Retires the zygotes that were started for a ChildZygote of this name. */
void zygote_set_retire_child(ZygoteSet *set, const char *name);
/* Drops the spares, the keeper's too, and retires the zygotes that have no children. */
void zygote_set_shed(ZygoteSet *set);
/* After a change to `without_spares`. */
void zygote_set_resize_pools(ZygoteSet *set, uid_t owner);

/* Retires the zygotes of a definition. With `replace`, each is loaded again. */
void zygote_set_stop(ZygoteSet *set, const char *name, bool replace);

Tally *zygote_set_tally(const ZygoteSet *set);
/* Visits the zygotes of one user, or all with NULL, and then the definitions that were not among them. */
int zygote_set_list(const ZygoteSet *set, const uid_t *owner, ZygoteVisitor visit, void *userdata);
