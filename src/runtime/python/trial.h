/* Finds out whether some work has an effect outside the process, by doing it in a throw-away fork in which it
 * cannot have one. */
#pragma once

#include <stdbool.h>

/* In a zygote, after its load. Calls `work` and then exit() in a fork. Returns true if that ended with status
 * 0, and made no system call but to manage its own memory or to read its ids or a clock. Returns false
 * otherwise, and if the trial is impossible. */
bool trial_is_silent(void (*work)(void));

/* In a trial: whether a variable was looked up since the last call. Each launch has its own, so a trial shows
 * nothing about code that does. */
bool trial_has_read_environment(void);
