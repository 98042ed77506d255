#include "launch/common/quota.h"

#include <assert.h>

#include "base/hashmap.h"

struct Quotas {
    const Settings *settings;
    Hashmap usage_by_uid;
};

typedef struct Usage {
    unsigned counts[QUOTA_COUNT];
} Usage;

Quotas *quotas_new(const Settings *settings) {
    Quotas *quotas = malloc(sizeof(*quotas));
    if (quotas)
        *quotas = (Quotas){ .settings = settings };
    return quotas;
}

Quotas *quotas_free(Quotas *quotas) {
    if (!quotas)
        return NULL;

    assert(quotas->usage_by_uid.size == 0);
    hashmap_done(&quotas->usage_by_uid);
    free(quotas);
    return NULL;
}

int quotas_charge(Quotas *quotas, uid_t uid, Quota quota, Charge *charge, Error *error) {
    const Settings *settings = quotas->settings;
    const struct {
        unsigned limit;
        const char *things, *key;
    } rows[QUOTA_COUNT] = {
        [QUOTA_CONNECTIONS] = { settings->connections_max, "connections", "ConnectionsMax" },
        [QUOTA_PENDING] = { settings->pending_max, "launches under way", "PendingLaunchesMax" },
        [QUOTA_PROCESSES] = { settings->processes_max, "processes", "ProcessesMax" },
        [QUOTA_LARGE_REQUESTS] = { settings->large_requests_max, "large requests under way",
                                   "LargeRequestsMax" },
    };

    assert(!charge->quotas);
    if (uid == 0)
        return 0;

    Usage *usage = hashmap_get(&quotas->usage_by_uid, uid);
    if ((usage ? usage->counts[quota] : 0) >= rows[quota].limit)
        return error_set(error, EDQUOT, "uid %u has reached its quota of %u %s; see %s= in zygoted.conf",
                         (unsigned)uid, rows[quota].limit, rows[quota].things, rows[quota].key);
    if (!usage &&
        (!(usage = calloc(1, sizeof(*usage))) || hashmap_put(&quotas->usage_by_uid, uid, usage) < 0)) {
        free(usage);
        return error_set_oom(error);
    }
    usage->counts[quota]++;
    *charge = (Charge){ quotas, uid, quota };
    return 0;
}

void charge_release(Charge *charge) {
    Charge held = charge_take(charge);
    if (!held.quotas)
        return;

    Usage *usage = hashmap_get(&held.quotas->usage_by_uid, held.uid);
    assert(usage && usage->counts[held.quota] > 0);
    usage->counts[held.quota]--;
    if (memcmp(usage, &(Usage){}, sizeof(*usage)) == 0)
        free(hashmap_remove(&held.quotas->usage_by_uid, held.uid));
}
