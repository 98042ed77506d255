#include "config/manifest.h"

#include <unistd.h>

#include "base/text.h"
#include "config/lookup.h"
#include "protocol/app.h"

#define COMPONENTS_MAX 256

static const char *const type_names[] = { "exec", "notify", "attach", NULL };
static const char *const launch_mode_names[] = { "auto", "fork", "exec", NULL };
static const char *const activity_mode_names[] = { "standard", "single-top", "single-task", NULL };

static const Field manifest_fields[] = {
    FIELD_PLAIN(Manifest, type),
    FIELD_STRV(Manifest, exec),
    FIELD_STRV(Manifest, environment),
    FIELD_STRV(Manifest, permissions),
    FIELD_STRING(Manifest, zygote),
    FIELD_PLAIN(Manifest, launch_mode),
    FIELD_BOOL(Manifest, persistent),
    FIELD_BOOL(Manifest, backup_agent),
    FIELD_RECORD(Manifest, sandbox, sandbox_fields),
    FIELD_BOOL(Manifest, debuggable),
    FIELD_STRV(Manifest, isolated_preload),
    FIELD_STRING(Manifest, title),
    FIELD_STRING(Manifest, icon),
    FIELD_STRING(Manifest, working_directory),
    FIELD_BOOL(Manifest, display),
    FIELD_BOOL(Manifest, gpu),
    FIELD_BOOL(Manifest, sound),
    FIELD_BOOL(Manifest, session_bus),
    FIELD_END,
};

static const Field component_fields[] = {
    FIELD_PLAIN(Component, kind),    FIELD_STRING(Component, name),      FIELD_STRING(Component, process),
    FIELD_BOOL(Component, isolated), FIELD_BOOL(Component, exported),    FIELD_STRING(Component, permission),
    FIELD_STRV(Component, actions),  FIELD_PLAIN(Component, priority),   FIELD_PLAIN(Component, mode),
    FIELD_BOOL(Component, sticky),   FIELD_BOOL(Component, perceptible), FIELD_END,
};

const char *app_type_name(AppType type) {
    return type_names[type];
}

const char *component_kind_name(ComponentKind kind) {
    static const char *const names[N_COMPONENT_KINDS] = { "activity", "service", "receiver", "provider" };
    return names[kind];
}

Manifest *manifest_free(Manifest *manifest) {
    if (!manifest)
        return NULL;
    for (size_t i = 0; i < manifest->n_components; i++)
        record_done(component_fields, &manifest->components[i]);
    free(manifest->components);
    record_done(manifest_fields, manifest);
    free(manifest);
    return NULL;
}

static Component *add_component(Manifest *manifest) {
    Component *components = reallocarray(manifest->components, manifest->n_components + 1, sizeof(Component));
    if (!components)
        return NULL;
    manifest->components = components;
    components[manifest->n_components] = (Component){};
    return &components[manifest->n_components++];
}

static int require_name(const char *word, Error *error) {
    if (name_is_valid(word))
        return 0;
    if (strlen(word) > NAME_LENGTH_MAX)
        return error_set(error, EINVAL, "\"%.40s...\" is too long; a name has at most %d characters", word,
                         NAME_LENGTH_MAX);
    return error_set(
        error, EINVAL,
        "\"%.80s\" is not a name; begin with a letter, and continue with letters, digits and \"._-\"", word);
}

static int check_name(char **word, Error *error) {
    return require_name(*word, error);
}

static int check_process(char **word, Error *error) {
    if (**word == ':' && name_is_valid(*word + 1))
        return 0;
    return error_set(error, EINVAL, "\"%.80s\" is not a colon and a name, such as :sync", *word);
}

static int check_variable(char **word, Error *error) {
    size_t length = strspn(*word, TEXT_ALPHANUMERIC "_");
    if (length > 0 && (*word)[length] == '=' && strspn(*word, TEXT_DIGITS) == 0)
        return 0;
    return error_set(error, EINVAL, "\"%.80s\" is not NAME=VALUE; put a value with spaces in quotes", *word);
}

static int parse_exec(const IniKey *key, const char *value, void *field, Error *error) {
    if (*value && value[*value == '"' || *value == '\''] != '/')
        return error_set(error, EINVAL, "\"%.80s\" does not begin with an absolute path", value);
    return ini_command(key, value, field, error);
}

static int parse_priority(const IniKey *key, const char *value, void *field, Error *error) {
    return value_signed(*value ? value : "0", -1000, 1000, field, error);
}

