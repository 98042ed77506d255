#include "launch/zygotes/profile.h"

#include <limits.h>

#include "base/strv.h"
#include "base/text.h"
#include "base/walk.h"

/* Beyond this many, names are not worth comparing one by one. */
#define VARIABLES_MAX 2048

const Field profile_fields[] = {
    FIELD_PLAIN(Profile, owner),
    FIELD_BOOL(Profile, privileged),
    FIELD_RECORD(Profile, identity, identity_fields),
    FIELD_RECORD(Profile, context, context_fields),
    FIELD_STRING(Profile, program),
    FIELD_STRING(Profile, abi),
    FIELD_STRV(Profile, options),
    FIELD_STRV(Profile, environment),
    FIELD_STRING(Profile, cwd),
    FIELD_BOOL(Profile, on_terminal),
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

int profile_narrow(const Profile *wish, const Definition *definition, Traits *traits, Profile *ret) {
    traits->cwd |= has_relative_entry(wished_value(wish, definition, "LD_LIBRARY_PATH"), ":;", false) ||
                   has_relative_entry(wished_value(wish, definition, "LD_PRELOAD"), ": ", true);

    Profile narrow = *wish;
    narrow.environment = definition->environment;
    narrow.cwd = traits->cwd ? wish->cwd : NULL;
    narrow.on_terminal = false;
    int r = record_copy(profile_fields, &narrow, ret);

    STRV_FOREACH(entry, wish->environment) {
        _cleanup_free_ char *name = strndup(*entry, strcspn(*entry, "="));
        if (r < 0 || !name)
            return -ENOMEM;
        /* For HOME, see Runtime.searches_home. */
        bool needed = traits->all_variables || is_startup_variable(*entry, definition) ||
                      strv_contains(traits->variables, name) || env_get(definition->environment, name) ||
                      (definition->runtime->searches_home && streq(name, "HOME") &&
                       (!wish->privileged ||
                        path_check_trusted(env_get(wish->environment, name) ?: "/", true, NULL) >= 0));
        if (needed && strchr(*entry, '='))
            r = env_set(&ret->environment, name, env_get(wish->environment, name));
    }
    return r;
}

static const char *differing_variable(const Profile *zygote, const Traits *traits,
                                      const Definition *definition, const Profile *wish) {
    /* What the zygote was given, unless it is HOME, must be the caller's too: it is there in every fork's
     * memory. */
    STRV_FOREACH(entry, zygote->environment)
        if ((traits->all_variables || !startswith(*entry, "HOME=")) &&
            !streq_null(strchr(*entry, '=') + 1, wished_value(wish, definition, *entry)))
            return *entry;
    STRV_FOREACH(entry, wish->environment)
        if ((traits->all_variables || is_startup_variable(*entry, definition)) && strchr(*entry, '=') &&
            !env_get(zygote->environment, *entry))
            return *entry;
    STRV_FOREACH(name, traits->variables)
        if (!streq_null(env_get(zygote->environment, *name), wished_value(wish, definition, *name)))
            return *name;
    return NULL;
}

/* Without privilege, a child can only lower its limits and its priority. */
static bool can_reach(const Context *zygote, const Context *wish) {
    for (int resource = 0; resource < RLIM_NLIMITS; resource++)
        if (wish->limits[resource].hard > zygote->limits[resource].hard)
            return false;
    return wish->nice >= zygote->nice && wish->scheduler == zygote->scheduler;
}

bool profile_fits(const Profile *zygote, const Traits *traits, const Definition *definition,
                  const Profile *wish, Error *why) {
    const char *difference = NULL;

    if (zygote->owner != wish->owner || zygote->privileged != wish->privileged)
        difference = "user";
    else if (!zygote->privileged && !identity_equal(&zygote->identity, &wish->identity))
        difference = "groups";
    else if (!streq(zygote->program, wish->program))
        difference = "path to the program";
    else if (!strv_equal(zygote->options, wish->options))
        difference = "interpreter options";
    /* It decides the address layout, and the size of threads' stacks. */
    else if (zygote->context.limits[RLIMIT_STACK].soft != wish->context.limits[RLIMIT_STACK].soft)
        difference = "stack limit";
    else if (!zygote->privileged && !can_reach(&zygote->context, &wish->context))
        difference = "hard limits or priority";
    else if (traits->cwd && !streq_null(zygote->cwd, wish->cwd))
        difference = "working directory, which the preload looks at";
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

int traits_merge(Traits *traits, const Traits *more) {
    traits->cwd |= more->cwd;
    traits->terminal |= more->terminal;
    traits->all_variables |=
        more->all_variables || strv_length(traits->variables) + strv_length(more->variables) > VARIABLES_MAX;
    STRV_FOREACH(name, more->variables)
        traits->all_variables |= strlen(*name) > NAME_MAX;
    if (traits->all_variables)
        return 0;

    STRV_FOREACH(name, more->variables)
        if (strv_add_unique(&traits->variables, *name) < 0)
            return -ENOMEM;
    return 0;
}
