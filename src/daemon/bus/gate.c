#include "daemon/bus/gate.h"

#include <assert.h>
#include <sys/socket.h>

#include "base/closer.h"
#include "base/fd.h"
#include "base/hashmap.h"
#include "base/list.h"
#include "base/text.h"
#include "launch/common/quota.h"

/* Each sender may have this much waiting. What is beyond that comes out of one pool for all. */
#define OWN_COST_MAX ((size_t)32 * 1024)
#define POOL_COST_MAX ((size_t)24 * 1024 * 1024)
#define POOL_COST_BUSY ((size_t)4 * 1024 * 1024)
#define CALL_COST 1024
#define LONG_CALL_COST ((size_t)2 * CALL_COST)
#define FD_COST 2048
#define FDS_MAX 16
/* For each answer of the bus. The next question queues behind our replies, which paces a sender. */
#define BATCH_SIZE 16
#define QUEUED_REPLIES_MAX 16

struct BusGate {
    sd_bus *bus;
    const Caller *peer;
    sd_bus_slot *filter;
    Hashmap by_name;
    List senders;
    List admitted; /* of Call: those that are back in the bus's own queue */
    size_t pool_cost;

    BusSender current;
    size_t current_cost;
    sd_event_source *cleanup; /* lets go of `current` */
};

/* One that has calls waiting. */
typedef struct Sender {
    BusGate *gate;
    List link, calls;
    char *name;
    size_t cost, n_calls;
    sd_bus_slot *question;
} Sender;

typedef struct Call {
    List link;
    sd_bus_message *message;
    size_t cost;
    sd_bus_message *answer; /* once it is admitted */
} Call;

static size_t share_of_pool(size_t cost) {
    return cost - MIN(cost, OWN_COST_MAX);
}

static void set_cost(Sender *sender, size_t cost) {
    sender->gate->pool_cost += share_of_pool(cost) - share_of_pool(sender->cost);
    sender->cost = cost;
}

static void call_free(Call *call) {
    list_remove(&call->link);
    sd_bus_message_unref(call->message);
    sd_bus_message_unref(call->answer);
    free(call);
}

static void sender_free(Sender *sender) {
    LIST_FOREACH(Call, call, &sender->calls, link)
        call_free(call);
    set_cost(sender, 0);
    hashmap_remove(&sender->gate->by_name, text_hash(0, sender->name));
    list_remove(&sender->link);
    sd_bus_slot_unref(sender->question);
    free(sender->name);
    free(sender);
}

static void refuse_all(Sender *sender, const char *cause) {
    LIST_FOREACH(Call, call, &sender->calls, link)
        (void)sd_bus_reply_method_errorf(call->message, SD_BUS_ERROR_FAILED,
                                         "the bus does not tell who is calling: %s", cause);
    sender_free(sender);
}

static int on_answer(sd_bus_message *answer, void *userdata, sd_bus_error *unused);

static void ask(Sender *sender) {
    sender->question = sd_bus_slot_unref(sender->question);
    int r = bus_sender_ask(sender->gate->bus, sender->name, &sender->question, on_answer, sender);
    if (r < 0)
        refuse_all(sender, strerror(-r));
}

static int on_answer(sd_bus_message *answer, void *userdata, sd_bus_error *unused) {
    const sd_bus_error *error = sd_bus_message_get_error(answer);
    Sender *sender = userdata;
    BusGate *gate = sender->gate;
    uint64_t n_queued = 0;
    unsigned n_admitted = 0;

    if (error) {
        refuse_all(sender, error->name);
        return 0;
    }

    (void)sd_bus_get_n_queued_write(gate->bus, &n_queued);
    LIST_FOREACH(Call, call, &sender->calls, link) {
        if (n_queued > QUEUED_REPLIES_MAX || n_admitted++ == BATCH_SIZE ||
            sd_bus_enqueue_for_read(gate->bus, call->message) < 0)
            break;
        set_cost(sender, sender->cost - call->cost);
        sender->n_calls--;
        call->answer = sd_bus_message_ref(answer);
        list_append(&gate->admitted, &call->link);
    }
    if (list_is_empty(&sender->calls))
        sender_free(sender);
    else
        ask(sender);
    return 0;
}

