#include "daemon/bus/dispatcher.h"

#include <assert.h>

#include "base/closer.h"
#include "base/text.h"
#include "daemon/bus/reply.h"

struct BusDispatcher {
    sd_bus *bus;
    const BusGate *gate;
    Launcher *launcher;
    Authority *authority;
    List exports, calls;
};

/* An interface as sd-bus has it: one vtable that is built from the methods, and one with the rest. */
typedef struct ExportedInterface {
    BusDispatcher *dispatcher;
    List link;
    const BusInterface *interface;
    void *userdata;
    sd_bus_slot *methods_slot, *others_slot;
    sd_bus_vtable vtable[];
} ExportedInterface;

struct BusCall {
    const ExportedInterface *exported;
    const BusMethod *method;
    List link;
    sd_bus_message *message;
    uid_t uid;
    Charge charge, bytes;
    bool is_confined;
    Caller caller; /* until it is taken */
    Question *question;
    void (*cleanup)(void *userdata);
    void *cleanup_userdata;
};

const BusMethod *bus_call_method(const BusCall *call) {
    return call->method;
}

sd_bus_message *bus_call_message(const BusCall *call) {
    return call->message;
}

uid_t bus_call_uid(const BusCall *call) {
    return call->uid;
}

bool bus_call_is_administrator(const BusCall *call) {
    return bus_is_administrator(call->uid) && !call->is_confined;
}

Caller *bus_call_caller(BusCall *call) {
    assert(call->method->access.kind != BUS_ACCESS_ANYONE);
    return &call->caller;
}

void bus_call_take_caller(BusCall *call, Caller *ret) {
    assert(call->method->access.kind == BUS_ACCESS_LAUNCHER && call->caller.pid != 0);
    *ret = call->caller;
    call->caller = CALLER_INIT;
}

void bus_call_set_cleanup(BusCall *call, void (*cleanup)(void *userdata), void *userdata) {
    assert(!call->cleanup);
    call->cleanup = cleanup;
    call->cleanup_userdata = userdata;
}

void bus_call_end(BusCall *call) {
    const BusDispatcher *dispatcher = call->exported->dispatcher;

    if (call->question)
        dispatcher->authority->cancel(call->question);
    charge_release(&call->charge);
    charge_release(&call->bytes);
    list_remove(&call->link);
    if (call->cleanup)
        call->cleanup(call->cleanup_userdata);
    uid_t blamed = closer_blame(call->uid);
    sd_bus_message_unref(call->message);
    closer_blame(blamed);
    caller_done(&call->caller);
    free(call);
}

void bus_call_succeed(BusCall *call) {
    (void)sd_bus_reply_method_return(call->message, NULL);
    bus_call_end(call);
}

void bus_call_fail(BusCall *call, int code, const Error *error) {
    _cleanup_(sd_bus_error_free) sd_bus_error bus_error = SD_BUS_ERROR_NULL;
    Error shown = *error;

    launcher_censor(call->exported->dispatcher->launcher, call->uid, shown.message);
    (void)bus_set_error(&bus_error, code, &shown);
    (void)sd_bus_reply_method_error(call->message, &bus_error);
    bus_call_end(call);
}

static void fail_with_errno(BusCall *call, int code) {
    (void)sd_bus_reply_method_errno(call->message, code, NULL);
    bus_call_end(call);
}

static void allow(BusCall *call) {
    int r = call->method->handle(call, call->exported->userdata);
    if (r < 0)
        fail_with_errno(call, r);
}

static void on_answer(void *userdata, const char *refusal) {
    BusCall *call = userdata;
    Error error;

    call->question = NULL;
    if (!refusal) {
        allow(call);
        return;
    }
    int r =
        error_set(&error, EACCES, "permission denied: %s requires root, or polkit authorization for %s: %s",
                  sd_bus_message_get_member(call->message), call->method->access.action, refusal);
    bus_call_fail(call, r, &error);
}

