/* Bytes, strings and the numbers in them. The compiler may turn any call of one of these into another. */

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>

#include "minilibc/minilibc.h"

void *memcpy(void *to, const void *from, size_t size) {
    void *end = to;
    __asm__ volatile("rep movsb" : "+D"(end), "+S"(from), "+c"(size) : : "memory");
    return to;
}

void *memmove(void *to, const void *from, size_t size) {
    if (to <= from)
        return memcpy(to, from, size);
    while (size-- > 0)
        ((char *)to)[size] = ((const char *)from)[size];
    return to;
}

void *memset(void *to, int byte, size_t size) {
    void *end = to;
    __asm__ volatile("rep stosb" : "+D"(end), "+c"(size) : "a"(byte) : "memory");
    return to;
}

int memcmp(const void *first, const void *second, size_t size) {
    for (const unsigned char *a = first, *b = second; size > 0; size--, a++, b++)
        if (*a != *b)
            return *a - *b;
    return 0;
}

int bcmp(const void *first, const void *second, size_t size) {
    return memcmp(first, second, size);
}

void *memchr(const void *data, int byte, size_t size) {
    for (const char *at = data; size > 0; size--, at++)
        if (*at == (char)byte)
            return (char *)at;
    return NULL;
}

void *memmem(const void *data, size_t size, const void *part, size_t part_size) {
    for (size_t at = 0; part_size <= size && at <= size - part_size; at++)
        if (memcmp((const char *)data + at, part, part_size) == 0)
            return (char *)data + at;
    return NULL;
}

size_t strnlen(const char *text, size_t most) {
    size_t length = 0;
    while (length < most && text[length])
        length++;
    return length;
}

size_t strlen(const char *text) {
    return (size_t)(strchrnul(text, '\0') - text);
}

int strncmp(const char *a, const char *b, size_t most) {
    for (; most > 0 && *a && *a == *b; most--)
        a++, b++;
    return most == 0 ? 0 : (unsigned char)*a - (unsigned char)*b;
}

int strcmp(const char *a, const char *b) {
    return strncmp(a, b, SSIZE_MAX);
}

char *strchrnul(const char *text, int character) {
    while (*text && *text != (char)character)
        text++;
    return (char *)text;
}

char *strchr(const char *text, int character) {
    char *at = strchrnul(text, character);
    return *at == (char)character ? at : NULL;
}

char *strrchr(const char *text, int character) {
    for (size_t at = strlen(text) + 1; at-- > 0;)
        if (text[at] == (char)character)
            return (char *)text + at;
    return NULL;
}

char *strstr(const char *text, const char *part) {
    return memmem(text, strlen(text), part, strlen(part));
}

size_t strspn(const char *text, const char *set) {
    size_t length = 0;
    while (text[length] && strchr(set, text[length]))
        length++;
    return length;
}

size_t strcspn(const char *text, const char *set) {
    size_t length = 0;
    while (!strchr(set, text[length]))
        length++;
    return length;
}

char *strndup(const char *text, size_t most) {
    size_t length = strnlen(text, most);
    char *copy = malloc(length + 1);
    if (!copy)
        return NULL;
    copy[length] = '\0';
    return memcpy(copy, text, length);
}

char *strdup(const char *text) {
    return strndup(text, strlen(text));
}

const char *strerrordesc_np(int code) {
    const char *text = minilibc_error_texts;
    if (code < 0 || code > EHWPOISON)
        return NULL;
    for (; code > 0; code--)
        text += strlen(text) + 1;
    return *text ? text : NULL;
}

static int digit_of(char character) {
    char small = (char)(character | 0x20);
    return character >= '0' && character <= '9' ? character - '0'
           : small >= 'a' && small <= 'z'       ? small - 'a' + 10
                                                : INT_MAX;
}

/* The base is never 0. */
static unsigned long read_number(const char *text, char **ret_end, int base, bool is_signed) {
    const char *at = text + strspn(text, " \t\n\v\f\r");
    bool is_negative = *at == '-', overflows = false;
    unsigned long value = 0, most = is_signed ? (unsigned long)LONG_MAX + is_negative : ULONG_MAX;

    at += *at == '-' || *at == '+';
    if (base == 16 && at[0] == '0' && (at[1] | 0x20) == 'x' && digit_of(at[2]) < base)
        at += 2;
    for (; digit_of(*at) < base; text = ++at)
        overflows |= __builtin_mul_overflow(value, base, &value) ||
                     __builtin_add_overflow(value, digit_of(*at), &value) || value > most;
    if (ret_end)
        *ret_end = (char *)text;
    if (overflows)
        errno = ERANGE;
    return overflows ? most : is_negative ? -value : value;
}

long strtol(const char *text, char **ret_end, int base) {
    return (long)read_number(text, ret_end, base, true);
}

unsigned long strtoul(const char *text, char **ret_end, int base) {
    return read_number(text, ret_end, base, false);
}

unsigned long long strtoull(const char *text, char **ret_end, int base) {
    return read_number(text, ret_end, base, false);
}
