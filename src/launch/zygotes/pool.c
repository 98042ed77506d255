#include "launch/zygotes/pool.h"

#include <assert.h>
#include <unistd.h>

#include "base/log.h"
#include "base/timer.h"

#define FORK_TRIES_MAX 3
#define EXTRA_MAX 6U
/* How long after the last launch the extra spares go, and how long until a user's pool at the keeper does. */
#define BURST_USEC (5 * USEC_PER_SEC)
#define VISIT_USEC (600 * USEC_PER_SEC)
#define REFILL_DELAY_USEC (50 * USEC_PER_MSEC)

struct Pools {
    ProcessTable *table;
    ProcessParent *parent;
    const Hashmap *without_spares;
    Channel *control; /* NULL while they are closed */
    bool is_serving;
    unsigned size;
    uint64_t last_grant;
    List pools;
};

typedef struct Pool {
    Pools *pools;
    List link;
    uid_t owner;
    bool expires;
    List slots; /* with spares that are ready or on their way */
    List claims;
    uint64_t last_used;
    unsigned n_extra; /* beyond what is configured, while launches come faster than spares */
    sd_event_source *timer;
    sd_event_source *refill_timer; /* while a refill is put off */
} Pool;

typedef struct Slot {
    Pool *pool;
    List link;
    Spare *spare;
    bool is_ready;
    bool is_outdated; /* it serves until a newer one is ready */
} Slot;

static void dispatch(Pool *pool);

/* Returns the spare. */
static Spare *slot_free(Slot *slot) {
    Spare *spare = slot->spare;
    list_remove(&slot->link);
    free(slot);
    return spare;
}

static void on_spare_ready(void *userdata) {
    Slot *slot = userdata;
    Pool *pool = slot->pool;
    Slot *oldest = LIST_FIRST(&pool->slots, Slot, link);

    slot->is_ready = true;
    if (oldest->is_outdated && !slot->is_outdated)
        spare_discard(slot_free(oldest));
    dispatch(pool);
}

static void on_spare_failed(void *userdata, const SpareFailure *failure) {
    Slot *slot = userdata;
    Pool *pool = slot->pool;
    bool was_ready = slot->is_ready;

    slot_free(slot);
    if (was_ready)
        return;

    Error error;
    int r = spare_failure_explain(failure, &error);

    /* A spare that merely died may have gone with its zygote. */
    Claim *claim = LIST_FIRST(&pool->claims, Claim, link);
    if (claim && (failure->step || ++claim->n_tries > FORK_TRIES_MAX))
        claim_deny(claim, r, &error);
    else
        log_debug("A spare was lost: %s", error.message);
    dispatch(pool);
}

static int add_spare(Pool *pool, Error *error) {
    static const SpareHandler handler = { .ready = on_spare_ready, .failed = on_spare_failed };
    const Pools *pools = pool->pools;

    Slot *slot = malloc(sizeof(*slot));
    if (!slot)
        return error_set_oom(error);
    *slot = (Slot){ .pool = pool };

    int r = spare_new(pools->table, pools->parent, pools->control, pool->owner, &handler, slot, &slot->spare,
                      error);
    if (r < 0) {
        free(slot);
        return r;
    }
    list_append(&pool->slots, &slot->link);
    return 0;
}

static Slot *first_ready(const Pool *pool) {
    LIST_FOREACH(Slot, slot, &pool->slots, link)
        if (slot->is_ready)
            return slot;
    return NULL;
}

/* Leaves `kept` spares, besides those that someone waits for. */
static void trim(Pool *pool, size_t kept) {
    for (size_t n = list_length(&pool->slots), needed = kept + list_length(&pool->claims); n > needed; n--)
        spare_discard(slot_free(CONTAINER_OF(pool->slots.previous, Slot, link)));
}

static void dispatch(Pool *pool) {
    Claim *claim;
    Slot *slot;

    while ((claim = LIST_FIRST(&pool->claims, Claim, link)) && (slot = first_ready(pool))) {
        claim_withdraw(claim);
        pool->pools->last_grant = clock_now();
        claim->handler->granted(claim, slot_free(slot));
    }

    while (list_length(&pool->slots) < list_length(&pool->claims)) {
        Error error;
        int r = add_spare(pool, &error);
        /* The control socket is about to show that the zygote has died, which moves the claims on. */
        if (r == -EPIPE || r == -ECONNRESET || r == -ENOTCONN)
            break;
        if (r < 0)
            claim_deny(CONTAINER_OF(pool->claims.previous, Claim, link), r, &error);
    }
    if (!pool->pools->is_serving)
        trim(pool, 0);
}

static Pool *pool_find(const Pools *pools, uid_t owner) {
    LIST_FOREACH(Pool, pool, &pools->pools, link)
        if (pool->owner == owner)
            return pool;
    return NULL;
}

static Pool *pool_get(Pools *pools, uid_t owner) {
    Pool *pool = pool_find(pools, owner);
    if (pool)
        return pool;

    pool = malloc(sizeof(*pool));
    if (!pool)
        return NULL;
    *pool = (Pool){
        .pools = pools,
        .owner = owner,
        .expires = pools->parent->is_subreaper && owner != geteuid(),
        .last_used = clock_now(),
    };
    list_append(&pools->pools, &pool->link);
    return pool;
}

static void pool_free(Pool *pool) {
    assert(list_is_empty(&pool->claims));
    trim(pool, 0);
    list_remove(&pool->link);
    sd_event_source_disable_unref(pool->timer);
    sd_event_source_disable_unref(pool->refill_timer);
    free(pool);
}

