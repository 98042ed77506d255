#include "launch/zygotes/profile.h"

#include <limits.h>

#include "base/strv.h"
#include "base/text.h"
#include "launch/common/account.h"

/* Beyond this many, names are not worth comparing one by one. */
#define VARIABLES_MAX 2048
#define CAUSE_SIZE_MAX 768
/* Enough for the reserved descriptors and for any preload. */
#define LOAD_FILES_LIMIT 1024U

const Field profile_fields[] = {
    FIELD_PLAIN(Profile, owner),
    FIELD_BOOL(Profile, shared),
    FIELD_RECORD(Profile, identity, identity_fields),
    FIELD_RECORD(Profile, context, context_fields),
    FIELD_STRING(Profile, program),
    FIELD_STRING(Profile, abi),
    FIELD_STRV(Profile, options),
    FIELD_STRV(Profile, environment),
    FIELD_STRING(Profile, cwd),
    FIELD_BOOL(Profile, on_terminal),
    FIELD_RECORD(Profile, enclosure, enclosure_fields),
    FIELD_RECORD(Profile, effective, context_fields),
    FIELD_STRING(Profile, program_name),
    FIELD_END,
};

/* The loader and libc read these without calling getenv(), so the recorder cannot see it. */
static bool is_startup_variable(const char *entry, const Definition *definition) {
    static const char *const prefixes[] = {
        "LD_",      "GLIBC_TUNABLES=", "MALLOC_",     "LANG=", "LANGUAGE=", "LC_",
        "LOCPATH=", "NLSPATH=",        "GCONV_PATH=", "TZ=",   "TZDIR=",
    };
    for (size_t i = 0; i < ELEMENTSOF(prefixes); i++)
        if (startswith(entry, prefixes[i]))
            return true;
    for (const char *const *prefix = definition->runtime->startup_variables; prefix && *prefix; prefix++)
        if (startswith(entry, *prefix))
            return true;
    return false;
}

/* Environment= fills in for what the caller does not set. */
static const char *wished_value(const Profile *wish, const Definition *definition, const char *name) {
    return env_get(wish->environment, name) ?: env_get(definition->environment, name);
}

static int refuse_variables(char *const *environment, char *const *names, Error *error) {
    STRV_FOREACH(name, names)
        if (*(env_get(environment, *name) ?: ""))
            return error_set(error, ENOTSUP, "%s is set, and acts while a process starts or ends; unset it",
                             *name);
    return 0;
}

int profile_check_environment(char *const *environment, const Runtime *runtime, Error *error) {
    int r = refuse_variables(
        environment, STRV("LD_AUDIT", "LD_DEBUG", "LD_PROFILE", "LD_SHOW_AUXV", "LD_TRACE_LOADED_OBJECTS"),
        error);
    if (r >= 0)
        r = refuse_variables(environment, (char *const *)runtime->unforkable_variables, error);
    if (r >= 0 && strv_length(environment) > VARIABLES_MAX)
        r = error_set(error, ENOTSUP, "the environment has more than %d variables", VARIABLES_MAX);
    return r;
}

static bool has_relative_entry(const char *list, const char *separators, bool has_names) {
    for (const char *entry = list; list && *list; entry++) {
        size_t length = strcspn(entry, separators);
        if (*entry != '/' && (!has_names || memchr(entry, '/', length)))
            return true;
        entry += length;
        if (!*entry)
            break;
    }
    return false;
}

bool definition_serves_many(const Definition *definition) {
    for (const Definition *each = definition; each; each = each->parent_definition)
        if (each->uid_range.count > 0)
            return true;
    return definition && definition->shared;
}

Profile profile_for_sharing(const Profile *wish, const Context *keeper_context) {
    Profile shared = *wish;

    shared.shared = true;
    shared.enclosure = (Enclosure){};
    shared.context = *keeper_context;
    return shared;
}

/* `name` ends at its NUL or at "=". */
static bool has_name(char *const *names, const char *name) {
    size_t length = strcspn(name, "=");
    STRV_FOREACH(each, names) {
        size_t same = 0;
        while (same < length && (*each)[same] == name[same])
            same++;
        if (streq(*each + same, "*") || (same == length && (*each)[same] == '\0'))
            return true;
    }
    return false;
}

