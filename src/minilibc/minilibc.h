/* What the files of this folder share. meson.build says what the folder is for. */
#pragma once

#include <stdbool.h>

/* The text of each errno from 0 to EHWPOISON, each with its NUL. */
extern const char minilibc_error_texts[];

/* The kernel's AT_SECURE. */
extern bool minilibc_is_secure;

/* Says so on stderr, and ends the process with a signal. */
_Noreturn void minilibc_fail(const char *text);

/* The body of a function that hands its arguments after `last` to a call, as the va_list `list`. */
#define RETURN_WITH_LIST(last, call)                                                                         \
    va_list list;                                                                                            \
    va_start(list, last);                                                                                    \
    int result = call;                                                                                       \
    va_end(list);                                                                                            \
    return result
