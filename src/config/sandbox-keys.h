/* The table of sandbox keys. A key's row says how it is parsed, where it is kept, who may set it, and which
 * changes to it require authorization. The unit tests walk the table, so they cover a new row automatically.
 */
#pragma once

#include "config/ini.h"
#include "config/sandbox-compare.h"

typedef enum SandboxMounts {
    /* A new mount could undo the key, or mislead a program that it trusts. Where the files set such a key, a
     * request that adds a mount requires authorization. */
    MOUNTS_MATTER,
    MOUNTS_HARMLESS,
} SandboxMounts;

typedef struct SandboxKey {
    IniKey ini;  /* the name, the parser, and the offset of the member in Sandbox */
    size_t size; /* of the member */

    SandboxLoosens *loosens; /* if it is NULL, every launch counts as loosened */
    /* An example for the tests: going from the first value to the second loosens the sandbox. */
    const char *tight, *loose;
    SandboxMounts mounts;

    /* For a key that can grant what the caller does not have, even when a file sets it. */
    SandboxExceeds *exceeds_caller;
    bool root_files_only;

    /* For a member of CgroupLimits: the file that enforces it, and what that holds when it is not set. */
    const char *cgroup_file, *cgroup_default;
} SandboxKey;

extern const SandboxKey sandbox_keys[];
extern const size_t sandbox_n_keys;

#define SANDBOX_KEY_FOREACH(key)                                                                             \
    for (const SandboxKey *key = sandbox_keys; key < sandbox_keys + sandbox_n_keys; key++)
