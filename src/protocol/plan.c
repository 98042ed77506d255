#include "protocol/plan.h"

const Field identity_fields[] = {
    FIELD_PLAIN(Identity, uid),
    FIELD_PLAIN(Identity, gid),
    FIELD_ARRAY(Identity, groups, n_groups),
    FIELD_END,
};

const Field context_fields[] = {
    FIELD_PLAIN(Context, umask),
    FIELD_PLAIN(Context, signals_blocked),
    FIELD_PLAIN(Context, signals_ignored),
    FIELD_PLAIN(Context, limits),
    FIELD_PLAIN(Context, nice),
    FIELD_PLAIN(Context, scheduler),
    FIELD_PLAIN(Context, scheduler_priority),
    FIELD_PLAIN(Context, io_priority),
    FIELD_PLAIN(Context, oom_score_adjust),
    FIELD_PLAIN(Context, affinity),
    FIELD_PLAIN(Context, login_uid),
    FIELD_END,
};

const Field isolation_fields[] = {
    FIELD_BOOL(Isolation, private_tmp),       FIELD_BOOL(Isolation, private_network),
    FIELD_PLAIN(Isolation, protect_system),   FIELD_PLAIN(Isolation, protect_home),
    FIELD_PLAIN(Isolation, storage),          FIELD_STRV(Isolation, read_only_paths),
    FIELD_STRV(Isolation, read_write_paths),  FIELD_STRV(Isolation, inaccessible_paths),
    FIELD_STRV(Isolation, bind_paths),        FIELD_STRING(Isolation, apparmor_profile),
    FIELD_STRING(Isolation, selinux_context), FIELD_STRING(Isolation, storage_folder),
    FIELD_STRING(Isolation, hidden_folder),   FIELD_STRV(Isolation, shown_folders),
    FIELD_STRING(Isolation, runtime_folder),  FIELD_END,
};

const Field plan_fields[] = {
    FIELD_PLAIN(Plan, role),
    FIELD_STRING(Plan, path),
    FIELD_STRV(Plan, argv),
    FIELD_STRV(Plan, envp),
    FIELD_STRING(Plan, name),
    FIELD_ARRAY(Plan, fd_numbers, n_fds),
    FIELD_STRING(Plan, cwd),
    FIELD_BOOL(Plan, job_control),
    FIELD_STRING(Plan, cgroup),
    FIELD_RECORD(Plan, identity, identity_fields),
    FIELD_RECORD(Plan, context, context_fields),
    FIELD_PLAIN(Plan, required_limits),
    FIELD_BOOL(Plan, required_nice),
    FIELD_PLAIN(Plan, capabilities),
    FIELD_RECORD(Plan, isolation, isolation_fields),
    FIELD_ARRAY(Plan, filter, n_filter),
    FIELD_BOOL(Plan, filter_logs),
    FIELD_STRV(Plan, command),
    FIELD_PLAIN(Plan, personality),
    FIELD_BOOL(Plan, dry_run),
    FIELD_BOOL(Plan, no_shell),
    FIELD_BOOL(Plan, filter_by_prctl),
    FIELD_STRV(Plan, prelude),
    FIELD_BOOL(Plan, filter_allows_mounts),
    FIELD_BOOL(Plan, is_roots),
    FIELD_END,
};

void plan_done(Plan *plan) {
    record_done(plan_fields, plan);
}

bool fd_numbers_are_valid(const int32_t *numbers, size_t n_numbers) {
    for (size_t i = 0; i < n_numbers; i++) {
        if (numbers[i] < PLAN_FD_REFUSALS || numbers[i] > PLAN_FD_MAX)
            return false;
        for (size_t j = 0; j < i; j++)
            if (numbers[i] == numbers[j])
                return false;
    }
    return true;
}

bool identity_equal(const Identity *a, const Identity *b) {
    return a->uid == b->uid && a->gid == b->gid && a->n_groups == b->n_groups &&
           (a->n_groups == 0 || memcmp(a->groups, b->groups, a->n_groups * sizeof(*a->groups)) == 0);
}

bool identity_equivalent(const Identity *a, const Identity *b) {
    if (a->uid != b->uid || a->gid != b->gid)
        return false;

    for (size_t i = 0, j = 0;; i++, j++) {
        i += i < a->n_groups && a->groups[i] == a->gid;
        j += j < b->n_groups && b->groups[j] == b->gid;
        if (i == a->n_groups || j == b->n_groups)
            return i == a->n_groups && j == b->n_groups;
        if (a->groups[i] != b->groups[j])
            return false;
    }
}

static int compare_ids(const void *a, const void *b) {
    uint32_t left = *(const uint32_t *)a, right = *(const uint32_t *)b;
    return (left > right) - (left < right);
}

void identity_normalize(Identity *identity) {
    if (identity->n_groups == 0)
        return;
    qsort(identity->groups, identity->n_groups, sizeof(*identity->groups), compare_ids);

    size_t kept = 1;
    for (size_t i = 1; i < identity->n_groups; i++)
        if (identity->groups[i] != identity->groups[kept - 1])
            identity->groups[kept++] = identity->groups[i];
    identity->n_groups = kept;
}
