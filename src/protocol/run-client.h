/* The client's side of the run socket, for zygote-run and libzygote. */
#pragma once

#include "protocol/run.h"

typedef struct RunClient {
    int fd;
    char path[108];
    uint64_t token;
    bool is_per_user, started;
    unsigned n_reconnects;

    /* Borrowed, for as long as the request may have to be sent again. */
    const RunRequest *request;
    const int *fds;
    bool was_cut_off;   /* while it sent the request */
    bool needs_service; /* zygoted has not allowed a direct run in its place */
    bool may_fall_back; /* after a failure: as RunFailed.barred */
} RunClient;

#define RUN_LOGIN_FOLDER_SIZE 32

/* XDG_RUNTIME_DIR. Where that is not set, as under cron, logind's folder for this user if there is one; or
 * NULL. */
const char *run_client_login_folder(char fallback[static RUN_LOGIN_FOLDER_SIZE]);
/* Whether run_client_connect() would choose the per-user instance by default. This starts no instance. */
bool run_client_prefers_user(void);

/* Without `user`, tries $ZYGOTE_RUNTIME_DIR if that is set; else the system's instance and then the user's.
 */
int run_client_connect(RunClient *client, bool user, Error *error);

/* Sets the request's token. The request and its descriptors must last until RUN_STARTED or a failure. */
int run_client_send(RunClient *client, RunRequest *request, const int *fds, Error *error);

/* Waits for one message. Returns 0, and none, if zygoted was restarting: `fd` has the same number but is a
 * new connection. */
int run_client_receive(RunClient *client, Message *message, Error *error);

/* Fills in umask, personality, ignored signals and the signal mask, as a child of this thread would inherit
 * them. */
void run_request_inherit(RunRequest *request);