static bool is_read(const char *entry, const Definition *definition, const Traits *traits) {
    return strchr(entry, '=') &&
           (traits->all_variables || is_startup_variable(entry, definition) ||
            has_name(traits->variables, entry) || env_get(definition->environment, entry));
}

/* Whether the value is the definition's, or what zygoted itself gives to a program that has no caller. */
static bool is_services_value(const char *entry, const Definition *definition) {
    const char *value = env_get(definition->environment, entry);
    if (!value)
        value = startswith(entry, "PATH=")   ? DEFAULT_PATH
                : startswith(entry, "LANG=") ? getenv("LANG")
                                             : NULL;
    return streq_null(value, strchr(entry, '=') + 1);
}

/* A zygote that serves one script can tell that name to anyone. */
static char *default_program_name(const Definition *definition) {
    return strv_length(definition->programs) == 1 && definition->programs[0][0] == '/'
               ? definition->programs[0]
               : (char *)"-c";
}

static bool looks_at_cwd(const Profile *wish, const Definition *definition, const Traits *traits) {
    return traits->cwd ||
           has_relative_entry(wished_value(wish, definition, "LD_LIBRARY_PATH"), ":;", false) ||
           has_relative_entry(wished_value(wish, definition, "LD_PRELOAD"), ": ", true);
}

static const char *find_users_own(const Profile *wish, const Definition *definition, const Traits *traits) {
    if (traits->attributes &
        (ATTRIBUTE_USER | ATTRIBUTE_ACCESS | (wish->identity.uid == 0 ? ATTRIBUTE_ROOTS_ACCESS : 0)))
        return "uid";
    if (traits->attributes & (ATTRIBUTE_GROUP | ATTRIBUTE_GROUPS))
        return "groups";
    if ((traits->attributes & ATTRIBUTE_UMASK) && (wish->effective.umask & 022) != 022)
        return "umask";
    /* One with a value can name a module or a folder. */
    STRV_FOREACH(option, wish->options)
        if (strlen(*option) > 2)
            return "interpreter options";
    if (looks_at_cwd(wish, definition, traits) && !streq_null(wish->cwd, "/"))
        return "working directory";
    if (traits->program_name_cause && !streq_null(wish->program_name, default_program_name(definition)))
        return "program name";
    STRV_FOREACH(entry, wish->environment)
        if (is_read(*entry, definition, traits) && !is_services_value(*entry, definition))
            return *entry;
    return NULL;
}

bool profile_needs_own_user(const Profile *wish, const Definition *definition, const Traits *traits,
                            Error *why) {
    const char *own = wish->shared ? find_users_own(wish, definition, traits) : NULL;
    if (own)
        error_format(why, ENOTSUP, false, "its load depends on the %.*s of this launch%s",
                     (int)strcspn(own, "="), own,
                     strchr(own, '=') ? "; set that with Environment= in the definition" : "");
    return own;
}

static void copy_priority(const Context *from, Context *to) {
    to->nice = from->nice;
    to->scheduler = from->scheduler;
    to->scheduler_priority = from->scheduler_priority;
    to->io_priority = from->io_priority;
    to->oom_score_adjust = from->oom_score_adjust;
}

static Context narrow_context(const Profile *wish, const Traits *traits) {
    const Context *effective = &wish->effective;
    Context context = wish->context;

    /* A file that the load creates must have the right mode from the start. */
    context.umask = effective->umask | (wish->shared ? 022 : 0);
    context.signals_ignored = effective->signals_ignored & traits->signals;
    context.signals_blocked = traits->attributes & ATTRIBUTE_SIGNAL_MASK ? effective->signals_blocked : 0;
    if (traits->attributes & ATTRIBUTE_AFFINITY)
        memcpy(context.affinity, effective->affinity, sizeof(context.affinity));
    if (traits->attributes & ATTRIBUTE_PRIORITY)
        copy_priority(effective, &context);
    else if (!wish->shared)
        context.nice = MIN(context.nice, effective->nice);

    for (int resource = 0; resource < RLIM_NLIMITS; resource++) {
        Limit *limit = &context.limits[resource];
        if (resource == RLIMIT_STACK || (traits->limits & (1U << resource))) {
            *limit = effective->limits[resource];
            continue;
        }
        if (!wish->shared)
            limit->hard = MAX(limit->hard, effective->limits[resource].hard);
        if (resource == RLIMIT_NOFILE)
            limit->soft = MAX(limit->soft, MIN(limit->hard, LOAD_FILES_LIMIT));
    }
    return context;
}

