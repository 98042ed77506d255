/* Runs a command to its end for learn, which outlasts Ctrl-C so that it can finish or clean up. */
#pragma once

#include "base/error.h"

typedef struct Command {
    const char *path;
    char *const *argv, *const *envp;
    /* What it gets as stdout, as stderr and as LEARN_REPORT_FD. 0 leaves each as it is. */
    int output_fd, error_fd, report_fd;
    const char *folder; /* its working directory; NULL for ours */

    int status; /* as from waitpid() */
    uint64_t usec;
} Command;

int command_run(Command *command, Error *error);
/* Whether a signal has asked learn to stop since the last call. */
bool command_take_interruption(void);

/* Returns a memory file for a command to write to. */
int command_open_capture(Error *error);
/* `ret_size` may be NULL. */
char *command_read_capture(int fd, size_t *ret_size);

/* Before a command runs, and after it: whether it has left a process that does not soon end by itself. */
void command_adopt_orphans(void);
bool command_orphans_stay(void);