/* clang-format off */
static const IniKey app_keys[] = {
    { "Exec",        parse_exec,     offsetof(Manifest, exec), .kind = VALUE_WORDS },
    { "Type",        ini_choice,     offsetof(Manifest, type), .choices = (char *const *)type_names },
    { "Environment", ini_words,      offsetof(Manifest, environment), .kind = VALUE_WORDS, .check = check_variable },
    { "Permissions", ini_list,       offsetof(Manifest, permissions), .check = check_name },
    { "Persistent",  ini_boolean,    offsetof(Manifest, persistent) },
    { "BackupAgent", ini_boolean,    offsetof(Manifest, backup_agent) },
    { "Debuggable",  ini_boolean,    offsetof(Manifest, debuggable) },
    { "IsolatedPreload", ini_list,   offsetof(Manifest, isolated_preload) },
    { "Zygote",      ini_string,     offsetof(Manifest, zygote) },
    { "Mode",        ini_choice,     offsetof(Manifest, launch_mode), .choices = (char *const *)launch_mode_names },
    { "Title",       ini_string,     offsetof(Manifest, title), .kind = VALUE_TEXT },
    { "Icon",        ini_string,     offsetof(Manifest, icon) },
    { "WorkingDirectory", ini_path,  offsetof(Manifest, working_directory) },
    { "Display",     ini_boolean,    offsetof(Manifest, display) },
    { "GPU",         ini_boolean,    offsetof(Manifest, gpu) },
    { "Sound",       ini_boolean,    offsetof(Manifest, sound) },
    { "SessionBus",  ini_boolean,    offsetof(Manifest, session_bus) },
    {},
};

#define COMPONENT_KEYS                                                                       \
    { "Process",     ini_string,     offsetof(Component, process), .check = check_process }, \
    { "Isolated",    ini_boolean,    offsetof(Component, isolated) },                        \
    { "Exported",    ini_boolean,    offsetof(Component, exported) },                        \
    { "Permission",  ini_string,     offsetof(Component, permission), .check = check_name }, \
    { "Actions",     ini_list,       offsetof(Component, actions), .check = check_name },    \
    { "Priority",    parse_priority, offsetof(Component, priority) }

static const IniKey activity_keys[] = {
    COMPONENT_KEYS,
    { "LaunchMode",  ini_choice,     offsetof(Component, mode), .choices = (char *const *)activity_mode_names },
    {},
};

static const IniKey service_keys[] = {
    COMPONENT_KEYS,
    { "Sticky",      ini_boolean,    offsetof(Component, sticky) },
    { "Perceptible", ini_boolean,    offsetof(Component, perceptible) },
    {},
};

static const IniKey component_keys[] = { COMPONENT_KEYS, {} };
/* clang-format on */

static int open_component(Manifest *manifest, ComponentKind kind, const char *label, void **ret,
                          Error *error) {
    int r = require_name(label, error);
    if (r < 0)
        return r;

    for (size_t i = 0; i < manifest->n_components; i++) {
        Component *component = &manifest->components[i];
        if (!streq(component->name, label))
            continue;
        if (component->kind != kind)
            return error_set(error, EINVAL, "\"%s\" already names the app's %s; choose another name", label,
                             component_kind_name(component->kind));
        *ret = component;
        return 0;
    }
    if (manifest->n_components >= COMPONENTS_MAX)
        return error_set(error, EINVAL, "an app can have at most %d components", COMPONENTS_MAX);

    _cleanup_free_ char *name = strdup(label);
    Component *component = name ? add_component(manifest) : NULL;
    if (!component)
        return error_set_oom(error);
    component->kind = kind;
    component->name = TAKE_PTR(name);
    *ret = component;
    return 0;
}

static int open_activity(IniReader *reader, const char *label, void **ret, Error *error) {
    return open_component(reader->object, COMPONENT_ACTIVITY, label, ret, error);
}

static int open_service(IniReader *reader, const char *label, void **ret, Error *error) {
    return open_component(reader->object, COMPONENT_SERVICE, label, ret, error);
}

static int open_receiver(IniReader *reader, const char *label, void **ret, Error *error) {
    return open_component(reader->object, COMPONENT_RECEIVER, label, ret, error);
}

static int open_provider(IniReader *reader, const char *label, void **ret, Error *error) {
    return open_component(reader->object, COMPONENT_PROVIDER, label, ret, error);
}

const IniSection manifest_sections[] = {
    { "App", app_keys },
    SANDBOX_SECTION(Manifest, sandbox),
    { "Activity", activity_keys, .open = open_activity },
    { "Service", service_keys, .open = open_service },
    { "Receiver", component_keys, .open = open_receiver },
    { "Provider", component_keys, .open = open_provider },
    {},
};

