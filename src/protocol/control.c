#include "protocol/control.h"

const Field keeper_hello_fields[] = {
    FIELD_PLAIN(KeeperHello, pid),
    FIELD_PLAIN(KeeperHello, view.parts),
    FIELD_STRING(KeeperHello, cgroup),
    FIELD_STRING(KeeperHello, cgroup_problem),
    FIELD_RETIRED,
    FIELD_BOOL(KeeperHello, wants_no_cgroup),
    FIELD_BOOL(KeeperHello, lacks_seccomp),
    FIELD_PLAIN(KeeperHello, view.more_parts),
    FIELD_END,
};

const Field keeper_deadlines_fields[] = {
    FIELD_STRV(KeeperDeadlines, cgroups),
    FIELD_ARRAY(KeeperDeadlines, usecs, n_usecs),
    FIELD_END,
};

const Field zygote_setup_fields[] = {
    FIELD_STRING(ZygoteSetup, name),
    FIELD_STRV(ZygoteSetup, preload),
    FIELD_STRV(ZygoteSetup, watch),
    FIELD_BOOL(ZygoteSetup, fast_exit),
    FIELD_STRV(ZygoteSetup, environment),
    FIELD_STRING(ZygoteSetup, script),
    FIELD_STRV(ZygoteSetup, fork_aware),
    FIELD_STRING(ZygoteSetup, cache),
    FIELD_BOOL(ZygoteSetup, stays_visible),
    FIELD_BOOL(ZygoteSetup, shared),
    FIELD_END,
};

const Field traits_fields[] = {
    FIELD_STRV(Traits, variables),
    FIELD_BOOL(Traits, all_variables),
    FIELD_BOOL(Traits, cwd),
    FIELD_BOOL(Traits, terminal),
    FIELD_PLAIN(Traits, attributes),
    FIELD_PLAIN(Traits, limits),
    FIELD_PLAIN(Traits, signals),
    FIELD_STRING(Traits, terminal_cause),
    FIELD_STRING(Traits, program_name_cause),
    FIELD_END,
};

const Field zygote_report_fields[] = {
    FIELD_STRING(ZygoteReport, text),
    FIELD_RECORD(ZygoteReport, traits, traits_fields),
    FIELD_PLAIN(ZygoteReport, load_usec),
    FIELD_BOOL(ZygoteReport, may_be_chance),
    FIELD_END,
};

const Field child_report_fields[] = {
    FIELD_PLAIN(ChildReport, pid),
    FIELD_PLAIN(ChildReport, status),
    FIELD_PLAIN(ChildReport, cpu_usec),
    FIELD_PLAIN(ChildReport, memory_peak),
    FIELD_END,
};

const Field spare_failure_fields[] = {
    FIELD_STRING(SpareFailure, step),     FIELD_STRING(SpareFailure, message),
    FIELD_PLAIN(SpareFailure, code),      FIELD_BOOL(SpareFailure, declined),
    FIELD_STRING(SpareFailure, variable), FIELD_BOOL(SpareFailure, stale),
    FIELD_BOOL(SpareFailure, directory),  FIELD_END,
};