/* sd-bus does not tell a message's size. This stops once the cost is above `most`. */
static int measure(sd_bus_message *message, size_t most, size_t *ret) {
    size_t cost = CALL_COST + 2 * strlen(sd_bus_message_get_path(message)), n_fds = 0;
    unsigned depth = 0;
    int r = 0;

    while (r >= 0 && cost <= most && n_fds <= FDS_MAX) {
        union {
            const char *text;
            uint64_t number;
        } value = {};
        const char *contents;
        char type;

        r = sd_bus_message_peek_type(message, &type, &contents);
        if (r < 0 || (r == 0 && depth == 0))
            break;
        if (r == 0) {
            r = sd_bus_message_exit_container(message);
            depth--;
            continue;
        }
        if (type == SD_BUS_TYPE_ARRAY && strchr("ybnqiuxtd", contents[0])) {
            size_t size = 0;
            r = sd_bus_message_read_array(message, contents[0], &(const void *){ NULL }, &size);
            cost += request_cost(size, 1);
            continue;
        }
        r = contents ? sd_bus_message_enter_container(message, type, contents)
                     : sd_bus_message_read_basic(message, type, &value);
        depth += contents != NULL;
        n_fds += type == SD_BUS_TYPE_UNIX_FD;
        cost += request_cost(r > 0 && strchr("sog", type) ? strlen(value.text) : 0, 1);
    }
    *ret = cost + n_fds * FD_COST;
    return r < 0 ? r : *ret > most || n_fds > FDS_MAX ? -EDQUOT : sd_bus_message_rewind(message, true);
}

/* The copy lacks the descriptors that the message carries but does not name, which we cannot count. */
static int copy_call(sd_bus_message *message, sd_bus_message **ret) {
    _cleanup_(sd_bus_message_unrefp) sd_bus_message *copy = NULL;
    uint64_t cookie = 0;

    int r = sd_bus_message_new_method_call(
        sd_bus_message_get_bus(message), &copy, sd_bus_message_get_destination(message),
        sd_bus_message_get_path(message), sd_bus_message_get_interface(message),
        sd_bus_message_get_member(message));
    if (r < 0 || (r = sd_bus_message_get_cookie(message, &cookie)) < 0 ||
        (r = sd_bus_message_set_sender(copy, sd_bus_message_get_sender(message))) < 0 ||
        (r = sd_bus_message_set_expect_reply(copy, sd_bus_message_get_expect_reply(message))) < 0 ||
        (r = sd_bus_message_set_allow_interactive_authorization(
             copy, sd_bus_message_get_allow_interactive_authorization(message))) < 0 ||
        (r = sd_bus_message_copy(copy, message, true)) < 0 || (r = sd_bus_message_seal(copy, cookie, 0)) < 0)
        return r;
    *ret = TAKE_PTR(copy);
    return 0;
}

static Sender *sender_new(BusGate *gate, const char *name) {
    Sender *sender = malloc(sizeof(*sender));
    if (!sender)
        return NULL;
    *sender = (Sender){ .gate = gate, .name = strdup(name) };
    if (!sender->name || hashmap_put(&gate->by_name, text_hash(0, name), sender) < 0) {
        free(sender->name);
        free(sender);
        return NULL;
    }
    list_append(&gate->senders, &sender->link);
    return sender;
}

/* Such a sender's calls are refused unread, since sd-bus checks text more slowly than the bus delivers it. If
 * we read them all, the bus's queue for us would fill up, and everybody's calls would fail. */
static bool is_flooding(const Sender *sender) {
    return sender->gate->pool_cost > POOL_COST_BUSY && share_of_pool(sender->cost) > 0 &&
           sender->cost / LONG_CALL_COST >= sender->n_calls;
}

