#include "config/value.h"

#include <inttypes.h>
#include <limits.h>
#include <strings.h>

#include "base/clock.h"
#include "base/text.h"
#include "config/spelling.h"

#define BLANKS " \t"

static bool is_accent(uint32_t c) {
    return (c >= 0x300 && c <= 0x36f) || c == 0x3099 || c == 0x309a;
}

static const char *lookalike(uint32_t c) {
    if ((c >= 0x2018 && c <= 0x201f) || c == 0xab || c == 0xbb)
        return "a curly quote; use a straight one";
    if (c == 0xa0 || c == 0x202f)
        return "a no-break space; use a plain one";
    if (c == 0x85 || c == 0xad || (c >= 0x2000 && c <= 0x200f) || (c >= 0x2028 && c <= 0x202e) ||
        (c >= 0x205f && c <= 0x2069) || c == 0x3000 || c == 0xfeff)
        return "an invisible character; remove it";
    /* Linux does not equate the two forms, so an optional path would silently miss its file. */
    if (is_accent(c))
        return "an accent apart from its letter; retype the letter, or use quotes if the name is spelt so";
    return NULL;
}

/* Whether a lookalike is part of a word's spelling: an accent, an apostrophe, or what joins or parts the
 * letters of Persian, Indic scripts and emoji. */
static bool is_spelling(uint32_t previous, uint32_t c) {
    bool follows_letter = previous >= 0x80 || strchr(TEXT_ALPHANUMERIC, (int)previous);
    return (follows_letter && (is_accent(c) || c == 0x2019)) ||
           (previous >= 0x80 && c >= 0x200c && c <= 0x200f);
}

static bool is_quoted(const char *text) {
    return *text == '"' || *text == '\'';
}

/* Whether one pair of quotes encloses all of a text, or was meant to. A lone single quote is an apostrophe,
 * as in 'Tis the season. */
static bool is_enclosed(const char *text) {
    if (!is_quoted(text))
        return false;
    for (const char *at = text + 1; *at; at += *at == '\\' && at[1] ? 2 : 1)
        if (*at == *text)
            return !at[1];
    return *text == '"';
}

int value_check_as(ValueKind kind, const char *text, Error *error) {
    bool has_quotes = kind != VALUE_TEXT || is_enclosed(text);
    uint32_t quote = 0, previous = ' ', c = 0;

    for (const char *at = text; *at; previous = c) {
        size_t length = utf8_decode(at, &c);
        if (length == 0)
            c = 0xfffd;
        if ((c < ' ' && c != '\t') || c == 0x7f)
            return error_set(error, EINVAL, "found the control character 0x%02x; remove it", c);

        if (c == '\\' && at[1] && strchr("\\\"' ", at[1]))
            length = 2;
        else if (quote)
            quote = c == quote ? 0 : quote;
        else if (has_quotes && (c == '"' || c == '\''))
            quote = c;
        else if ((c == '#' || c == ';') && (previous == ' ' || previous == '\t'))
            return error_set(error, EINVAL,
                             "\"%.80s\" looks like a comment; give it a line of its own, or put it in quotes",
                             at);
        else if (lookalike(c) && kind != VALUE_TEXT && !(kind == VALUE_WORDS && is_spelling(previous, c)))
            return error_set(error, EINVAL, "found U+%04X, %s", c, lookalike(c));
        at += MAX(length, 1);
    }
    return 0;
}

int value_check(const char *text, Error *error) {
    return value_check_as(VALUE_NAMES, text, error);
}

static int not_a(const char *what, const char *text, Error *error) {
    if (is_quoted(text))
        return error_set(error, EINVAL, "write %.80s without the quotes", text);
    return error_set(error, EINVAL, "\"%.80s\" is not %s%s", text, what,
                     strchr(text, ',') ? "; a comma is ambiguous in a number" : "");
}

int value_boolean(const char *text, bool *ret, Error *error) {
    static const char *const words[] = { "no", "yes", "false", "true", "off", "on",
                                         "0",  "1",   "n",     "y",    "f",   "t" };

    for (size_t i = 0; i < ELEMENTSOF(words); i++)
        if (strcasecmp(text, words[i]) == 0) {
            *ret = i % 2;
            return 0;
        }
    return not_a("yes or no", text, error);
}

