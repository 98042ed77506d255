/* libzygote: the app's side of the activity manager, and zygote_spawn(). See libzygote(3).
 *
 * Functions that return an int return a negative errno on failure. An app and all that comes from it belong
 * to one thread. Later versions may add kinds of event: a handler returns 0 for those it does not know. */
#ifndef ZYGOTE_H
#define ZYGOTE_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#pragma GCC visibility push(default)

typedef struct ZygoteApp ZygoteApp;
typedef struct ZygoteEvent ZygoteEvent;
typedef struct ZygoteIntent ZygoteIntent;

typedef enum ZygoteEventKind {
    ZYGOTE_EVENT_CREATE = 1, /* the application, an activity, a service or a provider */
    ZYGOTE_EVENT_DESTROY,    /* an activity or a service */

    ZYGOTE_EVENT_RESTART, /* an activity, as the next nine */
    ZYGOTE_EVENT_START,
    ZYGOTE_EVENT_RESTORE_STATE,
    ZYGOTE_EVENT_POST_CREATE,
    ZYGOTE_EVENT_RESUME,
    ZYGOTE_EVENT_PAUSE,
    ZYGOTE_EVENT_STOP,
    ZYGOTE_EVENT_SAVE_STATE,
    ZYGOTE_EVENT_NEW_INTENT,
    ZYGOTE_EVENT_RESULT,

    ZYGOTE_EVENT_START_SERVICE,
    ZYGOTE_EVENT_CONNECT, /* a service or a provider, as the next */
    ZYGOTE_EVENT_DISCONNECT,
    ZYGOTE_EVENT_RECEIVE,

    ZYGOTE_EVENT_BACKUP, /* the application, as the next two */
    ZYGOTE_EVENT_RESTORE,
    ZYGOTE_EVENT_TRIM_MEMORY,
} ZygoteEventKind;

enum {
    ZYGOTE_NEW_TASK = 1 << 0, /* for zygote_start_activity(), as the next */
    ZYGOTE_FOR_RESULT = 1 << 1,
    ZYGOTE_ORDERED = 1 << 2, /* for zygote_send_broadcast(), as the next */
    ZYGOTE_FOREGROUND = 1 << 3,
    ZYGOTE_EXPORTED = 1 << 4, /* for zygote_register_receiver() */
};

/* A negative errno refuses a connection, a start of a service, a broadcast, a backup or a restore. In any
 * other event it counts as a crash, and the process is killed. */
typedef int (*ZygoteHandler)(ZygoteEvent *event, void *userdata);
typedef void (*ZygoteWatcher)(ZygoteApp *app, int fd, void *userdata);

/* Takes over the inherited socket. -ENOTCONN if the process was not started as a Type=attach app. */
int zygote_app_new(ZygoteApp **ret);
/* Accepts NULL and returns NULL. Not from within a handler. */
ZygoteApp *zygote_app_free(ZygoteApp *app);
/* Sets the handler of a component in the manifest, or with NULL that of the application. */
int zygote_app_handle(ZygoteApp *app, const char *component, ZygoteHandler handler, void *userdata);

/* The main loop. Returns 0 after zygote_app_quit(). */
int zygote_app_run(ZygoteApp *app);
/* From within a handler, this also leaves the event unanswered. */
void zygote_app_quit(ZygoteApp *app);
/* For a loop of one's own: whenever this descriptor is readable, dispatch. That returns 1, or 0 after quit.
 */
int zygote_app_get_fd(const ZygoteApp *app);
int zygote_app_dispatch(ZygoteApp *app);

/* Has the loop call back while `fd` is readable. Unwatch a descriptor before closing it. */
int zygote_app_watch(ZygoteApp *app, int fd, ZygoteWatcher watcher, void *userdata);
void zygote_app_unwatch(ZygoteApp *app, int fd);

/* In words, why the last request failed. */
const char *zygote_app_get_error(const ZygoteApp *app);

/* Requests return as soon as they are accepted. A target is "APP/NAME", "/NAME" for a component of this app,
 * "APP", or NULL to go by the intent's action. An intent may be NULL. `activity` is an instance, or 0. */
int zygote_start_activity(ZygoteApp *app, uint64_t activity, const char *target, const ZygoteIntent *intent,
                          unsigned flags, int request);
int zygote_finish_activity(ZygoteApp *app, uint64_t activity, int code, const char *data);
int zygote_go_back(ZygoteApp *app);
int zygote_go_home(ZygoteApp *app);
int zygote_start_service(ZygoteApp *app, const char *target, const ZygoteIntent *intent);
int zygote_stop_service(ZygoteApp *app, const char *target, const ZygoteIntent *intent);
/* These two return a connected socket. Closing it ends the binding. */
int zygote_bind_service(ZygoteApp *app, const char *target, const ZygoteIntent *intent);
int zygote_open_provider(ZygoteApp *app, const char *target, const ZygoteIntent *intent);
/* `to` is one app, or NULL for all. Only apps that hold `permission`, unless it is NULL, receive. */
int zygote_send_broadcast(ZygoteApp *app, const char *to, const ZygoteIntent *intent, const char *permission,
                          unsigned flags);
