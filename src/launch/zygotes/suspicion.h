/* A zygote is replaced when one of its files changes. If a more confined program of its user made the change,
 * the replacement would run that program's code in a wider sandbox, though no launch has asked for one. So a
 * zygote that has been beside such a program is under suspicion, and is loaded again only for a launch.
 *
 * This object remembers, for zygotes that start later, in which sandboxes each user's programs may be
 * running. */
#pragma once

#include "base/hashmap.h"
#include "launch/processes/process-table.h"
#include "launch/zygotes/profile.h"

/* A zeroed one is empty. */
typedef struct Suspicion {
    List users;
    Hashmap by_uid;
    char **withheld;
    bool has_failed; /* for lack of memory, so all are suspect */
} Suspicion;

void suspicion_done(Suspicion *suspicion);

/* Call it once the program is in the table. */
void suspicion_note_program(Suspicion *suspicion, const Profile *program, const ProcessTable *table);

/* Whether a program with this uid and sandbox puts the zygote under suspicion. */
bool suspicion_arises(const Profile *zygote, uid_t uid, const Enclosure *program, Policies *policies);
/* The same for any program that may be running. */
bool suspicion_covers(Suspicion *suspicion, const Profile *zygote, const ProcessTable *table,
                      Policies *policies);

/* A definition with Start=eager whose zygote was not replaced must not get one from the next reload either.
 */
void suspicion_withhold(Suspicion *suspicion, const char *name);
bool suspicion_withholds(const Suspicion *suspicion, const char *name);
/* For `zygotectl restart`. */
void suspicion_release(Suspicion *suspicion, const char *name);