int value_number(const char *text, uint64_t minimum, uint64_t maximum, uint64_t *ret, Error *error) {
    uint64_t number = 0;
    int r = text_to_number(text, maximum, &number);
    if (r == -EINVAL)
        return not_a("a whole number without a sign", text, error);
    if (r < 0 || number < minimum)
        return error_set(error, EINVAL, "%.80s is not between %" PRIu64 " and %" PRIu64, text, minimum,
                         maximum);
    if (text[0] == '0' && text[1])
        return error_set(error, EINVAL, "%.80s could be octal or decimal; drop the leading zero", text);
    *ret = number;
    return 0;
}

int value_signed(const char *text, int32_t minimum, int32_t maximum, int32_t *ret, Error *error) {
    uint64_t size = 0;
    int r = value_number(text + (*text == '-' || *text == '+'), 0, UINT32_MAX, &size, NULL);
    int64_t number = *text == '-' ? -(int64_t)size : (int64_t)size;
    if (r < 0 || number < minimum || number > maximum)
        return error_set(error, EINVAL, "\"%.80s\" is not a whole number between %d and %d", text, minimum,
                         maximum);
    *ret = (int32_t)number;
    return 0;
}

int value_choice(const char *text, char *const *names, unsigned *ret, Error *error) {
    Spelling spelling = { .word = text };

    STRV_FOREACH(name, names) {
        if (streq(*name, text)) {
            *ret = (unsigned)(name - names);
            return 0;
        }
        spelling_offer(&spelling, *name);
    }
    if (is_quoted(text))
        return not_a("a choice", text, error);
    if (spelling.best)
        return spelling_error(&spelling, "value", error);

    _cleanup_free_ char *all = strv_join(names, ", ");
    return error_set(error, EINVAL, "\"%.80s\" is not one of: %s", text, all ?: "");
}

typedef struct Unit {
    const char *names; /* each followed by a space */
    uint64_t factor;
} Unit;

static uint64_t unit_factor(const Unit *units, const char *name, size_t length) {
    for (const Unit *unit = units; unit->names; unit++)
        for (const char *at = unit->names; *at; at = strchr(at, ' ') + 1)
            if (strncmp(at, name, length) == 0 && at[length] == ' ')
                return unit->factor;
    return 0;
}

/* Multiplies DIGITS[.DIGITS], and rounds down. */
static int scale(const char *number, uint64_t factor, uint64_t *ret) {
    size_t n_whole = strspn(number, TEXT_DIGITS);
    size_t n_fraction = number[n_whole] == '.' ? strspn(number + n_whole + 1, TEXT_DIGITS) : 0;
    uint64_t whole = 0, fraction = 0;

    for (size_t i = 0; i < n_whole; i++)
        if (__builtin_mul_overflow(whole, 10, &whole) ||
            __builtin_add_overflow(whole, number[i] - '0', &whole))
            return -ERANGE;
    /* No factor is above 2^60, so ten times one fits. */
    for (size_t i = n_fraction; i > 0; i--)
        fraction = (fraction + (uint64_t)(number[n_whole + i] - '0') * factor) / 10;
    if (__builtin_mul_overflow(whole, factor, &whole) || __builtin_add_overflow(whole, fraction, ret))
        return -ERANGE;
    return 0;
}