static int on_timer(sd_event_source *source, uint64_t deadline, void *userdata);

static void arm(Pool *pool) {
    if (pool->n_extra > 0 || pool->expires)
        (void)timer_set(process_table_options(pool->pools->table)->event, &pool->timer,
                        pool->last_used + (pool->n_extra > 0 ? BURST_USEC : VISIT_USEC), on_timer, pool);
}

static int on_timer(sd_event_source *source, uint64_t deadline, void *userdata) {
    Pool *pool = userdata;

    if (pool->n_extra == 0 && pool->expires && list_is_empty(&pool->claims)) {
        pool_free(pool);
        return 0;
    }
    pool->n_extra = 0;
    pool->last_used = clock_now();
    trim(pool, pool->pools->size);
    arm(pool);
    return 0;
}

Pools *pools_new(ProcessTable *table, ProcessParent *parent, const Hashmap *without_spares) {
    Pools *pools = malloc(sizeof(*pools));
    if (pools)
        *pools = (Pools){ table, parent, without_spares };
    return pools;
}

Pools *pools_free(Pools *pools) {
    assert(!pools || list_is_empty(&pools->pools));
    free(pools);
    return NULL;
}

void pools_open(Pools *pools, Channel *control) {
    pools->control = control;
    pools->is_serving = true;
}

void pools_drain(Pools *pools) {
    LIST_FOREACH(Pool, pool, &pools->pools, link) {
        pool->refill_timer = sd_event_source_disable_unref(pool->refill_timer);
        trim(pool, 0);
    }
}

void pools_stop(Pools *pools) {
    pools->is_serving = false;
    pools_drain(pools);
}

void pools_close(Pools *pools, List *claims) {
    pools->is_serving = false;
    pools->control = NULL;
    LIST_FOREACH(Pool, pool, &pools->pools, link) {
        LIST_FOREACH(Claim, claim, &pool->claims, link)
            list_append(claims, &claim->link);
        pool_free(pool);
    }
}

void pools_set_size(Pools *pools, unsigned size) {
    pools->size = size;
}

void pools_enqueue(Pools *pools, Claim *claim) {
    assert(pools->is_serving);

    Pool *pool = pool_get(pools, claim->profile->owner);
    if (!pool) {
        claim_deny(claim, -ENOMEM, &(Error){ .message = "out of memory" });
        return;
    }

    if (claim->wants_new_spare)
        trim(pool, 0);

    bool has_ready = first_ready(pool);
    claim->waited |= !has_ready;
    if (!has_ready && !list_is_empty(&pool->slots) && pools->size > 0)
        pool->n_extra = MIN(pool->n_extra + 1, EXTRA_MAX);
    pool->last_used = clock_now();
    arm(pool);
    list_append(&pool->claims, &claim->link);
    dispatch(pool);
}

void pools_refill(Pools *pools, uid_t owner) {
    Pool *pool = pools->is_serving ? pool_get(pools, owner) : NULL;
    if (pool)
        pool->refill_timer = sd_event_source_disable_unref(pool->refill_timer);
    if (!pool || hashmap_get(pools->without_spares, owner))
        return;
    arm(pool);

    size_t wanted = (pools->size > 0 ? pools->size + pool->n_extra : 0) + list_length(&pool->claims);
    for (size_t n = list_length(&pool->slots); n < wanted && add_spare(pool, NULL) >= 0; n++)
        ;
}

void pools_renew(Pools *pools) {
    LIST_FOREACH(Pool, pool, &pools->pools, link)
        for (size_t n = pools->is_serving && pools->size > 0 ? list_length(&pool->slots) : 0; n > 0; n--) {
            Slot *slot = LIST_FIRST(&pool->slots, Slot, link);
            while (slot->is_outdated)
                slot = CONTAINER_OF(slot->link.next, Slot, link);
            if (add_spare(pool, NULL) < 0)
                break;
            slot->is_outdated = true;
        }
}

void pools_resize(Pools *pools, uid_t owner) {
    Pool *pool = pool_find(pools, owner);
    if (pool && hashmap_get(pools->without_spares, owner))
        trim(pool, 0);
    else if (pool)
        pools_refill(pools, owner);
}

static int on_refill_timer(sd_event_source *source, uint64_t deadline, void *userdata) {
    const Pool *pool = userdata;
    pools_refill(pool->pools, pool->owner);
    return 0;
}

void pools_on_start(Pools *pools, uid_t owner) {
    Pool *pool = pool_find(pools, owner);
    /* A fork slows its siblings down, and keeps the zygote from reporting their end. A short program is
     * waited for, unless launches overlap or the next would find no spare. */
    if (!pool || pool->refill_timer || !first_ready(pool) ||
        timer_set(process_table_options(pools->table)->event, &pool->refill_timer,
                  clock_now() + REFILL_DELAY_USEC, on_refill_timer, pool) < 0)
        pools_refill(pools, owner);
}

void pools_on_end(Pools *pools, uid_t owner) {
    const Pool *pool = pool_find(pools, owner);
    if (pool && pool->refill_timer)
        pools_refill(pools, owner);
}

unsigned pools_count_ready(const Pools *pools) {
    unsigned n_ready = 0;
    LIST_FOREACH(Pool, pool, &pools->pools, link)
        LIST_FOREACH(Slot, slot, &pool->slots, link)
            n_ready += slot->is_ready;
    return n_ready;
}

uint64_t pools_last_grant(const Pools *pools) {
    return pools->last_grant;
}
