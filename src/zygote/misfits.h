/* The programs that have found, while they ran, that this zygote's preload does not fit them. Their later
 * launches are executed, not forked.
 *
 * A program says so through a word that it shares with the zygote alone. When it ends, the zygote copies that
 * key into a table which the spares can read. A spare unmaps the table before its program starts, so programs
 * share no memory. The most that a hostile one can do is have launches of this zygote executed. There is one
 * table for each process. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

/* In a zygote. Until then, and without memory for the table, the other functions do nothing. */
void misfits_open(void);
void misfits_before_fork(void);
/* With what fork() gave, in both processes. */
void misfits_after_fork(pid_t pid);
/* Before a child's end is reported. */
void misfits_on_end(pid_t pid);

/* In a spare that has its plan: says which program it is, and returns whether that is in the table. */
bool misfits_identify(uint32_t key);
void misfits_close(bool is_program);

/* In a program. Returns whether the zygote will know. */
bool misfits_report(void);
