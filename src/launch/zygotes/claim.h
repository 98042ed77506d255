/* A request for a spare. Whoever needs one embeds a Claim and fills in its first part; it then waits in
 * the list of one zygote or pool at a time. */
#pragma once

#include "launch/zygotes/profile.h"
#include "launch/zygotes/spare.h"

typedef struct Claim Claim;

/* Either may be called while the claim is being submitted. The claim is over when it is. */
typedef struct ClaimHandler {
    /* The handler must specialize or discard the spare before it returns. */
    void (*granted)(Claim *claim, Spare *spare);
    void (*denied)(Claim *claim, int code, const Error *error);
} ClaimHandler;

struct Claim {
    const ClaimHandler *handler;
    const Definition *definition; /* NULL for a spare of the keeper */
    const Profile *profile;
    const Profile *fallback; /* takes its place if a shared zygote will not do; or NULL */
    bool patient;            /* waits for a zygote to load */
    bool wants_new_spare;    /* those that wait already may be stuck */
    uint64_t since;          /* no file that changed before this may be run in its old form */

    List link;
    struct Zygote *zygote; /* the one that it waits for; NULL for the keeper */
    bool waited;           /* no spare was ready beforehand */
    unsigned n_tries;
};

static inline bool claim_is_waiting(const Claim *claim) {
    return claim->link.next;
}

/* No callback follows. */
static inline void claim_withdraw(Claim *claim) {
    list_remove(&claim->link);
}

void claim_deny(Claim *claim, int code, const Error *error);
/* Denies it because the keeper is gone. */
void claim_deny_for_keeper(Claim *claim);
