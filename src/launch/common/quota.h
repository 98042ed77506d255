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

/* What a request takes in memory: it is held as it came and decoded, where each string is an allocation. */
static inline size_t request_cost(size_t size, size_t n_strings) {
    return 2 * size + 40 * n_strings;
}

typedef enum Quota {
    QUOTA_CONNECTIONS,
    QUOTA_PENDING,
    QUOTA_PROCESSES,
    QUOTA_LARGE_REQUESTS,
    QUOTA_OUTPUTS,
    QUOTA_BYTES,
    QUOTA_COUNT,
} Quota;

typedef struct Quotas Quotas;

/* A zeroed Charge holds nothing. */
typedef struct Charge {
    Quotas *quotas;
    uid_t uid;
    Quota quota;
    uint64_t amount;
} Charge;

/* The limits are read from `settings` at each charge. */
Quotas *quotas_new(const Settings *settings);
/* Every charge must have been released. */
Quotas *quotas_free(Quotas *quotas);

/* `charge` must hold nothing. Returns -EDQUOT, naming the setting, if the user has used up the quota. */
int quotas_charge(Quotas *quotas, uid_t uid, Quota quota, Charge *charge, Error *error);
int quotas_charge_bytes(Quotas *quotas, uid_t uid, size_t cost, Charge *charge, Error *error);
void charge_release(Charge *charge);

/* Hands a charge over, and leaves an empty one behind. */
static inline Charge charge_take(Charge *charge) {
    Charge taken = *charge;
    *charge = (Charge){};
    return taken;
}