int profile_narrow(const Profile *wish, const Definition *definition, Traits *traits, Profile *ret) {
    /* Whatever the traits say, a shared zygote takes nothing from a user. */
    bool takes_own = !wish->shared;

    traits->cwd = looks_at_cwd(wish, definition, traits);

    Profile narrow = *wish;
    narrow.context = narrow.effective = narrow_context(wish, traits);
    narrow.environment = definition->environment;
    narrow.cwd = !traits->cwd ? NULL : takes_own ? wish->cwd : (char *)"/";
    if (!traits->program_name_cause || !takes_own)
        narrow.program_name = default_program_name(definition);
    narrow.on_terminal = false;
    int r = record_copy(profile_fields, &narrow, ret);

    STRV_FOREACH(entry, wish->environment) {
        _cleanup_free_ char *name = strndup(*entry, strcspn(*entry, "="));
        if (r < 0 || !name)
            return -ENOMEM;
        /* For HOME, see Runtime.searches_home. */
        bool needed = is_read(*entry, definition, traits) ||
                      (definition->runtime->searches_home && startswith(*entry, "HOME="));
        /* The first of two entries with one name is the one that counts. */
        if (needed && env_get(wish->environment, name) == strchr(*entry, '=') + 1 &&
            (takes_own || is_services_value(*entry, definition)))
            r = env_put(&ret->environment, *entry);
    }
    /* Without it, the interpreter would look for the home of the zygote's own uid. */
    if (r >= 0 && wish->shared && definition->runtime->searches_home && !env_get(ret->environment, "HOME") &&
        !is_read("HOME=", definition, traits))
        r = env_set(&ret->environment, "HOME", "/nonexistent");
    if (r < 0)
        return r;
    if (traits->all_variables) {
        env_unset(ret->environment, ZYGOTE_PARTIAL_VARIABLE);
        return 0;
    }
    return env_set(&ret->environment, ZYGOTE_PARTIAL_VARIABLE, "1");
}

static const char *differing_variable(const Profile *zygote, const Traits *traits,
                                      const Definition *definition, const Profile *wish) {
    /* What the zygote was given, unless it is HOME, must be the caller's too: it is there in every fork's
     * memory. */
    STRV_FOREACH(entry, zygote->environment)
        if ((traits->all_variables ||
             (!startswith(*entry, "HOME=") && !startswith(*entry, ZYGOTE_PARTIAL_VARIABLE "="))) &&
            !streq_null(strchr(*entry, '=') + 1, wished_value(wish, definition, *entry)))
            return *entry;
    STRV_FOREACH(entry, wish->environment)
        if (is_read(*entry, definition, traits) && !env_get(zygote->environment, *entry) &&
            !startswith(*entry, ZYGOTE_PARTIAL_VARIABLE "="))
            return *entry;
    return has_name(traits->variables, "HOME") &&
                   !streq_null(env_get(zygote->environment, "HOME"), wished_value(wish, definition, "HOME"))
               ? "HOME"
               : NULL;
}

/* Without privilege, a child can only lower its limits and its priority. */
static bool can_reach(const Context *zygote, const Context *wish) {
    for (int resource = 0; resource < RLIM_NLIMITS; resource++)
        if (wish->limits[resource].hard > zygote->limits[resource].hard)
            return false;
    return wish->nice >= zygote->nice && wish->scheduler == zygote->scheduler &&
           wish->oom_score_adjust >= zygote->oom_score_adjust &&
           (zygote->login_uid == 0 || zygote->login_uid == wish->login_uid);
}