/* Returns a positive number for zygote_unregister_receiver(). */
int zygote_register_receiver(ZygoteApp *app, const char *action, const char *permission, int priority,
                             unsigned flags, ZygoteHandler handler, void *userdata);
int zygote_unregister_receiver(ZygoteApp *app, int receiver);

/* An event, and whatever is read from it, is valid until the handler returns. */
ZygoteEventKind zygote_event_get_kind(const ZygoteEvent *event);
ZygoteApp *zygote_event_get_app(const ZygoteEvent *event);
/* The component's; for the application, the process's. */
const char *zygote_event_get_name(const ZygoteEvent *event);
/* Tells one activity or service from another; 0 for the rest. */
uint64_t zygote_event_get_instance(const ZygoteEvent *event);
/* A pointer of the app's own that stays with an activity, a service or a provider. */
void *zygote_event_get_data(const ZygoteEvent *event);
void zygote_event_set_data(ZygoteEvent *event, void *data);
/* Never NULL. */
const ZygoteIntent *zygote_event_get_intent(const ZygoteEvent *event);
/* The library's, or -EBADF. A client's socket stays open until ZYGOTE_EVENT_DISCONNECT has been handled; to
 * hang up, call shutdown(fd, SHUT_RDWR). */
int zygote_event_get_fd(const ZygoteEvent *event);
/* With ZYGOTE_EVENT_RESULT, the number that was given to zygote_start_activity(). */
int zygote_event_get_request(const ZygoteEvent *event);
/* With ZYGOTE_EVENT_START_SERVICE, whether this is a sticky service's restart, which has no intent. */
int zygote_event_is_restart(const ZygoteEvent *event);
/* NULL unless the activity is being re-created. Set at most 64 KiB, in ZYGOTE_EVENT_SAVE_STATE. */
const void *zygote_event_get_state(const ZygoteEvent *event, size_t *ret_size);
int zygote_event_set_state(ZygoteEvent *event, const void *state, size_t size);
/* Of a finished activity, or of an ordered broadcast so far. The data may be NULL. */
int zygote_event_get_result_code(const ZygoteEvent *event);
const char *zygote_event_get_result_data(const ZygoteEvent *event);
int zygote_event_set_result(ZygoteEvent *event, int code, const char *data);
/* Keeps an ordered broadcast from the receivers that follow. */
void zygote_event_abort(ZygoteEvent *event);

/* Either argument may be NULL. Returns NULL for lack of memory. */
ZygoteIntent *zygote_intent_new(const char *action, const char *data);
ZygoteIntent *zygote_intent_free(ZygoteIntent *intent);
int zygote_intent_set_extra(ZygoteIntent *intent, const char *name, const char *value);
/* These return NULL for what the intent lacks. */
const char *zygote_intent_get_action(const ZygoteIntent *intent);
const char *zygote_intent_get_data(const ZygoteIntent *intent);
const char *zygote_intent_get_extra(const ZygoteIntent *intent, const char *name);
/* Each extra in turn, as NAME=VALUE. */
const char *zygote_intent_get_extra_at(const ZygoteIntent *intent, size_t index);

/* Launching, for any program, app or not. See zygote_spawn(3). */
typedef struct ZygoteCommand ZygoteCommand;
typedef struct ZygoteProcess ZygoteProcess;

/* Returns NULL for lack of memory. The program gets our stdin, stdout, stderr, environment and directory. */
ZygoteCommand *zygote_command_new(char *const *argv);
ZygoteCommand *zygote_command_free(ZygoteCommand *command);
/* Mode, Zygote, Name, WorkingDirectory, Instance, or a sandbox key. */
int zygote_command_set(ZygoteCommand *command, const char *key, const char *value);
int zygote_command_set_environment(ZygoteCommand *command, char *const *envp);
/* `fd` stays the caller's, and must be open during zygote_spawn(). With -1, `number` is closed. */
int zygote_command_set_fd(ZygoteCommand *command, int number, int fd);
/* In words, why the last call on this command failed. */
const char *zygote_command_get_error(const ZygoteCommand *command);

/* Returns once the program runs. A command can be spawned again and again. */
int zygote_spawn(ZygoteCommand *command, ZygoteProcess **ret);
/* Kills the program if it still runs. Accepts NULL and returns NULL. */
ZygoteProcess *zygote_process_free(ZygoteProcess *process);
int zygote_process_get_pid(const ZygoteProcess *process);
/* "spare", "fork" or "exec"; and for the last, why. */
const char *zygote_process_get_via(const ZygoteProcess *process);
const char *zygote_process_get_reason(const ZygoteProcess *process);
/* Whenever this descriptor is readable, wait with a timeout of 0. */
int zygote_process_get_fd(ZygoteProcess *process);
/* The timeout is as for poll(), the status as from waitpid(). -EAGAIN if it still runs; -ECHILD if it was
 * lost. */
int zygote_process_wait(ZygoteProcess *process, int timeout_msec, int *ret_status);
int zygote_process_signal(ZygoteProcess *process, int number);

#pragma GCC visibility pop

#ifdef __cplusplus
}
#endif

#endif
