/* Builds a program's view of the file system, in a mount namespace that the process has just made. Private to
 * this folder. */
#pragma once

#include "base/error.h"
#include "protocol/plan.h"

/* Where two rules name one path, the later kind wins. */
typedef enum MountKind {
    MOUNT_BIND,
    MOUNT_TEMPORARY,  /* a new, writable tmpfs */
    MOUNT_PRIVATE,    /* the same, for the program's user alone */
    MOUNT_EMPTY,      /* a new, read-only tmpfs, with a mount point for each bind below it */
    MOUNT_READ_WRITE, /* as writable as it is outside, whatever a rule says about a folder above */
    MOUNT_READ_ONLY,
    MOUNT_INACCESSIBLE,
} MountKind;

typedef struct MountRule {
    const char *key; /* for messages */
    MountKind kind;
    const char *path, *source;
    bool optional; /* skipped if the source, or else the path, does not exist */
    bool shallow;  /* a bind without the mounts below its source */
    bool trusted;  /* named by zygoted, so looked up with the service's access */

    /* While the view is being built. */
    bool skipped;
    char *resolved;
    uint64_t source_device, source_inode;
    int tree;
} MountRule;

typedef struct MountRules {
    MountRule *rules;
    size_t n_rules;
    bool failed;
} MountRules;

static inline bool mount_rule_is_per_launch(const MountRule *rule) {
    return rule->kind == MOUNT_TEMPORARY || rule->kind == MOUNT_PRIVATE;
}

/* The rules point into `isolation`. */
int mount_rules_from_isolation(const Isolation *isolation, MountRules *rules, Error *error);
void mount_rules_done(MountRules *rules);

/* The process must have the program's file system ids. `access` is the program's capabilities, which alone
 * count when a path is looked up. Changes the effective set, the umask and the working directory. */
int mount_rules_apply(MountRules *rules, uint64_t access, Error *error);
