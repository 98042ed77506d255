#include "config/ini.h"

#include "config/lookup.h"
#include "config/spelling.h"

#define ALL_SECTIONS UINT32_MAX
/* Bounds the time that guessing takes in a file that is not ours at all. */
#define ERRORS_MAX 100

typedef struct Cursor {
    IniReader *reader;
    const IniSection *section; /* NULL before the first, and within one that is unknown */
    void *object;
} Cursor;

static const char *key_name(const IniSection *section, size_t index) {
    if (section->key_name)
        return section->key_name(index);
    return section->keys ? section->keys[index].name : NULL;
}

static bool has_key(const IniSection *section, const char *name) {
    for (size_t i = 0; key_name(section, i); i++)
        if (streq(key_name(section, i), name))
            return true;
    return false;
}

static Spelling guess_key(const IniSection *section, const char *name) {
    Spelling spelling = { .word = name };
    for (size_t i = 0; key_name(section, i); i++)
        spelling_offer(&spelling, key_name(section, i));
    return spelling;
}

int ini_set_key(const IniKey *key, void *object, const char *value, Error *error) {
    Error cause = {};
    int r = value_check_as(key->kind, value, &cause);
    if (r >= 0)
        r = key->parse(key, *value || !key->initial ? value : key->initial, (char *)object + key->offset,
                       &cause);
    return r < 0 ? error_set(error, r, "%s=: %s", key->name, cause.message) : 0;
}

int ini_set(const IniKey *keys, void *object, const char *name, const char *value, Error *error) {
    for (const IniKey *key = keys; key && key->name; key++)
        if (streq(key->name, name))
            return ini_set_key(key, object, value, error);

    Spelling spelling = guess_key(&(IniSection){ .keys = keys }, name);
    return spelling_error(&spelling, "key", error);
}

int ini_set_defaults(const IniKey *keys, void *object, Error *error) {
    for (const IniKey *key = keys; key && key->name; key++) {
        int r = key->initial ? ini_set_key(key, object, "", error) : 0;
        if (r < 0)
            return r;
    }
    return 0;
}

static int enter_section(Cursor *cursor, const IniSection *section, const char *label, Error *error) {
    if (section->open && !*label)
        return error_set(error, EINVAL, "[%s] needs a name, as in [%s Main]", section->name, section->name);
    if (!section->open && *label)
        return error_set(error, EINVAL, "[%s] takes no name, but has \"%.80s\"", section->name, label);

    cursor->object = (char *)cursor->reader->object + section->offset;
    int r = section->open ? section->open(cursor->reader, label, &cursor->object, error) : 0;
    if (r >= 0)
        cursor->section = section;
    cursor->reader->entered |= UINT32_C(1) << (section - cursor->reader->sections);
    return r;
}

static int read_header(Cursor *cursor, char *line, Error *error) {
    cursor->section = NULL;

    char *end = strchr(line, ']');
    int r = value_check(line, error);
    if (!end)
        return error_set(error, EINVAL, "the section header \"%.80s\" lacks its \"]\"", line);
    if (r >= 0 && end[1])
        r = error_set(error, EINVAL, "\"%.80s\" follows the section header; give it a line of its own",
                      line_strip(end + 1));
    *end = '\0';

    char *name = line_strip(line + 1), *label = name + strcspn(name, " \t");
    if (*label)
        *label++ = '\0';
    label = line_strip(label);

    Spelling spelling = { .word = name };
    for (const IniSection *section = cursor->reader->sections; section->name; section++)
        spelling_offer(&spelling, section->name);
    if (r >= 0 && !streq_null(spelling.best, name))
        r = spelling_error(&spelling, "section", error);

    /* Even after an error, so that the lines below still tell what the file is about. */
    for (const IniSection *section = cursor->reader->sections; section->name; section++)
        if (section->name == spelling.best) {
            int entered = enter_section(cursor, section, label, r < 0 ? NULL : error);
            return r < 0 ? r : entered;
        }
    return r;
}

