/* The caller's terminal, for a program that cannot be in the caller's session.
 *
 * The program gets a pseudo-terminal as its controlling terminal, and in place of each descriptor of the real
 * one. So the kernel itself stops it when it reads in the background, and a shell has job control. This
 * object copies the program's settings to the real terminal, and has the session's leader put the program in
 * the background whenever zygote-run is there. keyboard.h carries the input, and screen.h the output.
 *
 * Every function accepts NULL, for a caller without a terminal. All signals must be blocked. */
#pragma once

#include <poll.h>
#include <sys/types.h>

#include "base/macro.h"

typedef struct Terminal Terminal;

/* Leaves *ret alone if the caller has no controlling terminal. */
int terminal_new(Terminal **ret);

/* Whether `fd` is the caller's controlling terminal. */
bool terminal_owns(const Terminal *terminal, int fd);
/* These stay the terminal's: the program's end, and PLAN_FD_LEADER. */
int terminal_program_fd(const Terminal *terminal);
int terminal_leader_fd(const Terminal *terminal);
/* Once the program runs. `program` is the pid that zygoted has reported. */
void terminal_start(Terminal *terminal, pid_t program);

#define TERMINAL_POLL_FDS 2
/* Fills in what to wait for. Returns when terminal_pump() is due at the latest, or USEC_INFINITY. */
uint64_t terminal_prepare_poll(const Terminal *terminal, struct pollfd fds[static TERMINAL_POLL_FDS]);
void terminal_pump(Terminal *terminal);
/* After each terminal_pump(). Returns true, once, if the job has lost the terminal and the program still
 * waits in a read. That read may have begun after the loss, and would then have got SIGTTIN. */
bool terminal_reads_in_background(Terminal *terminal);
/* Passes on the output that the program has written so far. Returns false if that has to wait. */
bool terminal_flush(Terminal *terminal);

/* For each signal that zygote-run gets. Returns true if the program has now had it from its own terminal. */
bool terminal_take_signal(Terminal *terminal, int number, bool from_kernel);

/* The program has stopped. Returns the signal that stopped it, or 0 if that is not known. */
int terminal_stop_signal(const Terminal *terminal);
/* Returns true if the stop was needless, since the job has been brought to the foreground. */
bool terminal_recover(Terminal *terminal, int stop_signal);
/* Before zygote-run stops or ends, after the last flush. Returns the number of typed bytes that are lost if
 * the program does not go on. */
size_t terminal_release(Terminal *terminal);
/* The kernel refuses to stop zygote-run, as the shell that could continue it is gone. */
void terminal_orphan(Terminal *terminal, int stop_signal);

/* The program has ended. From here on, only output is passed on. */
void terminal_end(Terminal *terminal);
/* After that: whether a process that the program has left may still write. */
bool terminal_is_in_use(const Terminal *terminal);
/* Lists the descriptors that passing on output needs, with -1 for none. */
void terminal_list_fds(const Terminal *terminal, int fds[static TERMINAL_POLL_FDS]);