/* An unmodified program has one activity, and there is one of it, since the process is the activity. */
static int finish_plain(Manifest *manifest, Error *error) {
    const char *type = app_type_name(manifest->type);
    if (manifest->backup_agent)
        return error_set(error, EINVAL, "BackupAgent= needs Type=attach, but the app has Type=%s", type);

    for (size_t i = 0; i < manifest->n_components; i++) {
        const Component *component = &manifest->components[i];
        if (component->kind != COMPONENT_ACTIVITY || !streq(component->name, "Main"))
            return error_set(error, EINVAL,
                             "the %s \"%s\" needs Type=attach; Type=%s has only [Activity Main]",
                             component_kind_name(component->kind), component->name, type);
        if (component->process || component->mode == ACTIVITY_MODE_SINGLE_TOP)
            return error_set(error, EINVAL,
                             "Process= and LaunchMode= need Type=attach, but the app has Type=%s", type);
    }

    void *only;
    int r = open_component(manifest, COMPONENT_ACTIVITY, "Main", &only, error);
    if (r >= 0)
        ((Component *)only)->mode = ACTIVITY_MODE_SINGLE_TASK;
    return r;
}

static int finish(Manifest *manifest, const char *id, Error *error) {
    int r = require_name(id, error);
    if (r < 0)
        return r;
    if (!manifest->exec)
        return error_set(error, EINVAL, "Exec= is missing from [App]; give the program and its arguments");

    if (manifest->sandbox.kill_mode == KILL_MODE_PROCESS || manifest->sandbox.stop_timeout_usec > 1)
        return error_set(error, EINVAL,
                         "KillMode= and TimeoutStopSec= in [Sandbox] are not for apps, since what "
                         "an app's process leaves running is killed at once");

    for (size_t i = 0; i < manifest->n_components; i++) {
        Component *component = &manifest->components[i];
        if (component->kind == COMPONENT_RECEIVER && !component->actions)
            return error_set(error, EINVAL, "[Receiver %s] needs Actions=", component->name);
        /* So that its crashes do not count against the main process. */
        if (component->isolated && !component->process && manifest->type == APP_TYPE_ATTACH &&
            !(component->process = text_format(":%s", component->name)))
            return error_set_oom(error);
    }
    return manifest->type == APP_TYPE_ATTACH ? 0 : finish_plain(manifest, error);
}

int manifest_find_files(char *const *folders, const char *id, char ***ret, Error *error) {
    _cleanup_strv_ char **own = NULL, **paths = NULL;

    int r = lookup_with_drop_ins(folders, id, ".app", &own, error);
    if (r <= 0 || (r = lookup_drop_ins(folders, "app", "", &paths, error)) < 0)
        return r;
    if (strv_extend(&paths, own) < 0)
        return error_set_oom(error);
    *ret = TAKE_PTR(paths);
    return 1;
}

int manifest_load(char *const *folders, const char *id, Manifest **ret, Error *error) {
    _cleanup_strv_ char **paths = NULL;
    int r = manifest_find_files(folders, id, &paths, error);
    if (r <= 0)
        return r;
    char *const *path = paths;
    while (!endswith(*path, ".app"))
        path++;

    _cleanup_(manifest_freep) Manifest *manifest = calloc(1, sizeof(Manifest));
    if (!manifest)
        return error_set_oom(error);
    IniReader reader = { .sections = manifest_sections, .object = manifest };
    r = ini_read_files(&reader, paths, error);
    if (r < 0)
        return r;
    /* A manifest says whom its program runs as. */
    if (geteuid() == 0 && !reader.only_root_writes)
        return error_set(error, EPERM,
                         "%s: someone other than root can change this file, a drop-in or a folder above them",
                         *path);

    r = finish(manifest, id, error);
    if (r < 0)
        return error_set(error, r, "%s: %s", *path, error->message);
    *ret = TAKE_PTR(manifest);
    return 1;
}

static void pack_part(const Field *fields, const void *object, Buffer *buffer) {
    _cleanup_(buffer_done) Buffer part = {};
    record_encode(fields, object, &part);

    uint32_t size = (uint32_t)part.size;
    buffer_append(buffer, &size, sizeof(size));
    buffer_append(buffer, part.data, part.size);
    buffer->failed |= part.failed;
}

void manifest_pack(const Manifest *manifest, Buffer *buffer) {
    pack_part(manifest_fields, manifest, buffer);
    for (size_t i = 0; i < manifest->n_components; i++)
        pack_part(component_fields, &manifest->components[i], buffer);
}

int manifest_unpack(const void *data, size_t size, Manifest **ret) {
    _cleanup_(manifest_freep) Manifest *manifest = calloc(1, sizeof(Manifest));
    if (!manifest)
        return -ENOMEM;

    for (size_t at = 0; at < size;) {
        uint32_t part;
        if (size - at < sizeof(part))
            return -EBADMSG;
        memcpy(&part, (const char *)data + at, sizeof(part));
        if (part > size - at - sizeof(part))
            return -EBADMSG;

        void *object = at == 0 ? (void *)manifest : add_component(manifest);
        int r = object ? record_decode(at == 0 ? manifest_fields : component_fields,
                                       (const char *)data + at + sizeof(part), part, object)
                       : -ENOMEM;
        if (r < 0)
            return r;
        at += sizeof(part) + part;
    }
    *ret = TAKE_PTR(manifest);
    return 0;
}
