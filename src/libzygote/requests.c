/* What an app asks of the activity manager. */
#include "libzygote/handlers.h"

_Static_assert((int)ZYGOTE_NEW_TASK == FLAG_NEW_TASK && (int)ZYGOTE_FOR_RESULT == FLAG_FOR_RESULT &&
                   (int)ZYGOTE_ORDERED == FLAG_ORDERED && (int)ZYGOTE_FOREGROUND == FLAG_FOREGROUND &&
                   (int)ZYGOTE_EXPORTED == FLAG_EXPORTED,
               "flags are sent as they are");

static int ask(ZygoteApp *app, AppCall call, const char *target, const ZygoteIntent *intent) {
    call.target = (char *)target;
    if (intent)
        call.intent = intent->intent;
    return link_call(&app->link, &call,
                     call.kind == APP_CALL_BIND_SERVICE || call.kind == APP_CALL_OPEN_PROVIDER, &app->error);
}

int zygote_start_activity(ZygoteApp *app, uint64_t activity, const char *target, const ZygoteIntent *intent,
                          unsigned flags, int request) {
    AppCall call = { APP_CALL_START_ACTIVITY, flags, .instance = activity, .number = request };
    return ask(app, call, target, intent);
}

int zygote_finish_activity(ZygoteApp *app, uint64_t activity, int code, const char *data) {
    return ask(app, (AppCall){ APP_CALL_FINISH, .instance = activity, .result = { code, (char *)data } },
               NULL, NULL);
}

int zygote_go_back(ZygoteApp *app) {
    return ask(app, (AppCall){ APP_CALL_BACK }, NULL, NULL);
}

int zygote_go_home(ZygoteApp *app) {
    return ask(app, (AppCall){ APP_CALL_HOME }, NULL, NULL);
}

int zygote_start_service(ZygoteApp *app, const char *target, const ZygoteIntent *intent) {
    return ask(app, (AppCall){ APP_CALL_START_SERVICE }, target, intent);
}

int zygote_stop_service(ZygoteApp *app, const char *target, const ZygoteIntent *intent) {
    return ask(app, (AppCall){ APP_CALL_STOP_SERVICE }, target, intent);
}

int zygote_bind_service(ZygoteApp *app, const char *target, const ZygoteIntent *intent) {
    return ask(app, (AppCall){ APP_CALL_BIND_SERVICE }, target, intent);
}

int zygote_open_provider(ZygoteApp *app, const char *target, const ZygoteIntent *intent) {
    return ask(app, (AppCall){ APP_CALL_OPEN_PROVIDER }, target, intent);
}

int zygote_send_broadcast(ZygoteApp *app, const char *to, const ZygoteIntent *intent, const char *permission,
                          unsigned flags) {
    return ask(app, (AppCall){ APP_CALL_BROADCAST, flags, .permission = (char *)permission }, to, intent);
}

int zygote_register_receiver(ZygoteApp *app, const char *action, const char *permission, int priority,
                             unsigned flags, ZygoteHandler function, void *userdata) {
    if (!function)
        return error_set(&app->error, EINVAL, "a receiver needs a handler");
    Handler *handler = app->last_receiver < INT32_MAX ? app_add_handler(app, function, userdata) : NULL;
    if (!handler)
        return error_set_oom(&app->error);
    handler->receiver = ++app->last_receiver;

    AppCall call = {
        .kind = APP_CALL_REGISTER,
        .flags = flags,
        .instance = (uint64_t)handler->receiver,
        .permission = (char *)permission,
        .intent.action = (char *)action,
        .number = priority,
    };
    int r = ask(app, call, NULL, NULL);
    if (r < 0)
        handler_free(handler);
    return r < 0 ? r : app->last_receiver;
}

int zygote_unregister_receiver(ZygoteApp *app, int receiver) {
    Handler *handler = receiver > 0 ? app_find_handler(app, NULL, receiver) : NULL;
    if (!handler)
        return error_set(&app->error, ENOENT, "there is no receiver %d", receiver);

    int r = ask(app, (AppCall){ APP_CALL_UNREGISTER, .instance = (uint64_t)receiver }, NULL, NULL);
    if (r >= 0)
        handler_free(handler);
    return r;
}
