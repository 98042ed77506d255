/* How much of the service each user holds. Root has no quota.
 *
 * Whoever holds something for a user embeds a Charge, and releases it in its destructor. Releasing one that
 * was never made, or was already released, does nothing. So no path can release twice. */
#pragma once

#include <sys/types.h>

#include "config/settings.h"

/* A request with more than either counts as large. */
#define SMALL_REQUEST_SIZE ((size_t)256 * 1024)
#define SMALL_REQUEST_FDS 32

typedef enum Quota {
    QUOTA_CONNECTIONS,
    QUOTA_PENDING,
    QUOTA_PROCESSES,
    QUOTA_LARGE_REQUESTS,
    QUOTA_COUNT,
} Quota;

typedef struct Quotas Quotas;

/* A zeroed Charge holds nothing. */
typedef struct Charge {
    Quotas *quotas;
    uid_t uid;
    Quota quota;
} Charge;

/* The limits are read from `settings` at each charge. */
Quotas *quotas_new(const Settings *settings);
/* Every charge must have been released. */
Quotas *quotas_free(Quotas *quotas);

/* `charge` must hold nothing. Returns -EDQUOT, naming the setting, if the user has used up the quota. */
int quotas_charge(Quotas *quotas, uid_t uid, Quota quota, Charge *charge, Error *error);
void charge_release(Charge *charge);

/* Hands a charge over, and leaves an empty one behind. */
static inline Charge charge_take(Charge *charge) {
    Charge taken = *charge;
    *charge = (Charge){};
    return taken;
}
