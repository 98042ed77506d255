/* The inside of the types that zygote.h keeps opaque. */
#pragma once

#include "libzygote/manager-link.h"
#include "libzygote/zygote.h"

struct ZygoteIntent {
    Intent intent;
};

typedef struct Handler {
    List link;
    char *name;   /* a component's; NULL for the application and for a receiver that was registered */
    int receiver; /* the token of the latter */
    ZygoteHandler function;
    void *userdata;
} Handler;

typedef enum Stage {
    STAGE_STOPPED,
    STAGE_STARTED,
    STAGE_RESUMED,
} Stage;

/* A live activity, service or provider. */
typedef struct Instance {
    List link;
    uint64_t id; /* 0 for a provider */
    const Handler *handler;
    void *data;
    Stage stage;
} Instance;

/* A descriptor in the loop: one that the app watches, a client's socket, or both. */
typedef struct Source {
    List link;
    int fd;
    ZygoteWatcher watcher;
    void *userdata;
    Instance *host; /* whose client it is */
    uint64_t token;
} Source;

struct ZygoteApp {
    int epoll_fd;
    Link link;
    List handlers, instances, sources;
    char *process;
    int last_receiver;
    bool quit, dispatching;
    Error error;
};

struct ZygoteEvent {
    ZygoteEventKind kind;
    ZygoteApp *app;
    const AppCommand *command;
    AppAnswer answer;
    Instance *instance;
    const char *name;
    int fd;
};

Handler *app_add_handler(ZygoteApp *app, ZygoteHandler function, void *userdata);
Handler *app_find_handler(const ZygoteApp *app, const char *name, int receiver);
void handler_free(Handler *handler);

/* Takes the descriptor on success. */
int app_add_client(ZygoteApp *app, int fd, Instance *host, uint64_t token, Source **ret);
/* Closes a client's socket. */
void app_remove_source(ZygoteApp *app, Source *source);

/* Calls the handlers that a command asks for, and answers it. */
int app_run_command(ZygoteApp *app, Incoming *incoming);
/* Tells the host, and zygoted, that the client has gone. */
void app_disconnect(ZygoteApp *app, Source *client);
