libzygote(3)

# NAME

libzygote - lifecycle callbacks and requests for apps

# SYNOPSIS

```
#include <zygote.h>

cc app.c $(pkg-config --cflags --libs libzygote)
```

# DESCRIPTION

A program with *Type=attach* in its manifest (*zygote.app*(5)) uses this library to receive events from the activity manager and to
send it requests. The library uses an inherited socket, and needs no bus. If zygoted restarts, requests wait until it is back.

A process has one ZygoteApp, which belongs to one thread. A function that returns an int returns a negative errno
on failure. The prototypes are in _zygote.h_.

## The app and its loop

*zygote_app_new*(), *zygote_app_free*()
	Create the app from the inherited socket, and free it.

*zygote_app_handle*()
	Sets the handler of a component by its name, or with NULL that of the application. Every component
	that the process hosts needs one.

*zygote_app_run*(), *zygote_app_quit*()
	Run the main loop, and end it.

*zygote_app_get_fd*(), *zygote_app_dispatch*()
	For another event loop, such as GLib's or sd-event: dispatch whenever the descriptor is readable.

*zygote_app_watch*(), *zygote_app_unwatch*()
	Have the library's loop call back while a descriptor is readable.

*zygote_app_get_error*()
	Returns a message with the reason why the last request failed.

## Events

*zygote_event_get_kind*() tells a handler what has happened. The names begin with ZYGOTE_EVENT\_. A handler
returns 0, also for a kind that it does not know. A negative errno refuses CONNECT, START_SERVICE, RECEIVE,
BACKUP and RESTORE; for any other event, it counts as a crash.

The application
	CREATE, after that of the providers and before all else. TRIM_MEMORY. BACKUP and RESTORE, with a
	descriptor.

An activity
	CREATE, START, RESTORE_STATE if it has a state, POST_CREATE and RESUME. When it is covered: PAUSE,
	then STOP and SAVE_STATE. When it is uncovered: RESTART and START if it was stopped, and RESUME. Finally DESTROY. NEW_INTENT and RESULT may come in any state.

A service
	CREATE; START_SERVICE for each start; CONNECT and DISCONNECT for each client; DESTROY.

A provider
	CREATE, then CONNECT and DISCONNECT.

A receiver
	RECEIVE.

What these functions return is valid until the handler returns.

*zygote_event_get_app*(), *zygote_event_get_name*(), *zygote_event_get_instance*()
	The app, the name of the component or the process, and the number of the activity or service.

*zygote_event_get_data*(), *zygote_event_set_data*()
	Get and set a pointer that the app stores with the instance.

*zygote_event_get_intent*(), *zygote_event_is_restart*()
	The intent, which is empty when a sticky service is restarted.

*zygote_event_get_fd*()
	The descriptor, which belongs to the library. A client's socket stays open until DISCONNECT has been
	handled. To hang up, call *shutdown*(2) with SHUT_RDWR.

*zygote_event_get_state*(), *zygote_event_set_state*()
	An activity's saved state, of at most 64 KiB. zygoted holds 1 MiB of state and intents for an app, and
	drops a state that would exceed it.

*zygote_event_get_request*(), *zygote_event_get_result_code*(), *zygote_event_get_result_data*()
	With RESULT: the number of the request, and its result. The last two also return the result of an ordered
	broadcast so far.

*zygote_event_set_result*(), *zygote_event_abort*()
	Change that result, or stop the broadcast from reaching further receivers.

## Requests

A request returns as soon as it is accepted. A target is "_APP_/_NAME_", "/_NAME_" within the app, "_APP_", or
NULL to select by the intent's action.

*zygote_start_activity*()
	Starts an activity on top of the given one. With 0 or ZYGOTE_NEW_TASK, it goes into its own app's task instead. With
	ZYGOTE_FOR_RESULT, the given activity later gets RESULT.

*zygote_finish_activity*()
	Finishes an activity with a result, whose data has at most 16 KiB. An activity that ends in another way has the code 0 and no data.

*zygote_go_back*(), *zygote_go_home*()
	As the bus methods Back and Home. Only the app in front may go back.

*zygote_start_service*(), *zygote_stop_service*()
	Start and stop a service.

*zygote_bind_service*(), *zygote_open_provider*()
	Return a socket at once. It reads as end of file if the component refuses or dies. Close it to end the binding. *zygoted* creates
	the socket, so SO_PEERCRED shows zygoted and not the other app.

*zygote_send_broadcast*()
	Takes ZYGOTE_ORDERED and ZYGOTE_FOREGROUND. Actions that begin with "org.zygote." are refused.

*zygote_register_receiver*(), *zygote_unregister_receiver*()
	Receive broadcasts of an action for as long as the process runs. Those of other apps are received only with ZYGOTE_EXPORTED.

## Intents

*zygote_intent_new*(), *zygote_intent_free*(), *zygote_intent_set_extra*()
	Create, free and fill an intent. Its texts are UTF-8, at most 16 KiB in all. The name of an extra begins with a lowercase letter.

*zygote_intent_get_action*(), *zygote_intent_get_data*(), *zygote_intent_get_extra*(),
*zygote_intent_get_extra_at*()
	Read an intent.

# PYTHON

The module *zygote* offers the same, with types. Derive from *Activity*, *Service*, *Receiver* and *Provider*,
pass the classes to *App*, and call its *run*(). An event is a method, such as *on_resume*(). A request that
fails raises OSError. See *pydoc3 zygote*.

To use another event loop, replace *run*() with one of these:

```
await app.run_async()   # asyncio
app.attach_glib()       # GLib and GTK; then run the main loop
app.attach_qt()         # PyQt and PySide; after creating the QApplication
```

For any other loop, call *dispatch*() whenever *fileno*() is readable.

An exception that leaves a callback ends the app. *run*() raises it. In all other loops, the traceback is printed and the process exits at
once with status 1, without running exit handlers.

With *run_async*(), a callback may be *async def*. It is awaited before the next callback runs, and the usual timeouts apply, so start a
task for longer work. In any other loop, such a callback is a TypeError.

# ERRORS

*ENOTCONN*
	The process was not started as an app with *Type=attach*.

*ENOENT*, *ENOTUNIQ*
	No component matches, or two do.

*EACCES*
	The component is private, or requires a permission.

*EINVAL*, *EMSGSIZE*
	The intent is malformed or too large.

*EBUSY*, *EDQUOT*
	The other app is being updated, or this one has exceeded its rate of requests or its quota.

*EHOSTDOWN*
	The component's process keeps crashing, and this app is in the background.

# ENVIRONMENT

*ZYGOTE_APP_FD*
	The number of the inherited socket. *zygote_app_new*() removes the variable.

# SEE ALSO

*zygote.app*(5), *zygote-activity*(7)