static int assign(const Cursor *cursor, const char *key, const char *value, Error *error) {
    const IniSection *section = cursor->section;
    return section->set ? section->set(cursor->reader, cursor->object, key, value, error)
                        : ini_set(section->keys, cursor->object, key, value, error);
}

/* Takes from a bad line what it most likely meant. The file stays bad. */
static void salvage(const Cursor *cursor, const char *key, char *value) {
    value[strcspn(value, "#;")] = '\0';
    (void)assign(cursor, key, line_strip(value), NULL);
}

static int read_assignment(const Cursor *cursor, char *line, uint32_t *damaged, Error *error) {
    const IniSection *sections = cursor->reader->sections;

    char *equals = strchr(line, '=');
    if (equals)
        *equals = '\0';
    int r = value_check(line, error);
    if (r < 0)
        return r;
    if (!equals)
        return error_set(error, EINVAL, "\"%.80s\" is neither KEY=VALUE nor [Section]", line);

    char *key = line_strip(line), *value = line_strip(equals + 1);
    if (!cursor->section || !has_key(cursor->section, key))
        for (const IniSection *section = sections; section->name; section++)
            if (has_key(section, key))
                return error_set(error, EINVAL, "%s= belongs in the section [%s]", key, section->name);
    if (!cursor->section)
        return error_set(error, EINVAL, "\"%.80s\" comes before any section; start with [%s]", key,
                         sections->name);

    r = assign(cursor, key, value, error);
    const char *meant = r < 0 ? guess_key(cursor->section, key).best : NULL;
    if (meant) {
        *damaged = UINT32_C(1) << (cursor->section - sections);
        salvage(cursor, meant, value);
    }
    return r;
}

static int read_file(IniReader *reader, const char *path, Error *error) {
    _cleanup_(lines_done) Lines lines = {};
    int result = lines_from_file(&lines, path, error);
    if (result < 0) {
        reader->damaged = ALL_SECTIONS;
        reader->unread |= lines_may_exist(result);
        return result;
    }

    Cursor cursor = { .reader = reader };
    Error cause = {};
    bool is_lost = false;
    reader->path = path;
    for (unsigned n_errors = 0; n_errors < ERRORS_MAX;) {
        char *line = NULL;
        uint32_t damaged = ALL_SECTIONS;

        int r = lines_next(&lines, &line, &cause);
        if (r == 0)
            return result;
        reader->line = lines.number;
        bool is_header = r > 0 && *line == '[';
        if (r > 0)
            r = is_header ? read_header(&cursor, line, &cause)
                          : read_assignment(&cursor, line, &damaged, &cause);
        if (r >= 0)
            continue;

        reader->damaged |= damaged;
        /* The keys below a header that is not understood are not errors of their own. */
        if (reader->errors && (cursor.section || !is_lost || is_header) &&
            strv_addf(reader->errors, "%s:%u: %s", path, lines.number, cause.message) < 0)
            return error_set_oom(error);
        is_lost = !cursor.section;
        if (n_errors++ == 0)
            result = error_set(error, r, "%s:%u: %s", path, lines.number, cause.message);
    }
    reader->damaged = ALL_SECTIONS;
    reader->unread = true;
    return result;
}

int ini_read_files(IniReader *reader, char *const *paths, Error *error) {
    for (const IniSection *section = reader->sections; section->name; section++) {
        void *object = (char *)reader->object + section->offset;
        int r = section->open ? 0 : ini_set_defaults(section->keys, object, error);
        if (r < 0)
            return r;
    }

    int result = 0;
    reader->only_root_writes = lookup_only_root_writes(paths);
    STRV_FOREACH(path, paths) {
        int r = read_file(reader, *path, result < 0 ? NULL : error);
        result = result < 0 ? result : r;
    }
    return result;
}