/* For polkit's prompt and rules: the method, and the app, component or process that it is about. */
static int describe(const BusCall *call, char ***details) {
    const char *target = sd_bus_message_get_path(call->message);

    int r = *sd_bus_message_get_signature(call->message, true) == 's'
                ? sd_bus_message_read(call->message, "s", &target)
                : 0;
    if (r < 0 || (r = sd_bus_message_rewind(call->message, true)) < 0 ||
        (r = strv_addf(details, "method=%s", sd_bus_message_get_member(call->message))) < 0)
        return r;
    return strv_addf(details, "target=%.256s", target);
}

static void ask_polkit(BusCall *call) {
    Authority *authority = call->exported->dispatcher->authority;
    const char *action = call->method->access.action;
    _cleanup_strv_ char **details = NULL;
    Error error;
    int r;

    assert(action);
    /* polkit would say yes to any process of uid 0. */
    if (call->is_confined && (streq(action, ACTION_MANAGE) || streq(action, ACTION_APP_DATA)))
        bus_call_fail(call, -EPERM,
                      &(Error){ "Confined",
                                "the caller was itself confined by this service, and may not act on "
                                "other processes or their data" });
    else if (bus_is_administrator(call->uid))
        allow(call);
    else if ((r = describe(call, &details)) < 0)
        fail_with_errno(call, r);
    else if (authority->ask(authority, &call->caller, action, details, on_answer, call, &call->question,
                            &error) < 0)
        on_answer(call, error.message);
}

static int identify(BusCall *call, Error *error) {
    const BusDispatcher *dispatcher = call->exported->dispatcher;
    Quotas *quotas = launcher_quotas(dispatcher->launcher);

    int r = bus_gate_caller(dispatcher->gate, &call->caller, error);
    if (r < 0)
        return r;
    if (text_replace(&call->caller.bus_name, sd_bus_message_get_sender(call->message)) < 0)
        return error_set_oom(error);
    call->caller.interactive = sd_bus_message_get_allow_interactive_authorization(call->message) > 0;
    call->is_confined = call->method->access.kind != BUS_ACCESS_LAUNCHER && bus_is_administrator(call->uid) &&
                        launcher_has_confined(dispatcher->launcher, &call->caller);

    r = quotas_charge(quotas, call->uid, QUOTA_CONNECTIONS, &call->charge, error);
    return r < 0
               ? r
               : quotas_charge_bytes(quotas, call->uid, bus_gate_cost(dispatcher->gate), &call->bytes, error);
}

static bool is_owner(const BusCall *call) {
    const ExportedInterface *exported = call->exported;
    return exported->interface->is_owner &&
           exported->interface->is_owner(exported->userdata, sd_bus_message_get_path(call->message),
                                         call->uid);
}

static void authorize(BusCall *call) {
    BusAccessKind kind = call->method->access.kind;
    Error error;

    int r = kind == BUS_ACCESS_ANYONE ? 0 : identify(call, &error);
    if (r < 0)
        bus_call_fail(call, r, &error);
    else if (kind == BUS_ACCESS_ANYONE || kind == BUS_ACCESS_LAUNCHER ||
             (kind == BUS_ACCESS_OWNER_OR_POLKIT && is_owner(call)))
        allow(call);
    else if (kind == BUS_ACCESS_POLKIT || kind == BUS_ACCESS_OWNER_OR_POLKIT)
        ask_polkit(call);
    else
        bus_call_fail(call, -EACCES, &(Error){ .message = "permission denied: nobody may call this method" });
}

static const BusMethod *find_method(const BusInterface *interface, const char *name) {
    for (size_t i = 0; i < interface->n_methods; i++)
        if (streq(interface->methods[i].declaration.x.method.member, name))
            return &interface->methods[i];
    return NULL;
}

static int on_method(sd_bus_message *message, void *userdata, sd_bus_error *error) {
    const ExportedInterface *exported = userdata;
    const BusMethod *method = find_method(exported->interface, sd_bus_message_get_member(message));
    int r;

    /* The vtable was built from the same rows. */
    assert(method);
    if (method->check_arguments &&
        ((r = method->check_arguments(message, error)) < 0 || (r = sd_bus_message_rewind(message, true)) < 0))
        return r;

    BusCall *call = malloc(sizeof(*call));
    if (!call)
        return -ENOMEM;
    *call = (BusCall){
        .exported = exported,
        .method = method,
        .message = sd_bus_message_ref(message),
        .uid = bus_gate_uid(exported->dispatcher->gate),
        .caller = CALLER_INIT,
    };
    list_append(&exported->dispatcher->calls, &call->link);
    authorize(call);
    return 1;
}

