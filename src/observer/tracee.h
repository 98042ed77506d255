/* Reaches into a traced thread that is stopped: its memory, its paths and its descriptors. No state. */
#pragma once

#include <limits.h>
#include <sys/ptrace.h>
#include <sys/stat.h>

#include "base/macro.h"

static inline long tracee_control(enum __ptrace_request request, pid_t tid, uintptr_t data) {
    return ptrace(request, tid, NULL, (void *)data); /* NOLINT(performance-no-int-to-ptr) */
}

/* A system call filter may allow ptrace() and not this. */
bool tracee_can_be_read(pid_t tid);
int tracee_read(pid_t tid, uint64_t address, void *data, size_t size);
/* -ENAMETOOLONG if it does not fit. */
int tracee_read_string(pid_t tid, uint64_t address, char *text, size_t size);
/* Reads a pointer of `word_size` bytes. */
int tracee_read_word(pid_t tid, uint64_t address, size_t word_size, uint64_t *ret);

int tracee_write(pid_t tid, uint64_t address, const void *data, size_t size);
/* The same for memory that the thread itself may not write. */
int tracee_write_code(pid_t tid, uint64_t address, const void *data, size_t size);
bool tracee_is_in_vdso(pid_t tid, uint64_t address, size_t size);
/* When a system call has returned. */
int tracee_set_result(pid_t tid, uint64_t result);
/* When one begins or has returned. `word_size` is the program's. */
int tracee_set_fourth_argument(pid_t tid, size_t word_size, uint64_t value);

int tracee_stat_fd(pid_t tid, int fd, struct stat *ret);
/* Returns 1, or 0 for an object that no path leads to here: a pipe, a socket, or a file that was removed. */
int tracee_fd_path(pid_t tid, int fd, char path[static PATH_MAX]);
bool tracee_program_has_name(pid_t tid);

/* Makes the path absolute, and mean the same in this process as in the thread. `folder` is the descriptor
 * that it is relative to, or AT_FDCWD. Sets *ret_uses_cwd if it depends on the working directory. */
int tracee_resolve_path(pid_t tid, int folder, const char *given, char path[static PATH_MAX],
                        bool *ret_uses_cwd);

/* Calls `visit` with the path of each file that the process has mapped, until that fails. */
int tracee_visit_mapped_files(pid_t tid, int (*visit)(const char *path, void *userdata), void *userdata);

/* Finds the program or library, other than the C library, on whose behalf the thread is in a system call. It
 * is taken from the first address on the stack that lies in such code. Files whose paths begin with
 * `skipped` are passed over too. */
int tracee_find_caller(pid_t tid, uint64_t stack, size_t word_size, const char *skipped,
                       char path[static PATH_MAX]);
/* Finds the program or library that has a variable at this address. */
int tracee_find_holder(pid_t tid, uint64_t address, char path[static PATH_MAX]);
