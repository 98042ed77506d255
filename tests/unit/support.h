/* For unit tests: a scratch folder, seeded random numbers, and an assertion on messages. */
#pragma once

#include <criterion/criterion.h>

#include "base/error.h"
#include "base/strv.h"

/* For .init and .fini. Each test has its own process, which works in its own empty folder. */
void scratch_enter(void);
void scratch_leave(void);

/* Both make the folders on the way, and replace the file. */
void scratch_write(const char *path, const char *text);
void scratch_write_data(const char *path, const void *data, size_t size);

/* Returns a number below `bound`. The same seed gives the same numbers. */
uint32_t random_below(uint64_t *seed, uint32_t bound);

#define assert_contains(text, part)                                                                          \
    do {                                                                                                     \
        const char *text_ = (text), *part_ = (part);                                                         \
        cr_assert(text_ &&strstr(text_, part_), "no <%s> in <%s>", part_, text_ ?: "NULL");                  \
    } while (false)
