#include "launch/common/quota.h"

#include <assert.h>
#include <inttypes.h>

#include "base/closer.h"
#include "base/hashmap.h"

#define UNCLOSED_FDS_MAX 1024

struct Quotas {
    const Settings *settings;
    Hashmap usage_by_uid;
};

typedef struct Usage {
    uint64_t counts[QUOTA_COUNT];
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

static int charge_amount(Quotas *quotas, uid_t uid, Quota quota, uint64_t amount, Charge *charge,
                         Error *error) {
    const Settings *settings = quotas->settings;
    const struct {
        uint64_t limit;
        const char *things, *key;
    } rows[QUOTA_COUNT] = {
        [QUOTA_CONNECTIONS] = { settings->connections_max, "connections", "ConnectionsMax" },
        [QUOTA_PENDING] = { settings->pending_max, "launches under way", "PendingLaunchesMax" },
        [QUOTA_PROCESSES] = { settings->processes_max, "processes", "ProcessesMax" },
        [QUOTA_LARGE_REQUESTS] = { settings->large_requests_max, "large requests under way",
                                   "LargeRequestsMax" },
        [QUOTA_OUTPUTS] = { settings->processes_max, "pipes for programs' output", "ProcessesMax" },
        [QUOTA_BYTES] = { settings->request_bytes_max, "bytes for pending requests", "RequestBytesMax" },
    };

    assert(!charge->quotas);
    if (uid == 0)
        return 0;

    Usage *usage = hashmap_get(&quotas->usage_by_uid, uid);
    if ((usage ? usage->counts[quota] : 0) + amount > rows[quota].limit)
        return error_set(error, EDQUOT,
                         "uid %u has reached its quota of %" PRIu64 " %s; see %s= in zygoted.conf",
                         (unsigned)uid, rows[quota].limit, rows[quota].things, rows[quota].key);
    if (!usage &&
        (!(usage = calloc(1, sizeof(*usage))) || hashmap_put(&quotas->usage_by_uid, uid, usage) < 0)) {
        free(usage);
        return error_set_oom(error);
    }
    usage->counts[quota] += amount;
    *charge = (Charge){ quotas, uid, quota, amount };
    return 0;
}

int quotas_charge(Quotas *quotas, uid_t uid, Quota quota, Charge *charge, Error *error) {
    if (uid != 0 && quota == QUOTA_CONNECTIONS && closer_backlog(uid) > UNCLOSED_FDS_MAX)
        return error_set(
            error, EDQUOT,
            "uid %u has passed descriptors that cannot be closed yet, as on a file system that does "
            "not answer",
            (unsigned)uid);
    return charge_amount(quotas, uid, quota, 1, charge, error);
}

int quotas_charge_bytes(Quotas *quotas, uid_t uid, size_t cost, Charge *charge, Error *error) {
    return charge_amount(quotas, uid, QUOTA_BYTES, MAX(cost, 1U), charge, error);
}

void charge_release(Charge *charge) {
    Charge held = charge_take(charge);
    if (!held.quotas)
        return;

    Usage *usage = hashmap_get(&held.quotas->usage_by_uid, held.uid);
    assert(usage && usage->counts[held.quota] >= held.amount);
    usage->counts[held.quota] -= held.amount;
    if (memcmp(usage, &(Usage){}, sizeof(*usage)) == 0)
        free(hashmap_remove(&held.quotas->usage_by_uid, held.uid));
}