/* Adds up numbers with units. One without a unit must stand alone, and counts `bare`, if that is not 0. */
static int sum_terms(const char *text, const Unit *units, uint64_t bare, uint64_t *ret) {
    uint64_t sum = 0;
    const char *at = text;

    do {
        const char *number = at;
        at += strspn(at, TEXT_DIGITS);
        bool has_fraction = at[0] == '.' && at[1] >= '0' && at[1] <= '9';
        if (has_fraction)
            at += 1 + strspn(at + 1, TEXT_DIGITS);
        if (at == number)
            return -EINVAL;

        at += strspn(at, BLANKS);
        size_t length = strcspn(at, BLANKS TEXT_DIGITS);
        uint64_t factor = length > 0 ? unit_factor(units, at, length) : number == text && !*at ? bare : 0;
        /* "1.000" bytes is a thousand to half the world. */
        if (factor == 0 || (factor == 1 && has_fraction))
            return -EINVAL;
        at += length;
        at += strspn(at, BLANKS);

        uint64_t term = 0;
        if (scale(number, factor, &term) < 0 || __builtin_add_overflow(sum, term, &sum) ||
            sum == VALUE_INFINITY)
            return -ERANGE;
    } while (*at);

    *ret = sum;
    return 0;
}

static int quantity(const char *text, const Unit *units, uint64_t bare, const char *what, uint64_t *ret,
                    Error *error) {
    if (streq(text, "infinity")) {
        *ret = VALUE_INFINITY;
        return 0;
    }
    int r = sum_terms(text, units, bare, ret);
    if (r == -ERANGE)
        return error_set(error, EINVAL, "%.80s is too large; for no limit, write infinity", text);
    return r < 0 ? not_a(what, text, error) : 0;
}

int value_time(const char *text, uint64_t unit_usec, uint64_t *ret, Error *error) {
    static const Unit units[] = {
        { "us usec \u00b5s \u03bcs ", 1 },
        { "ms msec ", USEC_PER_MSEC },
        { "s sec second seconds ", USEC_PER_SEC },
        { "m min minute minutes ", 60 * USEC_PER_SEC },
        { "h hr hour hours ", 3600 * USEC_PER_SEC },
        { "d day days ", 86400 * USEC_PER_SEC },
        { "w week weeks ", 604800 * USEC_PER_SEC },
        { "M month months ", 2629800 * USEC_PER_SEC },
        { "y year years ", 31557600 * USEC_PER_SEC },
        {},
    };
    return quantity(text, units, unit_usec, "a time span such as 1.5s, 1h 30min or infinity", ret, error);
}

int value_size(const char *text, uint64_t *ret, Error *error) {
    static const Unit units[] = {
        { "B ", 1 },          { "K ", 1ULL << 10 }, { "M ", 1ULL << 20 }, { "G ", 1ULL << 30 },
        { "T ", 1ULL << 40 }, { "P ", 1ULL << 50 }, { "E ", 1ULL << 60 }, {},
    };
    return quantity(text, units, 1, "a size such as 512K, 200M, 1.5G or infinity", ret, error);
}

int value_percent(const char *text, uint64_t *ret, Error *error) {
    static const Unit units[] = { { "% ", 100 }, {} };
    const char *sign = strchr(text, '%'), *point = strchr(text, '.');

    if (!sign || sign[1] || (point && strspn(point + 1, TEXT_DIGITS) > 2) ||
        sum_terms(text, units, 0, ret) < 0)
        return not_a("a percentage such as 50% or 12.25%", text, error);
    return 0;
}

/* `*at` follows a backslash. Returns the byte. */
static int unescape(const char **at, Error *error) {
    static const char letters[] = "abfnrstv\\\"' ;", bytes[] = "\a\b\f\n\r \t\v\\\"' ;";
    const char *text = *at, *letter = *text ? strchr(letters, *text) : NULL;

    if (letter) {
        *at += 1;
        return bytes[letter - letters];
    }
    char digits[3] = "";
    if (*text == 'x')
        memcpy(digits, text + 1, strnlen(text + 1, 2));
    if (strspn(digits, TEXT_DIGITS "abcdefABCDEF") == 2 && !streq(digits, "00")) {
        *at += 3;
        return (int)strtol(digits, NULL, 16);
    }
    return error_set(error, EINVAL, "unknown escape at \"\\%.20s\"; for a backslash, write two", text);
}

