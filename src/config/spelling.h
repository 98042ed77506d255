/* "Did you mean": finds, among the names offered, the one that a wrong word was most likely meant to be. */
#pragma once

#include "base/error.h"

/* Start with { .word = WORD }. Borrows the word and the names. */
typedef struct Spelling {
    const char *word;
    const char *best; /* NULL while no name is close */
    unsigned distance;
} Spelling;

void spelling_offer(Spelling *spelling, const char *name);

/* Sets `unknown KIND "WORD"`, with the best name if there is one, and returns -EINVAL. */
int spelling_error(const Spelling *spelling, const char *kind, Error *error);
