#include "config/sandbox.h"

#include "config/sandbox-keys.h"
#include "config/spelling.h"

/* A stored format, since the activity manager's snapshot holds the manifests. Add only at the end. */
const Field sandbox_fields[] = {
    FIELD_STRING(Sandbox, user),
    FIELD_STRING(Sandbox, group),
    FIELD_STRV(Sandbox, supplementary_groups),
    FIELD_PLAIN(Sandbox, capabilities),
    FIELD_STRING(Sandbox, syscall_policy),
    FIELD_BOOL(Sandbox, syscall_log_only),
    FIELD_PLAIN(Sandbox, limits_set),
    FIELD_PLAIN(Sandbox, limits),
    FIELD_BOOL(Sandbox, nice_set),
    FIELD_PLAIN(Sandbox, nice),
    /* The first six members of CgroupLimits are stored as one field. A later one needs a field of its own. */
    { FIELD_KIND_PLAIN, offsetof(Sandbox, cgroup), 6 * sizeof(uint64_t) },
    FIELD_PLAIN(Sandbox, runtime_max_usec),
    FIELD_RECORD(Sandbox, isolation, isolation_fields),
    FIELD_PLAIN(Sandbox, kill_mode),
    FIELD_PLAIN(Sandbox, stop_timeout_usec),
    FIELD_END,
};

void sandbox_done(Sandbox *sandbox) {
    record_done(sandbox_fields, sandbox);
}

int sandbox_copy(const Sandbox *from, Sandbox *to) {
    Sandbox copy = {};
    int r = record_copy(sandbox_fields, from, &copy);
    if (r < 0) {
        sandbox_done(&copy);
        return r;
    }
    *to = copy;
    return 0;
}

bool sandbox_equal(const Sandbox *a, const Sandbox *b) {
    _cleanup_(buffer_done) Buffer first = {}, second = {};

    record_encode(sandbox_fields, a, &first);
    record_encode(sandbox_fields, b, &second);
    return !first.failed && !second.failed && first.size == second.size &&
           memcmp(first.data, second.data, first.size) == 0;
}

bool sandbox_confines(const Sandbox *sandbox) {
    return !sandbox_equal(sandbox, &(Sandbox){}) &&
           !sandbox_equal(sandbox, &(Sandbox){ .kill_mode = KILL_MODE_PROCESS });
}

const char *sandbox_key_name(size_t index) {
    return index < sandbox_n_keys ? sandbox_keys[index].ini.name : NULL;
}

int sandbox_set(Sandbox *sandbox, const char *name, const char *value, SandboxSource source, Error *error) {
    Spelling spelling = { .word = name };

    SANDBOX_KEY_FOREACH(key) {
        if (!streq(key->ini.name, name))
            continue;
        if (key->root_files_only && source != SANDBOX_FROM_ROOT_FILE)
            return error_set(error, EPERM, "%s= is accepted only in files that root alone can write%s", name,
                             source == SANDBOX_FROM_REQUEST
                                 ? ", never from a request"
                                 : "; check this file, its drop-ins and their folders");

        _cleanup_free_ char *copy = strdup(value);
        return copy ? ini_set_key(&key->ini, sandbox, line_strip(copy), error) : error_set_oom(error);
    }

    SANDBOX_KEY_FOREACH(key)
        spelling_offer(&spelling, key->ini.name);
    return spelling_error(&spelling, "key", error);
}

int sandbox_assign(Sandbox *sandbox, const char *assignment, SandboxSource source, Error *error) {
    const char *equals = strchr(assignment, '=');
    if (!equals)
        return error_set(error, EINVAL, "\"%.80s\" is not KEY=VALUE", assignment);

    _cleanup_free_ char *key = strndup(assignment, (size_t)(equals - assignment));
    return key ? sandbox_set(sandbox, line_strip(key), equals + 1, source, error) : error_set_oom(error);
}

int sandbox_read(IniReader *reader, void *sandbox, const char *key, const char *value, Error *error) {
    SandboxSource source = reader->only_root_writes ? SANDBOX_FROM_ROOT_FILE : SANDBOX_FROM_FILE;
    return sandbox_set(sandbox, key, value, source, error);
}

const char *sandbox_limit_name(int resource) {
    SANDBOX_KEY_FOREACH(key)
        if (key->ini.offset == offsetof(Sandbox, limits) + (size_t)resource * sizeof(Limit) &&
            key->size == sizeof(Limit))
            return key->ini.name;
    return NULL;
}

static const void *member_of(const Sandbox *sandbox, const SandboxKey *key) {
    return (const char *)sandbox + key->ini.offset;
}

static bool depends_on_mounts(const Sandbox *sandbox) {
    static const Sandbox unset;

    SANDBOX_KEY_FOREACH(key)
        if (key->mounts != MOUNTS_HARMLESS &&
            memcmp(member_of(sandbox, key), member_of(&unset, key), key->size) != 0)
            return true;
    return false;
}

const char *sandbox_loosened_key(const Sandbox *base, const Sandbox *asked) {
    SandboxChange change = { .base = base, .asked = asked, .mounts_matter = depends_on_mounts(base) };

    SANDBOX_KEY_FOREACH(key) {
        change.before = member_of(base, key);
        change.after = member_of(asked, key);
        if (!key->loosens || key->loosens(&change))
            return key->ini.name;
    }

    /* A folder that is shown is bound anew, and writable. */
    change.before = &base->isolation.shown_folders;
    change.after = &asked->isolation.shown_folders;
    return if_mount_added(&change) ? "BindPaths" : NULL;
}

const char *sandbox_remounted_key(const Sandbox *base, const Sandbox *asked) {
    SANDBOX_KEY_FOREACH(key) {
        const SandboxChange there = { base, asked, member_of(base, key), member_of(asked, key), true },
                            back = { asked, base, there.after, there.before, true };
        if (key->mounts != MOUNTS_HARMLESS && (key->loosens(&there) || key->loosens(&back)))
            return key->ini.name;
    }
    return streq_null(base->isolation.hidden_folder, asked->isolation.hidden_folder) &&
                   strv_equal(base->isolation.shown_folders, asked->isolation.shown_folders)
               ? NULL
               : "BindPaths";
}

const char *sandbox_key_beyond_caller(const Sandbox *sandbox, const Context *caller) {
    SANDBOX_KEY_FOREACH(key)
        if (key->exceeds_caller && key->exceeds_caller(sandbox, member_of(sandbox, key), caller))
            return key->ini.name;
    return NULL;
}
