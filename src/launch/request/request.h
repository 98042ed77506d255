/* The one launch request that every server, and the activity manager, fills in. */
#pragma once

#include "config/definition.h"
#include "launch/common/caller.h"
#include "protocol/run.h"

/* A wire request's flags that mean nothing to Linux reach the program in this variable, one on each line. */
#define WIRE_FLAGS_VARIABLE "ZYGOTE_WIRE_FLAGS"

typedef struct LaunchRequest {
    Caller caller;
    /* What to run, and how. If run.target.file is NULL, the launcher finds the program, with the caller's
     * access. run.fd_numbers has one entry for each of `fds`. With run.detach, a missing stdin is /dev/null
     * and missing output goes to the log under the program's name. With run.login_environment, run.envp
     * overrides the defaults of PATH, LANG, HOME, USER, LOGNAME and SHELL for the user that the program runs
     * as. */
    RunRequest run;
    int fds[MESSAGE_FDS_MAX];

    /* From a manifest: replaces the definition's [Sandbox] as what run.properties override. */
    Sandbox *sandbox;
    /* The app that the process belongs to, for lists and the log; or NULL. */
    char *app;
    /* If root asks for another user, the program may still fork from a zygote that serves many. */
    bool may_share_zygote;
    /* The caller waits for the end, and the program dies with it. */
    bool attached;

    /* SupplementaryGroups= are all the groups, rather than an addition to the user's own. */
    bool exact_groups;
    /* As in Isolation; they are added to what the sandbox has. */
    char *hidden_folder, **shown_folders;
    /* As in Isolation. It becomes XDG_RUNTIME_DIR, unless run.envp has one. */
    char *runtime_folder;
    /* As in Plan. */
    char **prelude;
    /* The ABI that the program must have, or NULL. */
    char *abi;
    /* A command that is given the program to run, or NULL. Only root may name one, unless `debuggable`. */
    char **wrapper;
    bool debuggable;
    /* With a name: the program is forked from this child of the zygote that it would have come from. */
    ChildZygote child;
    /* Runs nothing, but gets the zygote ready that the command would be forked from. */
    bool only_preload;
} LaunchRequest;

/* With CALLER_INIT, no descriptors and a umask of 022. */
LaunchRequest *launch_request_new(void);
LaunchRequest *launch_request_free(LaunchRequest *request);
DEFINE_CLEANUP(LaunchRequest *, launch_request_free)

/* Checks what a client may have sent. */
int launch_request_validate(const LaunchRequest *request, Error *error);

/* Gives the program a copy of `fd` as descriptor `number`. */
int launch_request_add_fd(LaunchRequest *request, int fd, int number);
void launch_request_close_fds(LaunchRequest *request);
void launch_request_remove_fd(LaunchRequest *request, int number);
/* The descriptor that the program gets as `number`, or -1. */
int launch_request_find_fd(const LaunchRequest *request, int number);
