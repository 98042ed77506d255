/* What each isolation key means, as a list of mount rules. */
#include "base/fd.h"
#include "base/strv.h"
#include "sandbox/isolation.h"
#include "sandbox/mounts.h"

static void add(MountRules *rules, MountRule rule) {
    const char **first = rule.source ? &rule.source : &rule.path;
    rule.optional = **first == '-';
    *first += rule.optional;
    rule.tree = -1;

    MountRule *grown = reallocarray(rules->rules, rules->n_rules + 1, sizeof(*grown));
    if (!grown) {
        rules->failed = true;
        return;
    }
    grown[rules->n_rules++] = rule;
    rules->rules = grown;
}

static void add_each(MountRules *rules, const char *key, MountKind kind, char *const *paths) {
    STRV_FOREACH(path, paths)
        add(rules, (MountRule){ key, kind, *path });
}

static void add_system(MountRules *rules, const Isolation *isolation) {
    uint32_t level = isolation->protect_system;
    if (level >= PROTECT_SYSTEM_STRICT) {
        add_each(rules, "ProtectSystem", MOUNT_READ_ONLY, STRV("/"));
        /* Asking for more protection must not undo what ReadOnlyPaths= says. */
        if (!strv_contains(isolation->read_only_paths, "/") &&
            !strv_contains(isolation->read_only_paths, "-/"))
            add_each(rules, "ProtectSystem", MOUNT_READ_WRITE, STRV("-/dev", "-/proc", "-/sys"));
        return;
    }
    if (level >= PROTECT_SYSTEM_YES)
        add_each(rules, "ProtectSystem", MOUNT_READ_ONLY, STRV("/usr", "-/boot", "-/efi"));
    if (level >= PROTECT_SYSTEM_FULL)
        add_each(rules, "ProtectSystem", MOUNT_READ_ONLY, STRV("/etc"));
}

static void add_home(MountRules *rules, uint32_t level) {
    MountKind kind = level == PROTECT_HOME_READ_ONLY ? MOUNT_READ_ONLY
                     : level == PROTECT_HOME_TMPFS   ? MOUNT_EMPTY
                                                     : MOUNT_INACCESSIBLE;
    if (level != PROTECT_HOME_NO)
        add_each(rules, "ProtectHome", kind, STRV("-/home", "-/root", "-/run/user"));
}

static void add_storage(MountRules *rules, uint32_t storage, const char *folder) {
    if (storage == STORAGE_NONE) {
        add(rules, (MountRule){ "Storage", MOUNT_EMPTY, folder, .trusted = true });
        return;
    }
    /* Bound onto itself, so that it shows even within a hidden folder. Not trusted: with a bind of their own
     * over its parent, anyone could then get past that parent's mode. */
    add(rules, (MountRule){ "Storage", MOUNT_BIND, folder, folder });
    if (storage == STORAGE_READ)
        add(rules, (MountRule){ "Storage", MOUNT_READ_ONLY, folder });
}

int mount_rules_from_isolation(const Isolation *isolation, MountRules *rules, Error *error) {
    if (strv_length(isolation->bind_paths) % 3 != 0)
        return error_set(error, EINVAL, "BindPaths= is malformed");

    add_system(rules, isolation);
    add_home(rules, isolation->protect_home);
    if (isolation->private_tmp)
        add_each(rules, "PrivateTmp", MOUNT_TEMPORARY, STRV("/tmp", "-/var/tmp"));
    add_each(rules, "ReadOnlyPaths", MOUNT_READ_ONLY, isolation->read_only_paths);
    add_each(rules, "ReadWritePaths", MOUNT_READ_WRITE, isolation->read_write_paths);
    add_each(rules, "InaccessiblePaths", MOUNT_INACCESSIBLE, isolation->inaccessible_paths);
    for (char *const *bind = isolation->bind_paths; bind && *bind; bind += 3)
        add(rules,
            (MountRule){ "BindPaths", MOUNT_BIND, bind[1], bind[0], .shallow = streq(bind[2], "norbind") });

    if (isolation->storage != STORAGE_UNSET) {
        if (!isolation->storage_folder)
            return error_set(error, EINVAL, "Storage= is set, but the service has no storage folder");
        add_storage(rules, isolation->storage, isolation->storage_folder);
    }
    if (isolation->hidden_folder)
        add(rules, (MountRule){ "hidden folder", MOUNT_EMPTY, isolation->hidden_folder, .trusted = true });
    STRV_FOREACH(folder, isolation->shown_folders)
        add(rules,
            (MountRule){ "own folder", MOUNT_BIND, *folder + (**folder == '-'), *folder, .trusted = true });
    if (isolation->runtime_folder)
        add(rules, (MountRule){ "XDG_RUNTIME_DIR", MOUNT_PRIVATE, isolation->runtime_folder });

    return rules->failed ? error_set_oom(error) : 0;
}

void mount_rules_done(MountRules *rules) {
    for (size_t i = 0; i < rules->n_rules; i++) {
        fd_close(rules->rules[i].tree);
        free(rules->rules[i].resolved);
    }
    free(rules->rules);
}

/* Asks the rules, so that no second list of keys can leave one out. An error shows when they are applied. */
bool isolation_needs_mounts(const Isolation *isolation) {
    _cleanup_(mount_rules_done) MountRules rules = {};
    return mount_rules_from_isolation(isolation, &rules, NULL) < 0 || rules.n_rules > 0;
}

bool isolation_is_per_launch(const Isolation *isolation) {
    _cleanup_(mount_rules_done) MountRules rules = {};
    bool found = mount_rules_from_isolation(isolation, &rules, NULL) < 0 || isolation->private_network;

    for (size_t i = 0; i < rules.n_rules; i++)
        found |= mount_rule_is_per_launch(&rules.rules[i]);
    return found;
}
