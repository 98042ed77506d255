/* The inside of the types that zygote.h keeps opaque. */
#pragma once

#include "libzygote/manager-link.h"
#include "libzygote/zygote.h"

struct ZygoteIntent {
    Intent intent;
};

typedef enum Stage {
    STAGE_STOPPED,
    STAGE_STARTED,
    STAGE_RESUMED,
} Stage;

/* A live activity, service or provider. */
typedef struct Instance {
    List link;
    uint64_t id; /* 0 for a provider */
    const struct Handler *handler;
    void *data;
    Stage stage;
} Instance;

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
