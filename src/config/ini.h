/* Reads files in systemd's syntax into a struct, by tables of sections and keys.
 *
 *     static const IniKey app_keys[] = {
 *         { "Exec", ini_command, offsetof(App, exec) },
 *         { "Type", ini_choice, offsetof(App, type), "exec", .choices = STRV("exec", "notify") },
 *         {},
 *     };
 *     static const IniSection sections[] = {
 *         { "App", app_keys },
 *         { "Activity", component_keys, .open = find_or_add_activity },
 *         SANDBOX_SECTION(App, sandbox),
 *         {},
 *     };
 *
 *     IniReader reader = { .sections = sections, .object = app };
 *     r = ini_read_files(&reader, paths, error);        with paths from lookup_with_drop_ins()
 *
 * A later line overrides an earlier one, a list grows, and an empty value resets a key. */
#pragma once

#include "config/lines.h"
#include "config/value.h"

typedef struct IniKey IniKey;
typedef struct IniReader IniReader;

/* Leaves the field alone on failure. An empty value must clear it. */
typedef int IniParser(const IniKey *key, const char *value, void *field, Error *error);

struct IniKey {
    const char *name;
    IniParser *parse;
    size_t offset;
    const char *initial; /* the default, as it would be written; NULL for a zeroed field */
    uint64_t minimum, maximum;
    char *const *choices;
    ValueKind kind;
    unsigned argument; /* for a parser that serves several keys */
    /* For ini_string and ini_list, or NULL: checks each word, and may replace it. */
    int (*check)(char **word, Error *error);
};

IniParser ini_boolean;  /* bool */
IniParser ini_unsigned; /* unsigned, from `minimum` to `maximum` */
IniParser ini_choice;   /* an enum or unsigned: the place in `choices` */
IniParser ini_time;     /* uint64_t microseconds, at least `minimum`; may be USEC_INFINITY */
IniParser ini_size;     /* uint64_t bytes, at least `minimum`; may be VALUE_INFINITY */
IniParser ini_string;   /* char * */
IniParser ini_path;     /* char *: absolute, normalized, and in quotes if it has blanks */
IniParser ini_list;     /* char **: names or paths, at most VALUE_WORDS_MAX in all */
IniParser ini_words;    /* char **: the same for free text, such as NAME=VALUE */
IniParser ini_command;  /* char **: a command line, which replaces the one before */

/* For `check`: an absolute path, which it normalizes. */
int ini_check_path(char **word, Error *error);

typedef struct IniSection {
    const char *name;
    const IniKey *keys;
    size_t offset; /* of the section's struct in the reader's object */
    /* Makes it a named section, [Name Label]: returns the struct for that label. It is called again if the
     * label comes again, and calls ini_set_defaults() itself on a struct that it makes. */
    int (*open)(IniReader *reader, const char *label, void **ret, Error *error);
    /* Stands in for ini_set(), or NULL. */
    int (*set)(IniReader *reader, void *object, const char *key, const char *value, Error *error);
    /* With `set`, stands in for `keys`: returns the name of each key in turn, then NULL. */
    const char *(*key_name)(size_t index);
} IniSection;

struct IniReader {
    const IniSection *sections; /* at most 32 */
    void *object, *userdata;
    char ***errors; /* if it is not NULL, every error in a line is added to this list */

    /* For the callbacks. */
    const char *path;
    unsigned line;
    bool only_root_writes; /* holds for all the files */

    /* Bit N is set if a line that was meant for section N may have been lost to an error. */
    uint32_t damaged;
    uint32_t entered; /* bit N is set if section N may have had a header */
    bool unread;      /* a file, or the rest of one, was not read, and may say anything */
};

/* Sets the defaults of the unnamed sections, then reads each file. Goes on after an error, to make out what
 * it can, and reports the first as "PATH:LINE: cause". */
int ini_read_files(IniReader *reader, char *const *paths, Error *error);

int ini_set_defaults(const IniKey *keys, void *object, Error *error);
/* One assignment, from a file or elsewhere. The error names the key. */
int ini_set(const IniKey *keys, void *object, const char *key, const char *value, Error *error);
/* The same for a key that the caller has found. */
int ini_set_key(const IniKey *key, void *object, const char *value, Error *error);
