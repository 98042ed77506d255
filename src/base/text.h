/* Validates, parses and escapes text that comes from users. */
#pragma once

#include "base/macro.h"

#define TEXT_DIGITS "0123456789"
#define TEXT_ALPHANUMERIC TEXT_DIGITS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"

/* Returns the length of the UTF-8 character at `text`, or 0 if it is malformed, overlong or a surrogate. */
size_t utf8_decode(const char *text, uint32_t *ret);
/* Whether the bus accepts it as a string, which excludes noncharacters. NULL counts as empty. */
bool utf8_is_valid(const char *text);
/* Returns a copy that the bus accepts: each byte that it would not becomes \xNN. */
char *utf8_make_valid(const char *text);

/* False for control characters, direction overrides and what the bus does not accept. */
bool character_is_harmless(uint32_t c);
/* Returns a copy that is valid UTF-8 on one line, safe for a terminal or a log field: the bytes of all that
 * is not harmless become \xNN. */
char *text_escape(const char *text);

/* Prints "PROGRAM: MESSAGE" and a newline on stderr, escaped, in one write. */
void text_complain(const char *format, ...) _printf_(1, 2);

/* Takes decimal digits and nothing else. -EINVAL, or -ERANGE above `maximum`. */
int text_to_number(const char *text, uint64_t maximum, uint64_t *ret);

/* Replaces *field with a copy of `text`, which may be NULL. */
int text_replace(char **field, const char *text);

/* As asprintf(), but returns the string or NULL. */
char *text_format(const char *format, ...) _printf_(1, 2);

/* What follows the last slash. */
const char *path_name(const char *path);

/* FNV-1a. It is no protection against texts that are chosen to collide. */
uint64_t text_hash(unsigned seed, const char *text);
