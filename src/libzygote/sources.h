/* The descriptors in an app's epoll set, besides those of its link to zygoted. The app owns the list. */
#pragma once

#include "libzygote/types.h"

/* A descriptor that the app watches, a client's socket, or both. */
typedef struct Source {
    List link;
    int fd;
    ZygoteWatcher watcher;
    void *userdata;
    Instance *host; /* whose client it is */
    uint64_t token;
} Source;

/* Takes the descriptor on success. */
int app_add_client(ZygoteApp *app, int fd, Instance *host, uint64_t token, Source **ret);
/* Closes a client's socket. */
void app_remove_source(ZygoteApp *app, Source *source);
