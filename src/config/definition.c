#include "config/definition.h"

#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/file.h"
#include "base/text.h"
#include "config/definition-draft.h"
#include "config/lines.h"
#include "config/lookup.h"
#include "config/sandbox-parse.h"
#include "runtime/registry.h"

#define IDLE_TIMEOUT_DEFAULT_USEC (600 * USEC_PER_SEC)

static const Field definition_fields[] = {
    FIELD_STRING(Definition, name),
    FIELD_STRING(Definition, path),
    FIELD_PLAIN(Definition, runtime),
    FIELD_STRING(Definition, executable),
    FIELD_STRV(Definition, preload),
    FIELD_STRV(Definition, programs),
    FIELD_STRV(Definition, environment),
    FIELD_STRV(Definition, watch),
    FIELD_PLAIN(Definition, spares),
    FIELD_BOOL(Definition, eager),
    FIELD_BOOL(Definition, fast_exit),
    FIELD_STRING(Definition, parent),
    FIELD_STRING(Definition, user),
    FIELD_STRING(Definition, abi),
    FIELD_PLAIN(Definition, idle_timeout_usec),
    FIELD_PLAIN(Definition, max_age_usec),
    FIELD_RECORD(Definition, sandbox, sandbox_fields),
    FIELD_STRING(Definition, problem),
    FIELD_BOOL(Definition, unusable),
    FIELD_BOOL(Definition, sandbox_lost),
    FIELD_PLAIN(Definition, uid_range),
    FIELD_BOOL(Definition, shared),
    FIELD_STRING(Definition, cache),
    FIELD_BOOL(Definition, by_name_only),
    FIELD_BOOL(Definition, subject_lost),
    FIELD_BOOL(Definition, unread),
    FIELD_END,
};

const Field child_zygote_fields[] = {
    FIELD_STRING(ChildZygote, name),
    FIELD_STRV(ChildZygote, preload),
    FIELD_PLAIN(ChildZygote, uid_range),
    FIELD_BOOL(ChildZygote, lasting),
    FIELD_END,
};

static Definition *definition_new(void) {
    return definition_ref(calloc(1, sizeof(Definition)));
}

Definition *definition_ref(Definition *definition) {
    if (definition)
        definition->n_references++;
    return definition;
}

Definition *definition_unref(Definition *definition) {
    while (definition && --definition->n_references == 0) {
        Definition *parent = definition->parent_definition;
        record_done(definition_fields, definition);
        free(definition);
        definition = parent;
    }
    return NULL;
}

Definition *definition_with_problem(const Definition *definition, const char *problem) {
    Definition *copy = definition_new();
    if (!copy || record_copy(definition_fields, definition, copy) < 0 ||
        text_replace(&copy->problem, problem) < 0)
        return definition_unref(copy);
    copy->parent_definition = definition_ref(definition->parent_definition);
    return copy;
}

Definition *definition_derive(Definition *parent, const ChildZygote *child) {
    _cleanup_free_ char *name = text_format("%s:%s", parent->name, child->name);
    Definition draft = *parent, *derived = definition_new();

    draft.name = name;
    draft.parent = parent->name;
    draft.preload = child->preload;
    draft.uid_range = child->uid_range;
    draft.watch = NULL;
    draft.cache = NULL;
    draft.eager = false;
    draft.idle_timeout_usec = child->lasting ? USEC_INFINITY : IDLE_TIMEOUT_DEFAULT_USEC;
    draft.max_age_usec = child->lasting ? USEC_INFINITY : parent->max_age_usec;
    if (!name || !derived || record_copy(definition_fields, &draft, derived) < 0)
        return definition_unref(derived);
    derived->parent_definition = definition_ref(parent);
    derived->derived = true;
    return derived;
}

bool definition_same_zygote(const Definition *a, const Definition *b) {
    for (; a != b; a = a->parent_definition, b = b->parent_definition)
        if (!a || !b || a->unusable || b->unusable || a->runtime != b->runtime ||
            a->fast_exit != b->fast_exit || !streq_null(a->executable, b->executable) ||
            !streq_null(a->parent, b->parent) || !streq_null(a->user, b->user) ||
            !streq_null(a->abi, b->abi) || !strv_equal(a->preload, b->preload) ||
            !strv_equal(a->environment, b->environment) || !strv_equal(a->watch, b->watch) ||
            !strv_equal(a->programs, b->programs) || !streq_null(a->cache, b->cache))
            return false;
    return true;
}