static int hold(BusGate *gate, sd_bus_message *message) {
    const char *name = sd_bus_message_get_sender(message);
    Sender *sender = name ? hashmap_get(&gate->by_name, text_hash(0, name)) : NULL;
    if (!name || (sender && !streq(sender->name, name)))
        return -EBUSY;
    if (sender && is_flooding(sender))
        return -EDQUOT;

    size_t held = sender ? sender->cost : 0, cost;
    int r = measure(message, OWN_COST_MAX - MIN(held, OWN_COST_MAX) + POOL_COST_MAX - gate->pool_cost, &cost);
    if (r < 0)
        return r;

    Call *call = malloc(sizeof(*call));
    if (!call)
        return -ENOMEM;
    /* Few large ones are held at a time, and a copy would take long. */
    *call = (Call){ .cost = cost, .message = cost > SMALL_REQUEST_SIZE ? sd_bus_message_ref(message) : NULL };
    r = call->message ? 0 : copy_call(message, &call->message);
    if (r < 0 || (!sender && !(sender = sender_new(gate, name)))) {
        call_free(call);
        return r < 0 ? r : -ENOMEM;
    }

    list_append(&sender->calls, &call->link);
    set_cost(sender, held + cost);
    sender->n_calls++;
    if (!sender->question)
        ask(sender);
    return 0;
}

static int on_cleanup(sd_event_source *source, void *userdata) {
    BusGate *gate = userdata;
    bus_sender_done(&gate->current);
    closer_blame(FD_UNKNOWN_SENDER);
    return 0;
}

static int admit(BusGate *gate, Call *call) {
    bus_sender_done(&gate->current);
    gate->current_cost = call->cost;
    int r = bus_sender_read(call->answer, &gate->current);
    call_free(call);
    if (r < 0)
        return r;

    closer_blame(gate->current.uid);
    return sd_event_source_set_enabled(gate->cleanup, SD_EVENT_ONESHOT);
}

static int on_message(sd_bus_message *message, void *userdata, sd_bus_error *error) {
    BusGate *gate = userdata;
    Call *next = LIST_FIRST(&gate->admitted, Call, link);
    bool is_admitted = gate->peer || (next && next->message == message);

    closer_blame(FD_UNKNOWN_SENDER);
    /* This is the only way to refuse descriptors. The server connects again once there is room. */
    if (closer_is_jammed())
        (void)shutdown(sd_bus_get_fd(gate->bus), SHUT_RDWR);
    if (sd_bus_message_is_method_call(message, NULL, NULL) <= 0)
        return 0;

    int r = gate->peer    ? measure(message, POOL_COST_MAX, &gate->current_cost)
            : is_admitted ? admit(gate, next)
                          : hold(gate, message);
    if (r == -EDQUOT)
        (void)sd_bus_reply_method_errorf(
            message, SD_BUS_ERROR_LIMITS_EXCEEDED,
            "the call is too long or has more than %d descriptors, or too many calls "
            "are waiting",
            FDS_MAX);
    else if (r < 0)
        (void)sd_bus_reply_method_errno(message, r, NULL);
    return r < 0 || !is_admitted;
}

uid_t bus_gate_uid(const BusGate *gate) {
    assert(gate->peer || gate->current.answer);
    return gate->peer ? gate->peer->identity.uid : gate->current.uid;
}

size_t bus_gate_cost(const BusGate *gate) {
    return gate->current_cost;
}

int bus_gate_caller(const BusGate *gate, Caller *ret, Error *error) {
    if (!gate->peer)
        return bus_sender_inspect(&gate->current, ret, error);
    int r = caller_copy(gate->peer, ret);
    return r < 0 ? error_set_errno(error, r, "cannot tell who is calling") : 0;
}

BusGate *bus_gate_free(BusGate *gate) {
    if (!gate)
        return NULL;

    LIST_FOREACH(Sender, sender, &gate->senders, link)
        sender_free(sender);
    LIST_FOREACH(Call, call, &gate->admitted, link)
        call_free(call);
    bus_sender_done(&gate->current);
    hashmap_done(&gate->by_name);
    sd_event_source_disable_unref(gate->cleanup);
    sd_bus_slot_unref(gate->filter);
    free(gate);
    return NULL;
}

int bus_gate_new(sd_bus *bus, const Caller *peer, BusGate **ret) {
    BusGate *gate = malloc(sizeof(*gate));
    if (!gate)
        return -ENOMEM;
    *gate = (BusGate){ .bus = bus, .peer = peer };

    int r = sd_bus_add_filter(bus, &gate->filter, on_message, gate);
    if (r >= 0)
        r = sd_event_add_defer(sd_bus_get_event(bus), &gate->cleanup, on_cleanup, gate);
    if (r < 0) {
        bus_gate_free(gate);
        return r;
    }
    *ret = gate;
    return 0;
}