static int take_word(const char **text, const char *refused, char **ret, Error *error) {
    _cleanup_(buffer_done) Buffer word = {};
    const char *at = *text;
    char quote = 0;

    while (*at && (quote || !strchr(BLANKS, *at))) {
        char c = *at++;
        if (c == '\\') {
            int r = unescape(&at, error);
            if (r < 0)
                return r;
            c = (char)r;
        } else if (quote ? c == quote : c == '"' || c == '\'') {
            quote = (char)(quote ? 0 : c);
            continue;
        } else if (!quote && strchr(refused, c))
            return error_set(error, EINVAL,
                             "the \"%c\" in \"%.80s\" %s; if it belongs to the name, use quotes", c, *text,
                             strchr(",;", c) ? "is not a separator; use spaces" : "is not expanded");
        buffer_append(&word, &c, 1);
    }
    if (quote)
        return error_set(error, EINVAL, "the quote in %.80s is never closed", *text);

    *text = at;
    *ret = buffer_take(&word);
    return *ret ? 0 : error_set_oom(error);
}

static int split(const char *text, const char *refused, char ***ret, Error *error) {
    _cleanup_strv_ char **words = NULL;

    for (size_t n_words = 0; *(text += strspn(text, BLANKS)); n_words++) {
        if (n_words == VALUE_WORDS_MAX)
            return error_set(error, EINVAL, "more than %d words", VALUE_WORDS_MAX);
        char *word = NULL;
        int r = take_word(&text, refused, &word, error);
        if (r < 0)
            return r;
        if (strv_consume(&words, word) < 0)
            return error_set_oom(error);
    }
    *ret = TAKE_PTR(words);
    return 0;
}

int value_words(const char *text, char ***ret, Error *error) {
    return split(text, "", ret, error);
}

int value_list(const char *text, char ***ret, Error *error) {
    return split(text, ",;*$%", ret, error);
}

int value_string(const char *text, char **ret, Error *error) {
    _cleanup_free_ char *string = NULL;

    if (is_quoted(text)) {
        int r = take_word(&text, "", &string, error);
        if (r < 0)
            return r;
        if (*text)
            return error_set(error, EINVAL, "\"%.80s\" follows the quotes, but one value is expected", text);
    } else if (!(string = strdup(text)))
        return error_set_oom(error);

    *ret = TAKE_PTR(string);
    return 0;
}

int value_text(const char *text, char **ret, Error *error) {
    if (is_enclosed(text))
        return take_word(&text, "", ret, error);

    char *copy = strdup(text);
    if (!copy)
        return error_set_oom(error);
    *ret = copy;
    return 0;
}

void value_append_word(Buffer *text, const char *word) {
    bool quoted = !*word || word[strspn(word, TEXT_ALPHANUMERIC "/._+-=")];

    buffer_append(text, "\"", quoted);
    for (const char *at = word; *at;) {
        uint32_t c = 0;
        size_t length = utf8_decode(at, &c);
        if (length == 0 || c < ' ' || (c >= 0x7f && c < 0xa0) || (c > 0xa0 && lookalike(c)))
            buffer_printf(text, "\\x%02x", (unsigned char)*at++);
        else {
            buffer_append(text, "\\", c == '"' || c == '\\');
            buffer_append(text, at, length);
            at += length;
        }
    }
    buffer_append(text, "\"", quoted);
}

int value_path(const char *text, char **ret, Error *error) {
    if (*text != '/')
        return error_set(error, EINVAL, "\"%.200s\" is not an absolute path%s", text,
                         *text == '~' ? "; \"~\" is not expanded" : "");
    if (strlen(text) >= PATH_MAX)
        return error_set(error, EINVAL, "the path \"%.80s...\" is too long", text);

    _cleanup_(buffer_done) Buffer path = {};
    for (const char *at = text; *(at += strspn(at, "/"));) {
        size_t length = strcspn(at, "/");
        if (length == 2 && startswith(at, ".."))
            return error_set(error, EINVAL, "\"%.200s\" holds \"..\"; write the path without it", text);
        if (length != 1 || *at != '.')
            buffer_append(&path, at - 1, length + 1);
        at += length;
    }
    if (path.size == 0)
        buffer_append(&path, "/", 1);
    if (path.failed)
        return error_set_oom(error);
    *ret = buffer_take(&path);
    return 0;
}
