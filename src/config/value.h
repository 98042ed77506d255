/* Values in systemd's syntax. What systemd would guess at, or take in a way that the writer hardly meant, is
 * an error here. Each function writes its result only on success; its error quotes the text and says what is
 * expected, and the caller adds the key and the place. */
#pragma once

#include "base/buffer.h"
#include "base/error.h"
#include "base/strv.h"
#include "base/text.h"

#define VALUE_INFINITY UINT64_MAX
#define VALUE_WORDS_MAX 1024

typedef enum ValueKind {
    VALUE_NAMES, /* also numbers and paths */
    VALUE_WORDS, /* arguments and variables, which may be in any language */
    VALUE_TEXT,  /* for people to read */
} ValueKind;

/* Outside of straight quotes, refuses a trailing comment. Except in text, it also refuses what only looks
 * like a quote or a blank, or cannot be seen. */
int value_check_as(ValueKind kind, const char *text, Error *error);
/* As names. */
int value_check(const char *text, Error *error);

int value_boolean(const char *text, bool *ret, Error *error);
int value_number(const char *text, uint64_t minimum, uint64_t maximum, uint64_t *ret, Error *error);
int value_signed(const char *text, int32_t minimum, int32_t maximum, int32_t *ret, Error *error);
/* Returns the text's place in `names`. */
int value_choice(const char *text, char *const *names, unsigned *ret, Error *error);

/* "90", "1.5s", "1h 30min" or "infinity", in microseconds. A bare number counts `unit_usec`. */
int value_time(const char *text, uint64_t unit_usec, uint64_t *ret, Error *error);
/* "4096", "1.5G" or "infinity", in bytes. K is 1024. */
int value_size(const char *text, uint64_t *ret, Error *error);
/* "12.5%", in hundredths of a percent. It may exceed 100%. */
int value_percent(const char *text, uint64_t *ret, Error *error);

/* Splits a command line or the like at blanks, with quotes and C escapes; at most VALUE_WORDS_MAX words. */
int value_words(const char *text, char ***ret, Error *error);
/* The same for names and paths. Unless quoted, "," and ";" are refused, as are "*", "$" and "%": nothing here
 * would split or expand them. */
int value_list(const char *text, char ***ret, Error *error);
/* One string: without its quotes if it starts with one, else as it stands. */
int value_string(const char *text, char **ret, Error *error);
/* The same for text, which keeps its quotes unless they enclose all of it. */
int value_text(const char *text, char **ret, Error *error);

/* Appends a word in the form in which the four functions above read it back. */
void value_append_word(Buffer *text, const char *word);

/* Normalizes an absolute path that has already lost its quotes. Refuses "..". */
int value_path(const char *text, char **ret, Error *error);
