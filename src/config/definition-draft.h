/* A definition while its files are being read. Private to this folder. */
#pragma once

#include "config/definition.h"

typedef struct Draft {
    Definition *definition; /* with `problem` set, if there is one */
    /* Where each key of [Zygote] was last set, as KEY=PATH:LINE; and the same for each word of Preload=. */
    char **places, **preload_places;
    bool has_sandbox_section;
    bool is_damaged; /* a line that was meant for [Zygote] may have been lost */
} Draft;

/* Returns 1, or 0 if the name has no file or is masked. Like the rest, fails only for lack of memory. */
int draft_read(Draft *draft, char *const *folders, const char *name);
void draft_done(Draft *draft);

/* Keeps the first problem only. Its place is the key's line or, if the key was never set, the main file. */
int draft_complain(Draft *draft, const char *key, const char *format, ...) _printf_(3, 4);

/* Inherits from the parent, which may be NULL, checks the keys against each other, and sets `unusable`. */
int draft_finish(Draft *draft, Definition *parent);

/* Copies a definition and gives the copy this problem, or returns NULL. */
Definition *definition_with_problem(const Definition *definition, const char *problem);
