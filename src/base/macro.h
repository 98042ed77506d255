/* Cleanup attributes and the few helpers that every file uses. */
#pragma once

#include <errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#define _cleanup_(function) __attribute__((cleanup(function)))
#define _printf_(string, first) __attribute__((format(printf, string, first)))
#define _public_ __attribute__((visibility("default")))

#define ELEMENTSOF(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, member) ((type *)(((char *)(pointer)) - offsetof(type, member)))

#ifndef MIN
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define MAX(a, b) ((a) > (b) ? (a) : (b))
#endif

/* Hands over ownership: returns the pointer and leaves NULL in the variable. */
#define TAKE_PTR(variable)                                                                                   \
    ({                                                                                                       \
        __typeof__(variable) taken_ = (variable);                                                            \
        (variable) = NULL;                                                                                   \
        taken_;                                                                                              \
    })

/* Defines FUNCTIONp() for _cleanup_(FUNCTIONp). */
#define DEFINE_CLEANUP(type, function)                                                                       \
    static inline void function##p(type *pointer) {                                                          \
        if (*pointer)                                                                                        \
            function(*pointer);                                                                              \
    }

static inline void freep(void *pointer) {
    free(*(void **)pointer);
}
#define _cleanup_free_ _cleanup_(freep)

/* -errno, in a form that compilers and analyzers can see to be negative. */
static inline int negative_errno(void) {
    int code = -errno;
    return code < 0 ? code : -EIO;
}

/* Turns the result of a libc call into zero or more, or a negative errno. */
static inline int check(long result) {
    return result < 0 ? negative_errno() : (int)result;
}

static inline bool streq(const char *a, const char *b) {
    return strcmp(a, b) == 0;
}

/* As streq(), where NULL equals only NULL. */
static inline bool streq_null(const char *a, const char *b) {
    return a && b ? streq(a, b) : a == b;
}

/* Returns what follows the prefix, or NULL. */
static inline const char *startswith(const char *text, const char *prefix) {
    size_t length = strlen(prefix);
    return strncmp(text, prefix, length) == 0 ? text + length : NULL;
}

static inline bool endswith(const char *text, const char *suffix) {
    size_t length = strlen(text), suffix_length = strlen(suffix);
    return length >= suffix_length && streq(text + length - suffix_length, suffix);
}
