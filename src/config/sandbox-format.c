#include "config/sandbox-format.h"

#include <inttypes.h>
#include <sys/capability.h>

#include "base/capability.h"
#include "base/clock.h"
#include "config/resource.h"
#include "config/sandbox-keys.h"
#include "config/sandbox-parse.h"

/* Each appends nothing for a key that is not set. */
typedef void Formatter(const Sandbox *sandbox, const IniKey *key, const void *member, Buffer *text);

#define VALUE(type) (*(type const *)member)

static void append_word(Buffer *text, const char *word) {
    buffer_printf(text, strchr(word, ' ') ? "%s\"%s\"" : "%s%s", text->size > 0 ? " " : "", word);
}

static void append_number(Buffer *text, uint64_t number) {
    if (number == UINT64_MAX)
        buffer_printf(text, "infinity");
    else
        buffer_printf(text, "%" PRIu64, number);
}

static void format_string(const Sandbox *sandbox, const IniKey *key, const void *member, Buffer *text) {
    if (VALUE(char *))
        append_word(text, VALUE(char *));
}

static void format_list(const Sandbox *sandbox, const IniKey *key, const void *member, Buffer *text) {
    STRV_FOREACH(word, VALUE(char **))
        append_word(text, *word);
}

static void format_binds(const Sandbox *sandbox, const IniKey *key, const void *member, Buffer *text) {
    for (char *const *bind = VALUE(char **); bind && *bind; bind += 3) {
        _cleanup_free_ char *word = text_format("%s:%s:%s", bind[0], bind[1], bind[2]);
        append_word(text, word ?: "");
        text->failed |= !word;
    }
}

static void format_boolean(const Sandbox *sandbox, const IniKey *key, const void *member, Buffer *text) {
    if (VALUE(bool))
        append_word(text, "yes");
}

static void format_choice(const Sandbox *sandbox, const IniKey *key, const void *member, Buffer *text) {
    if (VALUE(uint32_t) > 0)
        append_word(text, key->choices[VALUE(uint32_t) - (key->parse == sandbox_parse_option)]);
}

static void format_capabilities(const Sandbox *sandbox, const IniKey *key, const void *member, Buffer *text) {
    for (cap_value_t number = 0; number < 64; number++) {
        char *name = VALUE(uint64_t) & CAPABILITY(number) ? cap_to_name(number) : NULL;
        if (name)
            append_word(text, name);
        (void)cap_free(name);
    }
}

static void format_number(const Sandbox *sandbox, const IniKey *key, const void *member, Buffer *text) {
    if (VALUE(uint64_t) > 0)
        append_number(text, VALUE(uint64_t));
}

static void format_quota(const Sandbox *sandbox, const IniKey *key, const void *member, Buffer *text) {
    if (VALUE(uint64_t) > 0)
        buffer_printf(text, "%g%%", (double)VALUE(uint64_t) * 100 / USEC_PER_SEC);
}

static void format_time(const Sandbox *sandbox, const IniKey *key, const void *member, Buffer *text) {
    uint64_t msec = VALUE(uint64_t) / USEC_PER_MSEC;

    if (VALUE(uint64_t) == USEC_INFINITY)
        append_number(text, USEC_INFINITY);
    else if (VALUE(uint64_t) > 0)
        buffer_printf(text, "%.10gs", (double)msec / 1000);
}

static void format_nice(const Sandbox *sandbox, const IniKey *key, const void *member, Buffer *text) {
    if (sandbox->nice_set)
        buffer_printf(text, "%d", (int)VALUE(int32_t));
}

static void format_limit(const Sandbox *sandbox, const IniKey *key, const void *member, Buffer *text) {
    if (!(sandbox->limits_set & 1U << key->argument))
        return;
    append_number(text, VALUE(Limit).soft);
    buffer_printf(text, ":");
    append_number(text, VALUE(Limit).hard);
}

static const struct {
    IniParser *parse;
    Formatter *format;
} formatters[] = {
    { ini_string, format_string },
    { ini_list, format_list },
    { ini_boolean, format_boolean },
    { resource_memory, format_number },
    { resource_tasks, format_number },
    { resource_weight, format_number },
    { resource_cpu_quota, format_quota },
    { sandbox_parse_binds, format_binds },
    { sandbox_parse_capabilities, format_capabilities },
    { sandbox_parse_limit, format_limit },
    { sandbox_parse_nice, format_nice },
    { sandbox_parse_option, format_choice },
    { sandbox_parse_protection, format_choice },
    { sandbox_parse_runtime_max, format_time },
    { sandbox_parse_stop_timeout, format_time },
};

int sandbox_format(const Sandbox *sandbox, char ***assignments) {
    SANDBOX_KEY_FOREACH(key) {
        _cleanup_(buffer_done) Buffer value = {};

        for (size_t i = 0; i < ELEMENTSOF(formatters); i++)
            if (formatters[i].parse == key->ini.parse)
                formatters[i].format(sandbox, &key->ini, (const char *)sandbox + key->ini.offset, &value);
        if (value.failed ||
            (value.size > 0 && strv_addf(assignments, "%s=%s", key->ini.name, value.data) < 0))
            return -ENOMEM;
    }
    return 0;
}
