/* The comparisons from which a row of sandbox-keys.c chooses. Each returns true if authorization is needed,
 * and so does in case of doubt. */
#pragma once

#include "config/sandbox-types.h"

/* One member, as the files set it and as a request would have it. */
typedef struct SandboxChange {
    const Sandbox *base, *asked;
    const void *before, *after; /* the member in each */
    bool mounts_matter;         /* `base` sets a key that is MOUNTS_MATTER */
} SandboxChange;

typedef bool SandboxLoosens(const SandboxChange *change);

SandboxLoosens if_turned_on;          /* bool */
SandboxLoosens if_turned_off;         /* bool */
SandboxLoosens if_level_falls;        /* uint32_t */
SandboxLoosens if_bit_added;          /* uint64_t */
SandboxLoosens if_bound_rises;        /* uint64_t, where zero is no bound */
SandboxLoosens if_weight_rises;       /* uint64_t */
SandboxLoosens if_text_differs;       /* char * */
SandboxLoosens if_item_removed;       /* char ** */
SandboxLoosens if_mount_added;        /* char **: an item is added, and mounts matter */
SandboxLoosens if_binds_differ;       /* Isolation.bind_paths */
SandboxLoosens if_storage_opens;      /* Isolation.storage */
SandboxLoosens if_limit_rises;        /* one of Sandbox.limits */
SandboxLoosens if_nice_falls;         /* Sandbox.nice */
SandboxLoosens if_kill_mode_spares;   /* Sandbox.kill_mode */
SandboxLoosens if_stop_timeout_rises; /* Sandbox.stop_timeout_usec */
/* Never true. Accounts and policies cannot be compared by name, so the launcher compares them once it has
 * resolved them. */
SandboxLoosens left_to_launcher;

typedef bool SandboxExceeds(const Sandbox *sandbox, const void *member, const Context *caller);

SandboxExceeds exceeds_if_any_bit;  /* uint64_t */
SandboxExceeds exceeds_if_any_text; /* char * */
SandboxExceeds exceeds_limit;       /* one of Sandbox.limits */
SandboxExceeds exceeds_nice;        /* Sandbox.nice */
