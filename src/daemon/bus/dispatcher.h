/* Exports methods on one connection, and authorizes every call before its handler sees it.
 *
 * All about a method is in its BUS_METHOD() row. A row without an access rule does not compile, and a rule
 * that is left zero refuses everyone. The dispatcher owns the registrations and the calls that await an
 * answer. */
#pragma once

#include <systemd/sd-bus.h>

#include "daemon/bus/gate.h"
#include "launch/launcher.h"

typedef struct BusDispatcher BusDispatcher;
typedef struct BusCall BusCall;

typedef enum BusAccessKind {
    BUS_ACCESS_NOBODY,
    BUS_ACCESS_ANYONE,
    BUS_ACCESS_LAUNCHER,
    BUS_ACCESS_POLKIT,
    BUS_ACCESS_OWNER_OR_POLKIT,
} BusAccessKind;

typedef struct BusAccess {
    BusAccessKind kind;
    const char *action;
} BusAccess;

/* clang-format off */
/* Anyone. The handler changes nothing, shows only what bus_call_uid() may see, and answers at once. Any other
 * call counts as a connection, and with its size, in the caller's quota. */
#define BUS_ALLOW_ANYONE { BUS_ACCESS_ANYONE }
/* The handler puts bus_call_take_caller() into a launch request, which the launcher authorizes. */
#define BUS_ALLOW_BY_LAUNCHER { BUS_ACCESS_LAUNCHER }
/* Root, the instance's own user, and anyone whom polkit authorizes for the action. */
#define BUS_ALLOW_POLKIT(action) { BUS_ACCESS_POLKIT, action }
/* The same, and the owner of the object. */
#define BUS_ALLOW_OWNER_OR_POLKIT(action) { BUS_ACCESS_OWNER_OR_POLKIT, action }
/* clang-format on */

typedef struct BusMethod {
    sd_bus_vtable declaration;
    BusAccess access;
    /* Ends the call, now or later. Or it returns a negative errno, and the call fails with that. */
    int (*handle)(BusCall *call, void *userdata);

    /* Optional. Rejects bad arguments, so that nobody is asked for a password in vain. It runs before the
     * authorization, and must change nothing. */
    int (*check_arguments)(sd_bus_message *message, sd_bus_error *error);
    /* Optional. For a handler that serves several methods. */
    const void *data;
} BusMethod;

/* `arguments` and `results` are as for SD_BUS_METHOD_WITH_ARGS(). Optional members may follow, by name. */
/* clang-format off */
#define BUS_METHOD(name, arguments, results, access_rule, handler, ...)                                      \
    {                                                                                                        \
        SD_BUS_METHOD_WITH_ARGS(name, SD_BUS_ARGS(arguments), SD_BUS_RESULT(results), NULL, 0),              \
            .access = access_rule, .handle = handler, __VA_ARGS__                                            \
    }
/* clang-format on */

typedef struct BusInterface {
    const char *path, *name;
    const BusMethod *methods;
    size_t n_methods;
    const sd_bus_vtable *other_members; /* properties and signals; never a method */

    /* With these two, `path` is the prefix of objects that come and go. */
    bool (*has_object)(void *userdata, const char *path);
    bool (*is_owner)(void *userdata, const char *path, uid_t uid);
} BusInterface;

/* The arguments must outlive the dispatcher. Returns NULL if out of memory. */
BusDispatcher *bus_dispatcher_new(sd_bus *bus, const BusGate *gate, Launcher *launcher, Authority *authority);
/* Fails the calls that still wait. */
BusDispatcher *bus_dispatcher_free(BusDispatcher *dispatcher);

/* The interface and `userdata` must outlive the dispatcher. Handlers and properties get `userdata`. */
int bus_dispatcher_export(BusDispatcher *dispatcher, const BusInterface *interface, void *userdata);

const BusMethod *bus_call_method(const BusCall *call);
sd_bus_message *bus_call_message(const BusCall *call);
uid_t bus_call_uid(const BusCall *call);
/* Root or the instance's own user, but not a program that the service has confined. */
bool bus_call_is_administrator(const BusCall *call);
/* Not with BUS_ALLOW_ANYONE. */
Caller *bus_call_caller(BusCall *call);
/* Only with BUS_ALLOW_BY_LAUNCHER, and only once. */
void bus_call_take_caller(BusCall *call, Caller *ret);

/* For a call that is answered later. `cleanup` is called once, when the call ends, which also happens when
 * the bus or zygoted goes away. It must cancel what is under way. */
void bus_call_set_cleanup(BusCall *call, void (*cleanup)(void *userdata), void *userdata);

/* Each of these frees the call. The first is for a handler that has sent a reply itself, and the second sends
 * an empty one. */
void bus_call_end(BusCall *call);
void bus_call_succeed(BusCall *call);
void bus_call_fail(BusCall *call, int code, const Error *error);
