#include "libzygote/handlers.h"

Handler *app_add_handler(ZygoteApp *app, ZygoteHandler function, void *userdata) {
    Handler *handler = malloc(sizeof(Handler));
    if (handler) {
        *handler = (Handler){ .function = function, .userdata = userdata };
        list_append(&app->handlers, &handler->link);
    }
    return handler;
}

Handler *app_find_handler(const ZygoteApp *app, const char *name, int receiver) {
    LIST_FOREACH(Handler, handler, &app->handlers, link)
        if (handler->receiver == receiver && streq_null(handler->name, name))
            return handler;
    return NULL;
}

void handler_free(Handler *handler) {
    list_remove(&handler->link);
    free(handler->name);
    free(handler);
}

int zygote_app_handle(ZygoteApp *app, const char *component, ZygoteHandler function, void *userdata) {
    if (!function || (component && !name_is_valid(component)))
        return -EINVAL;
    if (app_find_handler(app, component, 0))
        return -EEXIST;

    _cleanup_free_ char *name = component ? strdup(component) : NULL;
    Handler *handler = name || !component ? app_add_handler(app, function, userdata) : NULL;
    if (!handler)
        return -ENOMEM;
    handler->name = TAKE_PTR(name);
    return 0;
}
