/* The state that the steps of specialize.h work on. */
#pragma once

#include "base/error.h"
#include "protocol/plan.h"

/* A file that a preload keeps open. Each child reopens it, with its own authority and view, so that
 * children share no offset and inherit no access. */
typedef struct KeptFile {
    int fd, flags, fd_flags;
    int64_t offset;
    uint64_t device, inode;
    char *path;
    bool at_end; /* it is appended to, so its offset is wherever the end is by now */
} KeptFile;

typedef struct Specialization Specialization;

struct Specialization {
    /* Set before specialize_prepare(). */
    bool by_exec; /* execve() follows the steps; else the program is already in this process */
    /* The zygote has the ids and the sandbox of its launches, so the spare inherits them. */
    bool is_confined;
    int warden; /* without by_exec: the socket to the zygote's warden */
    const KeptFile *kept_files;
    size_t n_kept_files;
    /* The runtime's own step, or NULL: run with the program's ids, view and arguments, before the filter. */
    int (*adopt)(Specialization *specialization, Error *error);
    /* Or NULL. Fails if the view that has just been built lacks what the zygote has loaded. */
    int (*check_view)(Specialization *specialization, Error *error);
    /* With by_exec, for a zygote: forks the warden, which calls specialize_warden(). Returns its socket. */
    int (*start_warden)(Specialization *specialization, Error *error);
    void *userdata;
    int channel; /* to zygoted. Stays open and CLOEXEC, but may be moved out of the program's way. */

    /* Set before specialize(). */
    const Plan *plan;
    int *fds; /* one for each of the plan's fd_numbers; consumed */

    /* Without by_exec: plan->command and the environment, laid out as the kernel does for a new program, with
     * the auxiliary vector behind them. /proc/self/cmdline and environ show them. */
    int argc;
    char **argv, **envp;

    /* After a failure. `declined` means that this fork cannot equal a direct run, but that exec may. */
    const char *failed_step;
    bool declined;
    bool stale; /* see SpareFailure */

    struct Pattern *pattern; /* for start_warden(); NULL without namespaces */

    struct Prepared *prepared;
};
