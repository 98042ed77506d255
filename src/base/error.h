/* The message for a negative errno: the object, the cause and, where there is one, the fix. The
 * message may quote users' text as it came; whoever shows it escapes it. */
#pragma once

#include "base/macro.h"

typedef struct Error {
    const char *name; /* static; the last part of the bus error's name, or NULL to derive it from the errno */
    char message[1024];
} Error;

void error_format(Error *error, int code, bool describe, const char *format, ...) _printf_(4, 5);

static inline int error_code(int code) {
    return code < 0 ? code : code > 0 ? -code : -EIO;
}

/* The machine is short of something for now, which says nothing about the input. */
static inline bool error_is_shortage(int code) {
    return code == -ENOMEM || code == -EMFILE || code == -ENFILE;
}

#define error_make(error, code, describe, ...)                                                               \
    ({                                                                                                       \
        int code_ = error_code(code);                                                                        \
        error_format(error, code_, describe, __VA_ARGS__);                                                   \
        code_;                                                                                               \
    })

/* Both take an errno of either sign and return it negated if it was positive. error may be NULL, and its old
 * message may be among the arguments. error_set_errno() appends ": " and the errno's description. */
#define error_set(error, code, ...) error_make(error, code, false, __VA_ARGS__)
#define error_set_errno(error, code, ...) error_make(error, code, true, __VA_ARGS__)

#define error_set_oom(error) error_set(error, ENOMEM, "out of memory")