static const char *differing_attribute(const Context *zygote, const Traits *traits, const Context *wish) {
    if ((traits->attributes & ATTRIBUTE_UMASK) && zygote->umask != wish->umask)
        return "umask, which the preload looks at";
    if ((traits->attributes & ATTRIBUTE_AFFINITY) &&
        memcmp(zygote->affinity, wish->affinity, sizeof(wish->affinity)) != 0)
        return "CPU affinity, which the preload looks at";
    if ((traits->attributes & ATTRIBUTE_PRIORITY) &&
        (zygote->nice != wish->nice || zygote->scheduler != wish->scheduler ||
         zygote->scheduler_priority != wish->scheduler_priority || zygote->io_priority != wish->io_priority ||
         zygote->oom_score_adjust != wish->oom_score_adjust))
        return "priority, which the preload looks at";
    if (((zygote->signals_ignored ^ wish->signals_ignored) & traits->signals) ||
        ((traits->attributes & ATTRIBUTE_SIGNAL_MASK) && zygote->signals_blocked != wish->signals_blocked))
        return "ignored or blocked signals, which the preload looks at";
    for (int resource = 0; resource < RLIM_NLIMITS; resource++)
        if ((traits->limits & (1U << resource)) &&
            (zygote->limits[resource].soft != wish->limits[resource].soft ||
             zygote->limits[resource].hard != wish->limits[resource].hard))
            return "limits, which the preload looks at";
    return NULL;
}

bool profile_fits(const Profile *zygote, const Traits *traits, const Definition *definition,
                  const Profile *wish, Error *why) {
    const char *difference = NULL;

    if (zygote->owner != wish->owner || zygote->shared != wish->shared ||
        profile_uid(zygote) != profile_uid(wish))
        difference = "user";
    else if (!enclosure_equal(&zygote->enclosure, &wish->enclosure))
        difference = "sandbox";
    else if (!zygote->shared && !identity_equal(&zygote->identity, &wish->identity))
        difference = "groups";
    else if (!streq(zygote->program, wish->program))
        difference = "path to the program";
    else if (!strv_equal(zygote->options, wish->options))
        difference = "interpreter options";
    /* It decides the address layout, and the size of threads' stacks. */
    else if (zygote->context.limits[RLIMIT_STACK].soft != wish->effective.limits[RLIMIT_STACK].soft)
        difference = "stack limit";
    else if (!zygote->shared && !can_reach(&zygote->context, &wish->effective))
        difference = "hard limits, priority or audit login uid";
    else if (traits->cwd && !streq_null(zygote->cwd, wish->cwd))
        difference = "working directory, which the preload looks at";
    else if (traits->program_name_cause && wish->program_name &&
             !streq_null(zygote->program_name, wish->program_name))
        difference = "name for the program, which the preload looks at";
    else
        difference = differing_attribute(&zygote->effective, traits, &wish->effective);
    if (difference) {
        error_format(why, ENOTSUP, false, "its %s", difference);
        return false;
    }

    const char *variable = differing_variable(zygote, traits, definition, wish);
    if (variable)
        error_format(why, ENOTSUP, false, "%.*s, which is read during start-up or by the preload",
                     (int)strcspn(variable, "="), variable);
    return !variable;
}

const char *profile_find_obstacle(const Profile *wish, const Traits *traits) {
    if (traits->terminal && wish->on_terminal)
        return traits->terminal_cause ?: "the preload asks whether stdin, stdout or stderr is a terminal";
    return wish->program_name ? NULL : traits->program_name_cause;
}

static int merge_cause(char **cause, const char *other) {
    return *cause || !other || (*cause = strndup(other, CAUSE_SIZE_MAX)) ? 0 : -ENOMEM;
}

int traits_merge(Traits *traits, const Traits *more) {
    if (merge_cause(&traits->terminal_cause, more->terminal_cause) < 0 ||
        merge_cause(&traits->program_name_cause, more->program_name_cause) < 0)
        return -ENOMEM;
    traits->attributes |= more->attributes;
    traits->limits |= more->limits;
    traits->signals |= more->signals;
    traits->cwd |= more->cwd;
    traits->terminal |= more->terminal;
    traits->all_variables |=
        more->all_variables || strv_length(traits->variables) + strv_length(more->variables) > VARIABLES_MAX;
    STRV_FOREACH(name, more->variables)
        traits->all_variables |= strlen(*name) > NAME_MAX || streq(*name, ZYGOTE_PARTIAL_VARIABLE);
    if (traits->all_variables)
        return 0;

    STRV_FOREACH(name, more->variables)
        if (strv_add_unique(&traits->variables, *name) < 0)
            return -ENOMEM;
    return 0;
}