static int find_for_method(sd_bus *bus, const char *path, const char *interface, void *userdata, void **ret,
                           sd_bus_error *error) {
    const ExportedInterface *exported = userdata;
    *ret = userdata;
    return exported->interface->has_object(exported->userdata, path);
}

static int find_for_property(sd_bus *bus, const char *path, const char *interface, void *userdata, void **ret,
                             sd_bus_error *error) {
    const ExportedInterface *exported = userdata;
    *ret = exported->userdata;
    return exported->interface->has_object(exported->userdata, path);
}

static int register_export(ExportedInterface *exported) {
    const BusInterface *interface = exported->interface;
    sd_bus *bus = exported->dispatcher->bus;
    int r;

    if (interface->has_object) {
        r = sd_bus_add_fallback_vtable(bus, &exported->methods_slot, interface->path, interface->name,
                                       exported->vtable, find_for_method, exported);
        return r < 0
                   ? r
                   : sd_bus_add_fallback_vtable(bus, &exported->others_slot, interface->path, interface->name,
                                                interface->other_members, find_for_property, exported);
    }
    r = sd_bus_add_object_vtable(bus, &exported->methods_slot, interface->path, interface->name,
                                 exported->vtable, exported);
    return r < 0 ? r
                 : sd_bus_add_object_vtable(bus, &exported->others_slot, interface->path, interface->name,
                                            interface->other_members, exported->userdata);
}

static bool has_method(const sd_bus_vtable *vtable) {
    for (; vtable->type != _SD_BUS_VTABLE_END; vtable++)
        if (vtable->type == _SD_BUS_VTABLE_METHOD)
            return true;
    return false;
}

int bus_dispatcher_export(BusDispatcher *dispatcher, const BusInterface *interface, void *userdata) {
    /* It would bypass authorize(). */
    if (has_method(interface->other_members))
        return -EINVAL;

    ExportedInterface *exported =
        malloc(sizeof(*exported) + (interface->n_methods + 2) * sizeof(sd_bus_vtable));
    if (!exported)
        return -ENOMEM;
    *exported = (ExportedInterface){ .dispatcher = dispatcher, .interface = interface, .userdata = userdata };
    list_append(&dispatcher->exports, &exported->link);

    static const sd_bus_vtable start = SD_BUS_VTABLE_START(0), end = SD_BUS_VTABLE_END;
    sd_bus_vtable *entry = exported->vtable;
    *entry++ = start;
    for (size_t i = 0; i < interface->n_methods; i++, entry++) {
        *entry = interface->methods[i].declaration;
        entry->x.method.handler = on_method;
        entry->flags |= SD_BUS_VTABLE_UNPRIVILEGED; /* authorize() replaces sd-bus's own check */
    }
    *entry = end;
    return register_export(exported);
}

BusDispatcher *bus_dispatcher_new(sd_bus *bus, const BusGate *gate, Launcher *launcher,
                                  Authority *authority) {
    BusDispatcher *dispatcher = malloc(sizeof(*dispatcher));
    if (dispatcher)
        *dispatcher =
            (BusDispatcher){ .bus = bus, .gate = gate, .launcher = launcher, .authority = authority };
    return dispatcher;
}

BusDispatcher *bus_dispatcher_free(BusDispatcher *dispatcher) {
    if (!dispatcher)
        return NULL;

    for (BusCall *call; (call = LIST_FIRST(&dispatcher->calls, BusCall, link));)
        bus_call_fail(call, -ESHUTDOWN, &(Error){ .message = "zygoted is stopping" });
    LIST_FOREACH(ExportedInterface, exported, &dispatcher->exports, link) {
        sd_bus_slot_unref(exported->methods_slot);
        sd_bus_slot_unref(exported->others_slot);
        free(exported);
    }
    free(dispatcher);
    return NULL;
}
