#include "config/sandbox-parse.h"

#include <sys/capability.h>

#include "base/clock.h"
#include "base/text.h"
#include "config/lookup.h"
#include "config/resource.h"
#include "config/sandbox-types.h"

#define BINDS_MAX 256

int sandbox_check_account(char **word, Error *error) {
    const char *name = *word;

    if (*name && !name[strspn(name, TEXT_DIGITS)]) {
        uint64_t id = 0;
        int r = value_number(name, 0, UINT32_MAX, &id, error);
        if (r >= 0 && (id == UINT32_MAX || id == UINT16_MAX))
            return error_set(error, EINVAL, "to the kernel, the id %s means \"leave unchanged\"", name);
        return r;
    }

    bool valid = *name && !strchr("-+", *name) && strlen(name) <= 255 && !strpbrk(name, ":/,%");
    for (const char *at = name; valid && *at; at++)
        valid = (unsigned char)*at >= ' ';
    return valid ? 0 : error_set(error, EINVAL, "\"%.80s\" is neither an account's name nor an id", name);
}

int sandbox_check_user(char **word, Error *error) {
    uint64_t id = 0;
    if (text_to_number(*word, UINT32_MAX, &id) >= 0 && id == GUARD_UID)
        return error_set(error, EINVAL, "the uid %d is reserved for zygotes; choose another", GUARD_UID);
    return sandbox_check_account(word, error);
}

int sandbox_check_policy(char **word, Error *error) {
    if (lookup_name_is_valid(*word) && !endswith(*word, ".seccomp"))
        return 0;
    return error_set(error, EINVAL, "\"%.80s\" is not a policy's name; for NAME.seccomp, write NAME", *word);
}

int sandbox_check_label(char **word, Error *error) {
    if (**word == '-')
        return error_set(error, EINVAL, "a label is never optional; drop the \"-\"");
    if (!**word || strlen(*word) > 4000 || strchr(*word, '\n'))
        return error_set(error, EINVAL, "\"%.80s\" is not a security label", *word);
    return 0;
}

/* Keeps a "-" in front. Drops a "+", which to systemd means "below the root folder", as all paths here are.
 */
int sandbox_check_mount_path(char **word, Error *error) {
    bool optional = **word == '-';
    const char *text = *word + optional;
    _cleanup_free_ char *path = NULL;

    /* As one optional path it would be skipped, and protect nothing. */
    if (strstr(text, " /") || strstr(text, " -/"))
        return error_set(error, EINVAL, "\"%.200s\" looks like several paths; give each its own quotes",
                         *word);
    int r = value_path(text + (*text == '+'), &path, error);
    if (r < 0)
        return r;
    char *normal = text_format("%s%s", optional ? "-" : "", path);
    if (!normal)
        return error_set_oom(error);
    free(*word);
    *word = normal;
    return 0;
}

/* [-]SOURCE[:DESTINATION[:OPTION]] */
static int add_bind(char ***binds, char *word, Error *error) {
    const char *source = strsep(&word, ":");
    const char *destination = strsep(&word, ":") ?: source + (*source == '-');
    const char *option = word ?: "rbind";
    _cleanup_free_ char *from = NULL, *to = NULL;
    unsigned choice;

    int r = value_path(source + (*source == '-'), &from, error);
    if (r >= 0)
        r = value_path(destination, &to, error);
    if (r >= 0)
        r = value_choice(option, STRV("rbind", "norbind"), &choice, error);
    if (r < 0)
        return r;
    if (strv_addf(binds, "%s%s", *source == '-' ? "-" : "", from) < 0 ||
        strv_extend(binds, STRV(to, option)) < 0)
        return error_set_oom(error);
    return 0;
}

int sandbox_parse_binds(const IniKey *key, const char *value, void *field, Error *error) {
    _cleanup_strv_ char **words = NULL, **binds = NULL;
    char ***list = field;

    int r = value_list(value, &words, error);
    if (r < 0)
        return r;
    if (words && strv_length(*list) / 3 + strv_length(words) > BINDS_MAX)
        return error_set(error, EINVAL, "more than %d mounts", BINDS_MAX);
    if (words && strv_extend(&binds, *list) < 0)
        return error_set_oom(error);
    STRV_FOREACH(word, words) {
        r = add_bind(&binds, *word, error);
        if (r < 0)
            return r;
    }
    strv_free(*list);
    *list = TAKE_PTR(binds);
    return 0;
}

/* As AmbientCapabilities=: after "~" come those to take away, from all if none was given before. */
int sandbox_parse_capabilities(const IniKey *key, const char *value, void *field, Error *error) {
    _cleanup_strv_ char **names = NULL;
    uint64_t *set = field, named = 0;
    bool invert = *value == '~';

    int r = value_list(value + invert, &names, error);
    if (r < 0)
        return r;
    STRV_FOREACH(name, names) {
        cap_value_t number = 0;
        if ((*name)[strspn(*name, TEXT_ALPHANUMERIC "_")] || strspn(*name, TEXT_DIGITS) > 0 ||
            cap_from_name(*name, &number) < 0 || number >= 64)
            return error_set(error, EINVAL, "unknown capability \"%.80s\"; see capabilities(7)", *name);
        named |= UINT64_C(1) << number;
    }

    uint64_t all = UINT64_MAX >> (64 - MIN(cap_max_bits(), 64));
    *set = invert ? (*set && names ? *set : all) & ~named : names ? *set | named : 0;
    return 0;
}

int sandbox_parse_limit(const IniKey *key, const char *value, void *field, Error *error) {
    Sandbox *sandbox = CONTAINER_OF((Limit *)field - key->argument, Sandbox, limits);
    Limit limit = {};

    int r = *value ? resource_limit(value, key->argument, &limit, error) : 0;
    if (r < 0)
        return r;
    uint32_t bit = UINT32_C(1) << key->argument;
    sandbox->limits[key->argument] = limit;
    sandbox->limits_set = *value ? sandbox->limits_set | bit : sandbox->limits_set & ~bit;
    return 0;
}

int sandbox_parse_nice(const IniKey *key, const char *value, void *field, Error *error) {
    Sandbox *sandbox = CONTAINER_OF(field, Sandbox, nice);
    int r = value_signed(*value ? value : "0", -20, 19, &sandbox->nice, error);
    if (r >= 0)
        sandbox->nice_set = *value;
    return r;
}

int sandbox_parse_runtime_max(const IniKey *key, const char *value, void *field, Error *error) {
    uint64_t *usec = field;
    int r = ini_time(key, value, usec, error);
    if (r >= 0 && *usec == USEC_INFINITY)
        *usec = 0;
    return r;
}

/* A choice of which "yes" and "no" may be spelt as any boolean. */
int sandbox_parse_protection(const IniKey *key, const char *value, void *field, Error *error) {
    bool yes = false;
    if (value_boolean(value, &yes, NULL) >= 0)
        value = yes ? "yes" : "no";
    return ini_choice(key, value, field, error);
}

int sandbox_parse_option(const IniKey *key, const char *value, void *field, Error *error) {
    unsigned choice = 0;
    int r = *value ? value_choice(value, key->choices, &choice, error) : 0;
    if (r >= 0)
        *(uint32_t *)field = *value ? 1 + choice : 0;
    return r;
}

int sandbox_parse_stop_timeout(const IniKey *key, const char *value, void *field, Error *error) {
    uint64_t *usec = field;
    int r = ini_time(key, value, usec, error);
    if (r >= 0 && *value && *usec == 0)
        *usec = 1;
    return r;
}
