/* The functions that an app has registered for its components and receivers. The app owns the list. */
#pragma once

#include "libzygote/types.h"

typedef struct Handler {
    List link;
    char *name;   /* a component's; NULL for the application and for a receiver that was registered */
    int receiver; /* the token of the latter */
    ZygoteHandler function;
    void *userdata;
} Handler;

Handler *app_add_handler(ZygoteApp *app, ZygoteHandler function, void *userdata);
Handler *app_find_handler(const ZygoteApp *app, const char *name, int receiver);
void handler_free(Handler *handler);
