#include "cli/ctl/desktop-entry.h"

#include "base/file.h"
#include "base/strv.h"
#include "base/text.h"
#include "config/lines.h"

#define BYTE_ORDER_MARK "\xef\xbb\xbf"
#define BLANKS " \t\n"
/* For files and URLs, and the deprecated ones. */
#define EMPTY_CODES "fFuUdDnNvm"

/* The suffixes of a key that fit LANGUAGE_COUNTRY.ENCODING@MODIFIER, the worst first. */
static char **list_suffixes(const char *locale) {
    int language = (int)strcspn(locale, "_.@"), country = (int)strcspn(locale, ".@");
    const char *modifier = strchrnul(locale, '@');
    char **suffixes = NULL;

    if (strv_add(&suffixes, "") < 0 || strv_addf(&suffixes, "[%.*s]", language, locale) < 0 ||
        strv_addf(&suffixes, "[%.*s%s]", language, locale, modifier) < 0 ||
        (country > language && (strv_addf(&suffixes, "[%.*s]", country, locale) < 0 ||
                                strv_addf(&suffixes, "[%.*s%s]", country, locale, modifier) < 0)))
        must(NULL);
    return suffixes;
}

/* An unknown escape stays as it is, since Exec= and lists have escapes of their own. */
static void unescape(char *text) {
    static const char letters[] = "sntr\\", bytes[] = " \n\t\r\\";
    char *to = text;

    for (const char *at = text; *at; at++) {
        const char *letter = *at == '\\' && at[1] ? strchr(letters, at[1]) : NULL;
        *to++ = *(letter ? bytes + (letter - letters) : at);
        at += letter != NULL;
    }
    *to = '\0';
}

/* Adds the assignments under their whole keys, with any locale. */
static int read_group(char *text, const char *path, Node *group, Error *error) {
    bool is_inside = false, was_found = false;
    unsigned number = 0;

    for (char *line; (line = strsep(&text, "\n"));) {
        number++;
        if (endswith(line, "\r"))
            line[strlen(line) - 1] = '\0';
        line = line_strip(line);
        if (*line == '[')
            was_found |= is_inside = streq(line, "[Desktop Entry]");
        if (*line == '[' || *line == '#' || !*line || !is_inside)
            continue;

        char *key = line_strip(strsep(&line, "="));
        if (!line || !*key)
            return error_set(error, EINVAL, "%s:%u: \"%.80s\" is neither KEY=VALUE nor [Group]", path, number,
                             key);
        unescape(line = line_strip(line));
        node_free(node_get(group, key));
        node_add_text(group, key, line);
    }
    return was_found ? 0 : error_set(error, EINVAL, "%s has no group [Desktop Entry]", path);
}

int desktop_entry_read(const char *path, const char *locale, Node **ret, Error *error) {
    _cleanup_node_ Node *group = node_new(NODE_OBJECT), *entry = node_new(NODE_OBJECT);
    _cleanup_strv_ char **suffixes = list_suffixes(locale);
    _cleanup_free_ char *text = NULL;
    size_t size = 0;

    int r = file_read(AT_FDCWD, path, LINES_FILE_MAX, &text, &size);
    if (r < 0)
        return error_set_errno(error, r, "cannot read %s", path);
    if (strlen(text) != size)
        return error_set(error, EINVAL, "%s is not text in UTF-8", path);
    if (strchr(text, '\r') && !strchr(text, '\n'))
        return error_set(error, EINVAL, "the lines of %s end in CR; save the file with LF", path);
    r = read_group((char *)startswith(text, BYTE_ORDER_MARK) ?: text, path, group, error);
    if (r < 0)
        return r;

    STRV_FOREACH(suffix, suffixes)
        NODE_FOREACH(item, group) {
            _cleanup_free_ char *key = must(strndup(item->key, strcspn(item->key, "[")));
            if (streq(item->key + strlen(key), *suffix) &&
                (!**suffix || strv_contains(STRV("Name", "Icon"), key))) {
                node_free(node_get(entry, key));
                node_add_text(entry, key, item->text);
            }
        }
    /* Old files have translations in other encodings, which matter only if they are used. */
    STRV_FOREACH(key, STRV("Name", "Icon", "Exec", "Path"))
        if (!utf8_is_valid(node_text(entry, *key)))
            return error_set(error, EINVAL, "%s: %s= is not valid text; save the file as UTF-8", path, *key);
    *ret = TAKE_PTR(entry);
    return 0;
}

/* Files from before version 1.0 have 1 for true. */
bool desktop_entry_is_true(const Node *entry, const char *key) {
    return strv_contains(STRV("true", "1"), node_text(entry, key));
}

bool desktop_entry_lists_any(const Node *entry, const char *key, char *const *words) {
    _cleanup_free_ char *list = must(strdup(node_text(entry, key)));

    for (char *rest = list, *word; (word = strsep(&rest, ";"));)
        if (strv_contains(words, word))
            return true;
    return false;
}

/* The specification has only double quotes. Real files also use the shell's single quotes and bare
 * backslashes, since the desktops accept them. */
static int take_word(const char **text, Buffer *word, Error *error) {
    const char *at = *text;
    char quote = 0;

    for (; *at && (quote || !strchr(BLANKS, *at)); at++) {
        bool escapes = *at == '\\' && at[1] && (!quote || (quote == '"' && strchr("\"`$\\", at[1])));
        if (!escapes && (quote ? *at == quote : *at == '"' || *at == '\''))
            quote = (char)(quote ? 0 : *at);
        else
            buffer_append(word, at += escapes, 1);
    }
    if (quote)
        return error_set(error, EINVAL, "the quote in %.80s is never closed", *text);
    *text = at;
    return 0;
}

static int expand_word(const Node *entry, const char *path, const char *word, char ***command, Error *error) {
    _cleanup_(buffer_done) Buffer expanded = {};
    const char *icon = node_text(entry, "Icon");

    if (streq(word, "%i"))
        return *icon && strv_extend(command, STRV("--icon", icon)) < 0 ? error_set_oom(error) : 0;
    if (strlen(word) == 2 && word[0] == '%' && strchr(EMPTY_CODES, word[1]))
        return 0;

    for (const char *at = word; *at; at++) {
        if (*at != '%' || *++at == '%')
            buffer_append(&expanded, at, 1);
        else if (*at == 'c' || *at == 'k')
            buffer_printf(&expanded, "%s", *at == 'c' ? node_text(entry, "Name") : path);
        else if (!*at || !strchr(EMPTY_CODES, *at))
            return error_set(error, EINVAL,
                             "\"%%%.1s\" in \"%.80s\" is not a field code; for a percent sign, write %%%%",
                             at, word);
    }
    return strv_consume(command, buffer_take(&expanded)) < 0 ? error_set_oom(error) : 0;
}

int desktop_entry_command(const Node *entry, const char *path, char ***ret, Error *error) {
    _cleanup_strv_ char **command = NULL;

    for (const char *at = node_text(entry, "Exec"); *(at += strspn(at, BLANKS));) {
        _cleanup_(buffer_done) Buffer word = {};
        int r = take_word(&at, &word, error);
        if (r >= 0)
            r = word.failed ? error_set_oom(error)
                            : expand_word(entry, path, word.data ?: "", &command, error);
        if (r < 0)
            return error_set(error, r, "Exec=: %s", error->message);
    }
    if (!command)
        return error_set(error, EINVAL, "Exec= is missing or names no program");
    *ret = TAKE_PTR(command);
    return 0;
}