static int check_preload(char **word, Error *error) {
    return (*word)[strcspn(*word, "/=")] == '/' ? ini_check_path(word, error) : 0;
}

static int check_program(char **word, Error *error) {
    RUNTIME_FOREACH(each)
        if ((*each)->names_module && (*each)->names_module(*word))
            return 0;
    return ini_check_path(word, error);
}

static int check_variable(char **word, Error *error) {
    size_t length = strspn(*word, TEXT_ALPHANUMERIC "_");
    if (length > 0 && (*word)[length] == '=' && strspn(*word, TEXT_DIGITS) == 0)
        return 0;
    return error_set(error, EINVAL, "\"%.80s\" is not NAME=VALUE; put a value with spaces in quotes", *word);
}

static int check_name(char **word, Error *error) {
    if (lookup_name_is_valid(*word))
        return 0;
    if (strlen(*word) > LOOKUP_NAME_MAX)
        return error_set(error, EINVAL, "\"%.40s...\" is too long; a name has at most %d characters", *word,
                         LOOKUP_NAME_MAX);
    return error_set(error, EINVAL, "\"%.80s\" is not a name; use letters, digits, \"_\", \"-\" and \".\"",
                     *word);
}

/* A later value for a variable replaces an earlier one. */
static int parse_environment(const IniKey *key, const char *value, void *field, Error *error) {
    char ***environment = field;
    size_t n_old = strv_length(*environment);

    int r = ini_words(key, value, field, error);
    if (r < 0 || !*environment)
        return r;

    char **all = *environment;
    size_t n_kept = 0;
    for (size_t i = 0; all[i]; i++)
        if (env_get(all + MAX(i + 1, n_old), all[i]))
            free(all[i]);
        else
            all[n_kept++] = all[i];
    all[n_kept] = NULL;
    return 0;
}

static int parse_runtime(const IniKey *key, const char *value, void *field, Error *error) {
    _cleanup_strv_ char **names = NULL;
    unsigned choice = 0;

    RUNTIME_FOREACH(each)
        if (strv_add(&names, (*each)->name) < 0)
            return error_set_oom(error);
    int r = *value ? value_choice(value, names, &choice, error) : 0;
    if (r >= 0)
        *(const Runtime **)field = *value ? runtimes[choice] : NULL;
    return r;
}

static int parse_start(const IniKey *key, const char *value, void *field, Error *error) {
    unsigned choice = 0;
    int r = value_choice(value, STRV("lazy", "eager"), &choice, error);
    if (r >= 0)
        *(bool *)field = choice;
    return r;
}

static int parse_uid_range(const IniKey *key, const char *value, void *field, Error *error) {
    const char *dash = strchrnul(value, '-');
    _cleanup_free_ char *start = strndup(value, (size_t)(dash - value));
    uint64_t first = 0, last = 0;

    if (!start)
        return error_set_oom(error);
    if (*value && (!*dash || text_to_number(start, UINT32_MAX - 1, &first) < 0 ||
                   text_to_number(dash + 1, UINT32_MAX - 1, &last) < 0 || first > last))
        return error_set(error, EINVAL, "\"%.80s\" is not a range of uids, such as 90000-90099", value);
    *(UidRange *)field = (UidRange){ (uint32_t)first, *value ? (uint32_t)(last - first + 1) : 0 };
    return 0;
}

/* clang-format off */
#define AT(member) offsetof(Definition, member)

static const IniKey zygote_keys[] = {
    { "Runtime",        parse_runtime,     AT(runtime) },
    { "Executable",     ini_path,          AT(executable) },
    { "Preload",        ini_list,          AT(preload), .check = check_preload },
    { "Cache",          ini_path,          AT(cache) },
    { "Programs",       ini_list,          AT(programs), .check = check_program },
    { "ByNameOnly",     ini_boolean,       AT(by_name_only) },
    { "Spares",         ini_unsigned,      AT(spares), "2", 0, 64 },
    { "Start",          parse_start,       AT(eager), "lazy" },
    { "Parent",         ini_string,        AT(parent), .check = check_name },
    { "UidRange",       parse_uid_range,   AT(uid_range) },
    { "User",           ini_string,        AT(user), .check = sandbox_check_user },
    { "Shared",         ini_boolean,       AT(shared) },
    { "Environment",    parse_environment, AT(environment), .kind = VALUE_WORDS, .check = check_variable },
    { "ABI",            ini_string,        AT(abi), .check = check_name },
    { "IdleTimeoutSec", ini_time,          AT(idle_timeout_usec), .minimum = USEC_PER_MSEC },
    { "MaxAgeSec",      ini_time,          AT(max_age_usec), "1d", USEC_PER_MSEC },
    { "FastExit",       ini_boolean,       AT(fast_exit) },
    { "Watch",          ini_list,          AT(watch), .check = ini_check_path },
    {},
};
/* clang-format on */

