#include "config/sandbox-compare.h"

#include "base/strv.h"

#define WEIGHT_DEFAULT 100

#define BEFORE(type) (*(type const *)change->before)
#define AFTER(type) (*(type const *)change->after)

bool if_turned_on(const SandboxChange *change) {
    return !BEFORE(bool) && AFTER(bool);
}

bool if_turned_off(const SandboxChange *change) {
    return BEFORE(bool) && !AFTER(bool);
}

bool if_level_falls(const SandboxChange *change) {
    return AFTER(uint32_t) < BEFORE(uint32_t);
}

bool if_bit_added(const SandboxChange *change) {
    return (AFTER(uint64_t) & ~BEFORE(uint64_t)) != 0;
}

bool if_bound_rises(const SandboxChange *change) {
    return (AFTER(uint64_t) ?: UINT64_MAX) > (BEFORE(uint64_t) ?: UINT64_MAX);
}

/* A weight only ranks a user's launches among themselves, so it is free unless the base has set it. */
bool if_weight_rises(const SandboxChange *change) {
    return BEFORE(uint64_t) != 0 && (AFTER(uint64_t) ?: WEIGHT_DEFAULT) > BEFORE(uint64_t);
}

bool if_text_differs(const SandboxChange *change) {
    return !streq_null(BEFORE(char *), AFTER(char *));
}

static bool contains_all(char *const *list, char *const *items) {
    STRV_FOREACH(item, items)
        if (!strv_contains(list, *item))
            return false;
    return true;
}

bool if_item_removed(const SandboxChange *change) {
    return !contains_all(AFTER(char **), BEFORE(char **));
}

bool if_mount_added(const SandboxChange *change) {
    return change->mounts_matter && !contains_all(BEFORE(char **), AFTER(char **));
}

/* "norbind" uncovers what a mount hides, which the kernel lets no user do. */
bool if_binds_differ(const SandboxChange *change) {
    return (change->mounts_matter || strv_contains(AFTER(char **), "norbind")) &&
           !strv_equal(BEFORE(char **), AFTER(char **));
}

bool if_storage_opens(const SandboxChange *change) {
    uint32_t before = BEFORE(uint32_t), after = AFTER(uint32_t);
    bool appears = before == STORAGE_UNSET && (after == STORAGE_WRITE || after == STORAGE_READ);
    return after < before || (change->mounts_matter && appears);
}

static bool limit_is_set(const Sandbox *sandbox, const Limit *limit) {
    return sandbox->limits_set & 1U << (limit - sandbox->limits);
}

/* Only the hard limit binds: a program may raise the soft one to it. */
bool if_limit_rises(const SandboxChange *change) {
    const Limit *before = change->before, *after = change->after;
    return limit_is_set(change->base, before) &&
           (limit_is_set(change->asked, after) ? after->hard : LIMIT_INFINITY) > before->hard;
}

bool if_nice_falls(const SandboxChange *change) {
    return change->base->nice_set && (!change->asked->nice_set || AFTER(int32_t) < BEFORE(int32_t));
}

/* What a program leaves running stays confined, so the two keys are free unless the base has set one. */
bool if_stop_timeout_rises(const SandboxChange *change) {
    const Sandbox *base = change->base;
    return (base->kill_mode != KILL_MODE_UNSET || base->stop_timeout_usec != 0) &&
           sandbox_stop_timeout(change->asked) > sandbox_stop_timeout(base);
}

bool if_kill_mode_spares(const SandboxChange *change) {
    return (BEFORE(uint32_t) == KILL_MODE_CONTROL_GROUP && AFTER(uint32_t) == KILL_MODE_UNSET) ||
           (AFTER(uint32_t) == KILL_MODE_PROCESS && if_stop_timeout_rises(change));
}

bool left_to_launcher(const SandboxChange *change) {
    return false;
}

bool exceeds_if_any_bit(const Sandbox *sandbox, const void *member, const Context *caller) {
    return *(const uint64_t *)member != 0;
}

bool exceeds_if_any_text(const Sandbox *sandbox, const void *member, const Context *caller) {
    return *(char *const *)member != NULL;
}

bool exceeds_limit(const Sandbox *sandbox, const void *member, const Context *caller) {
    const Limit *limit = member;
    return limit_is_set(sandbox, limit) && limit->hard > caller->limits[limit - sandbox->limits].hard;
}

bool exceeds_nice(const Sandbox *sandbox, const void *member, const Context *caller) {
    return sandbox->nice_set && sandbox->nice < caller->nice;
}
