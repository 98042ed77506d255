#include "launch/zygotes/enclosure.h"

#include <sys/stat.h>

#include "base/text.h"
#include "sandbox/isolation.h"

const Field enclosure_fields[] = {
    FIELD_RECORD(Enclosure, isolation, isolation_fields),
    FIELD_PLAIN(Enclosure, capabilities),
    FIELD_STRING(Enclosure, policy),
    FIELD_BOOL(Enclosure, logs_only),
    FIELD_END,
};

Enclosure enclosure_of(const Sandbox *sandbox) {
    return (Enclosure){
        .isolation = sandbox->isolation,
        .capabilities = sandbox->capabilities,
        .policy = streq_null(sandbox->syscall_policy, "default") ? NULL : sandbox->syscall_policy,
        .logs_only = sandbox->syscall_log_only,
    };
}

int isolation_add_storage(Isolation *isolation, const Configuration *configuration, char **ret_storage) {
    if (isolation->storage == STORAGE_UNSET)
        return 0;

    const char *configured = configuration_settings(configuration)->storage_folder;
    char *storage = configured ? strdup(configured)
                               : text_format("%s/storage", configuration_folders(configuration)->state);
    if (!storage)
        return -ENOMEM;
    /* Open to all, like /tmp, so that the key alone decides who can write. */
    if (!configured && mkdir(storage, 0700) == 0)
        (void)chmod(storage, 01777);
    isolation->storage_folder = *ret_storage = storage;
    return 0;
}

/* By their encodings, so that no second list of keys can leave one out. */
static bool same_isolation(const Isolation *a, const Isolation *b) {
    _cleanup_(buffer_done) Buffer first = {}, second = {};

    record_encode(isolation_fields, a, &first);
    record_encode(isolation_fields, b, &second);
    return !first.failed && !second.failed && first.size == second.size &&
           (first.size == 0 || memcmp(first.data, second.data, first.size) == 0);
}

bool enclosure_equal(const Enclosure *a, const Enclosure *b) {
    return a->capabilities == b->capabilities && a->logs_only == b->logs_only &&
           streq_null(a->policy, b->policy) && same_isolation(&a->isolation, &b->isolation);
}

bool enclosure_is_within(const Enclosure *inner, const Enclosure *outer, Policies *policies) {
    return !(inner->capabilities & ~outer->capabilities) &&
           (outer->logs_only ||
            (!inner->logs_only && policies_is_within(policies, inner->policy, outer->policy, NULL) > 0)) &&
           (same_isolation(&outer->isolation, &(Isolation){}) ||
            same_isolation(&outer->isolation, &inner->isolation));
}

int enclosure_get_filter(const Enclosure *enclosure, Policies *policies, const Filter **ret, Error *error) {
    Refusal refusal = enclosure->logs_only                             ? REFUSAL_LOG_ONLY
                      : isolation_is_per_launch(&enclosure->isolation) ? REFUSAL_BY_WARDEN
                                                                       : REFUSAL_BY_LISTENER;
    return policies_get(policies, enclosure->policy, refusal, ret, error);
}