const char *definition_key_name(size_t index) {
    return index < ELEMENTSOF(zygote_keys) ? zygote_keys[index].name : NULL;
}

/* Notes where each key is, for the checks that have to wait until all are known. */
static int set_and_note(IniReader *reader, void *object, const char *key, const char *value, Error *error) {
    Draft *draft = reader->userdata;
    const Definition *definition = object;

    int r = ini_set(zygote_keys, object, key, value, error);
    if (r < 0)
        return r;

    _cleanup_free_ char *place = text_format("%s:%u", reader->path, reader->line);
    if (!place || env_set(&draft->places, key, place) < 0)
        return error_set_oom(error);
    if (!definition->preload)
        draft->preload_places = strv_free(draft->preload_places);
    for (size_t i = strv_length(draft->preload_places), n = strv_length(definition->preload); i < n; i++)
        if (strv_add(&draft->preload_places, place) < 0)
            return error_set_oom(error);
    return 0;
}

enum {
    SECTION_ZYGOTE,
    SECTION_SANDBOX,
};

static const IniSection sections[] = {
    [SECTION_ZYGOTE] = { "Zygote", zygote_keys, .set = set_and_note },
    [SECTION_SANDBOX] = SANDBOX_SECTION(Definition, sandbox),
    {},
};

void definition_list_errors(char *const *paths, char ***errors) {
    _cleanup_(draft_done) Draft draft = { definition_new() };
    IniReader reader = {
        .sections = sections, .object = draft.definition, .userdata = &draft, .errors = errors
    };
    if (draft.definition)
        (void)ini_read_files(&reader, paths, &(Error){});
}

/* A user's session also searches the machine's folders, where root may keep files to itself. */
static bool is_meant_for_us(char *const *folders, const char *name) {
    _cleanup_free_ char *path = NULL;
    return geteuid() == 0 || lookup_file(STRV(folders[0]), name, ".zygote", &path, NULL) != 0;
}

int draft_read(Draft *draft, char *const *folders, const char *name) {
    _cleanup_strv_ char **paths = NULL;
    char *path = NULL;
    Error error = {};

    int r = lookup_file(folders, name, ".zygote", &path, &error);
    if (r == 0)
        return 0;
    if (r > 0)
        r = strv_consume(&paths, path);
    if (r >= 0)
        r = lookup_drop_ins(folders, name, ".zygote", &paths, &error);

    Definition *definition = draft->definition = definition_new();
    if (error_is_shortage(r))
        return r;
    if (!definition || !(definition->name = strdup(name)) ||
        !(definition->path = paths ? strdup(paths[0]) : text_format("%s.zygote", name)))
        return -ENOMEM;

    IniReader reader = { .sections = sections, .object = definition, .userdata = draft };
    int parsed = ini_read_files(&reader, paths, r < 0 ? NULL : &error);
    if (error_is_shortage(parsed))
        return parsed;
    definition->unread = ((r < 0 && lines_may_exist(r)) || reader.unread) && is_meant_for_us(folders, name);
    definition->sandbox_lost = r < 0 || (reader.damaged & 1U << SECTION_SANDBOX);
    draft->has_sandbox_section = reader.entered & 1U << SECTION_SANDBOX;
    draft->is_damaged = reader.damaged & 1U << SECTION_ZYGOTE;

    if (r >= 0 && parsed >= 0 && check_name(&definition->name, &error) < 0)
        r = error_set(&error, EINVAL, "%s: %s", definition->path, error.message);
    if ((r < 0 || parsed < 0) && text_replace(&definition->problem, error.message) < 0)
        return -ENOMEM;
    return 1;
}

void draft_done(Draft *draft) {
    definition_unref(draft->definition);
    strv_free(draft->places);
    strv_free(draft->preload_places);
    *draft = (Draft){};
}

int draft_complain(Draft *draft, const char *key, const char *format, ...) {
    Definition *definition = draft->definition;
    if (definition->problem)
        return 0;

    char cause[512];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(cause, sizeof(cause), format, arguments);
    va_end(arguments);

    definition->problem = text_format("%s: %s", env_get(draft->places, key) ?: definition->path, cause);
    return definition->problem ? 0 : -ENOMEM;
}

