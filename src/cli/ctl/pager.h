/* Sends what a verb prints through a pager, if stdout is a terminal. The output is collected first, so the
 * pager never shares the terminal with a password prompt or an error message. */
#pragma once

/* Start zeroed. */
typedef struct Pager {
    int terminal; /* the real stdout, or 0 */
} Pager;

void pager_begin(Pager *pager);
/* Shows the output, and returns when the user has left the pager. */
void pager_end(Pager *pager);
