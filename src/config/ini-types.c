/* The parsers that ini.h offers for the common types of field. */
#include "base/clock.h"
#include "config/ini.h"

int ini_boolean(const IniKey *key, const char *value, void *field, Error *error) {
    return value_boolean(*value ? value : "no", field, error);
}

int ini_unsigned(const IniKey *key, const char *value, void *field, Error *error) {
    uint64_t number = 0;
    int r = *value ? value_number(value, key->minimum, key->maximum, &number, error) : 0;
    if (r >= 0)
        *(unsigned *)field = (unsigned)number;
    return r;
}

int ini_choice(const IniKey *key, const char *value, void *field, Error *error) {
    return value_choice(*value ? value : key->choices[0], key->choices, field, error);
}

static int store_at_least(const IniKey *key, const char *value, uint64_t number, void *field, Error *error) {
    if (*value && number < key->minimum)
        return error_set(error, EINVAL, "%.80s is too little; for no limit, write infinity", value);
    *(uint64_t *)field = number;
    return 0;
}

int ini_time(const IniKey *key, const char *value, void *field, Error *error) {
    uint64_t usec = 0;
    int r = *value ? value_time(value, USEC_PER_SEC, &usec, error) : 0;
    return r < 0 ? r : store_at_least(key, value, usec, field, error);
}

int ini_size(const IniKey *key, const char *value, void *field, Error *error) {
    uint64_t size = 0;
    int r = *value ? value_size(value, &size, error) : 0;
    return r < 0 ? r : store_at_least(key, value, size, field, error);
}

int ini_check_path(char **word, Error *error) {
    char *path = NULL;
    int r = value_path(*word, &path, error);
    if (r < 0)
        return r;
    free(*word);
    *word = path;
    return 0;
}

int ini_string(const IniKey *key, const char *value, void *field, Error *error) {
    _cleanup_free_ char *string = NULL;
    int r = *value ? (key->kind == VALUE_TEXT ? value_text : value_string)(value, &string, error) : 0;
    if (r >= 0 && string && key->check)
        r = key->check(&string, error);
    if (r < 0)
        return r;
    free(*(char **)field);
    *(char **)field = TAKE_PTR(string);
    return 0;
}

int ini_path(const IniKey *key, const char *value, void *field, Error *error) {
    _cleanup_strv_ char **words = NULL;
    char *path = NULL;

    int r = value_list(value, &words, error);
    if (r >= 0 && strv_length(words) > 1)
        return error_set(error, EINVAL, "\"%.200s\" is not one path; if the spaces belong to it, use quotes",
                         value);
    if (r >= 0 && words)
        r = value_path(words[0], &path, error);
    if (r < 0)
        return r;
    free(*(char **)field);
    *(char **)field = path;
    return 0;
}

/* Moves the words to the end of the list. No words at all reset it. */
static int append_words(const IniKey *key, char **words, char ***list, Error *error) {
    size_t n_old = strv_length(*list), n_new = strv_length(words);
    if (n_new == 0) {
        *list = strv_free(*list);
        return 0;
    }
    if (n_old + n_new > VALUE_WORDS_MAX)
        return error_set(error, EINVAL, "more than %d words", VALUE_WORDS_MAX);

    for (size_t i = 0; i < n_new; i++) {
        int r = !*words[i]   ? error_set(error, EINVAL, "there is nothing between the quotes")
                : key->check ? key->check(&words[i], error)
                             : 0;
        if (r < 0)
            return r;
    }

    char **longer = reallocarray(*list, n_old + n_new + 1, sizeof(char *));
    if (!longer)
        return error_set_oom(error);
    memcpy(longer + n_old, words, (n_new + 1) * sizeof(char *));
    words[0] = NULL;
    *list = longer;
    return 0;
}

int ini_list(const IniKey *key, const char *value, void *field, Error *error) {
    _cleanup_strv_ char **words = NULL;
    int r = value_list(value, &words, error);
    return r < 0 ? r : append_words(key, words, field, error);
}

int ini_words(const IniKey *key, const char *value, void *field, Error *error) {
    _cleanup_strv_ char **words = NULL;
    int r = value_words(value, &words, error);
    return r < 0 ? r : append_words(key, words, field, error);
}

int ini_command(const IniKey *key, const char *value, void *field, Error *error) {
    char **words = NULL;
    int r = value_words(value, &words, error);
    if (r < 0)
        return r;
    strv_free(*(char ***)field);
    *(char ***)field = words;
    return 0;
}