static int inherit(Draft *draft, Definition *parent) {
    Definition *child = draft->definition;

    child->parent_definition = definition_ref(parent);
    child->runtime = child->runtime ?: parent->runtime;
    if (!child->executable && text_replace(&child->executable, parent->executable) < 0)
        return -ENOMEM;

    if (parent->unusable)
        return draft_complain(draft, "Parent", "Parent=: \"%s\" has a problem of its own: %s", parent->name,
                              parent->problem);
    const char *key = child->runtime != parent->runtime                    ? "Runtime"
                      : !streq_null(child->executable, parent->executable) ? "Executable"
                                                                           : NULL;
    if (key)
        return draft_complain(draft, key, "%s= differs from that of the parent \"%s\"; leave it out", key,
                              parent->name);
    return 0;
}

static int check_preloads(Draft *draft) {
    const Definition *definition = draft->definition;
    Error error;

    STRV_FOREACH(word, definition->preload) {
        if (definition->runtime->check_preload(*word, &error) >= 0)
            continue;
        if (env_set(&draft->places, "Preload", draft->preload_places[word - definition->preload]) < 0)
            return -ENOMEM;
        return draft_complain(draft, "Preload", "Preload=: %s", error.message);
    }
    return 0;
}

static bool takes_programs(const Runtime *runtime) {
    return runtime->parse_command;
}

static bool takes_cache(const Runtime *runtime) {
    return runtime->takes_cache;
}

static bool takes_fast_exit(const Runtime *runtime) {
    return runtime->supports_fast_exit;
}

/* Complains with "a, b or c" between the texts: the runtimes that pass the test, or all without one. */
static int complain_with_runtimes(Draft *draft, const char *key, const char *before,
                                  bool (*test)(const Runtime *runtime), const char *after) {
    _cleanup_(buffer_done) Buffer list = {};
    size_t n_left = 0;

    RUNTIME_FOREACH(each)
        n_left += !test || test(*each);
    RUNTIME_FOREACH(each)
        if (!test || test(*each)) {
            n_left--;
            buffer_printf(&list, "%s%s", (*each)->name, n_left > 1 ? ", " : n_left == 1 ? " or " : "");
        }
    return list.failed ? -ENOMEM : draft_complain(draft, key, "%s= %s%s%s", key, before, list.data, after);
}

static int complete(Draft *draft, Definition *parent) {
    Definition *d = draft->definition;

    int r = parent ? inherit(draft, parent) : 0;
    if (r < 0)
        return r;
    if (d->idle_timeout_usec == 0)
        d->idle_timeout_usec = d->eager ? USEC_INFINITY : IDLE_TIMEOUT_DEFAULT_USEC;

    const Runtime *runtime = d->runtime;
    if (!runtime)
        return complain_with_runtimes(draft, "Runtime", "is missing from [Zygote]; write ", NULL, "");
    if (!runtime->host && !d->executable)
        return draft_complain(draft, "Executable",
                              "Executable= is missing from [Zygote]; give the absolute path of the program");
    if (runtime->host && d->executable && !parent)
        return draft_complain(draft, "Executable",
                              "Executable= cannot be combined with Runtime=%s, which has its own host",
                              runtime->name);
    if (d->uid_range.count > 0 && !d->parent)
        return draft_complain(draft, "UidRange", "UidRange= is for a child zygote; add Parent=");
    if (d->programs && !takes_programs(runtime))
        return complain_with_runtimes(draft, "Programs", "is for Runtime=", takes_programs, " only");
    if (d->cache && !takes_cache(runtime))
        return complain_with_runtimes(draft, "Cache", "is for Runtime=", takes_cache, " only");
    if (d->fast_exit && !takes_fast_exit(runtime))
        return complain_with_runtimes(draft, "FastExit", "is for Runtime=", takes_fast_exit, " only");

    if (!d->executable) {
        _cleanup_free_ char *folder = NULL;
        if (libexec_folder(&folder) < 0 || !(d->executable = text_format("%s/%s", folder, runtime->host)))
            return -ENOMEM;
    }
    return runtime->check_preload && !d->problem ? check_preloads(draft) : 0;
}

int draft_finish(Draft *draft, Definition *parent) {
    Definition *d = draft->definition;

    int r = complete(draft, parent);
    d->unusable = d->problem;
    d->sandbox_lost |= d->unusable && sandbox_confines(&d->sandbox);
    d->subject_lost = d->sandbox_lost && draft->has_sandbox_section && (draft->is_damaged || !d->executable);
    return r;
}
