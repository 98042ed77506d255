#include "wire/peer.h"

#include <assert.h>
#include <endian.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/log.h"
#include "base/timer.h"
#include "launch/common/messages.h"
#include "wire/frame.h"
#include "wire/stderr.h"

#define WIRE_N_FDS 3

struct WirePeer {
    const WirePeerOptions *options;
    List link;
    Caller caller;
    Charge charge, bytes;
    int fd;
    sd_event_source *source, *timer;

    WireFrame frame;
    int fds[WIRE_N_FDS];
    size_t n_fds;
    bool lost_fds;
    WireRequest request;
    CallerCheck *check;
    void (*cleanup)(void *userdata);
    void *cleanup_userdata;

    Buffer reply;
    size_t n_sent;
};

const Caller *wire_peer_caller(const WirePeer *peer) {
    return &peer->caller;
}

const WireRequest *wire_peer_request(const WirePeer *peer) {
    return &peer->request;
}

size_t wire_peer_fds(const WirePeer *peer, const int **ret) {
    *ret = peer->fds;
    return peer->n_fds;
}

static bool is_busy(const WirePeer *peer) {
    return peer->frame.arguments;
}

void wire_peer_set_cleanup(WirePeer *peer, void (*cleanup)(void *userdata), void *userdata) {
    assert(is_busy(peer) && !peer->cleanup);
    peer->cleanup = cleanup;
    peer->cleanup_userdata = userdata;
}

static void drop_request(WirePeer *peer) {
    if (peer->cleanup)
        TAKE_PTR(peer->cleanup)(peer->cleanup_userdata);
    peer->check = caller_check_cancel(peer->check);
    wire_request_done(&peer->request);
    wire_frame_done(&peer->frame);
    fd_close_many(peer->fds, peer->n_fds);
    charge_release(&peer->bytes);
    peer->n_fds = 0;
    peer->lost_fds = false;
}

static void peer_free(WirePeer *peer) {
    drop_request(peer);
    list_remove(&peer->link);
    sd_event_source_disable_unref(peer->source);
    sd_event_source_disable_unref(peer->timer);
    fd_close(peer->fd);
    buffer_done(&peer->reply);
    charge_release(&peer->charge);
    caller_done(&peer->caller);
    free(peer);
}

static void report_error(const WirePeer *peer, int code, const Error *error, const char *headline) {
    uid_t uid = peer->caller.identity.uid;
    _cleanup_strv_ char **fields = NULL;

    (void)strv_addf(&fields, "ZYGOTE_CALLER_UID=%u", uid);
    (void)strv_addf(&fields, "ERRNO=%d", -code);
    if (headline)
        log_entry(LOG_NOTICE, MESSAGE_LAUNCH_FAILED, fields, "%s of uid %u, pid %d: %s", headline, uid,
                  (int)peer->caller.pid, error->message);
    if (peer->n_fds == WIRE_N_FDS)
        wire_stderr_offer(peer->fds[STDERR_FILENO], uid, error->message);
}

static void hang_up(WirePeer *peer, int code, const Error *error) {
    report_error(peer, code, error, "Closed a wire connection");
    peer_free(peer);
}

static int on_timeout(sd_event_source *source, uint64_t now, void *userdata) {
    WirePeer *peer = userdata;
    Error error;
    hang_up(peer,
            error_set(&error, ETIMEDOUT, "%s in time (LaunchTimeoutSec=)",
                      peer->reply.size > 0 ? "the reply was not read" : "the request did not arrive"),
            &error);
    return 0;
}

/* A peer may be silent between requests for as long as it likes, but not in the middle of an exchange. */
static int wait_for(WirePeer *peer, uint32_t events, bool timed) {
    uint64_t timeout = timed ? peer->options->settings->launch_timeout_usec : USEC_INFINITY;

    int r = timer_set(peer->options->event, &peer->timer, usec_add(clock_now(), timeout), on_timeout, peer);
    return r < 0 ? r : sd_event_source_set_io_events(peer->source, events);
}

static void reply(WirePeer *peer, int32_t number, const void *rest, size_t size) {
    /* One reply for each request. */
    assert(is_busy(peer) && peer->reply.size == 0);

    buffer_append(&peer->reply, &(uint32_t){ htobe32((uint32_t)number) }, sizeof(uint32_t));
    buffer_append(&peer->reply, rest, size);
    drop_request(peer);
    if (peer->reply.failed || wait_for(peer, EPOLLOUT, true) < 0)
        (void)shutdown(peer->fd, SHUT_RDWR);
}

void wire_peer_reply_number(WirePeer *peer, int32_t number) {
    reply(peer, number, "", 0);
}

void wire_peer_reply_text(WirePeer *peer, const char *text) {
    reply(peer, (int32_t)strlen(text), text, strlen(text));
}

void wire_peer_reply_pid(WirePeer *peer, pid_t pid) {
    reply(peer, pid, &(uint8_t){ pid > 0 && peer->request.wrapper }, 1);
}

void wire_peer_refuse(WirePeer *peer, int code, const Error *error, bool logged) {
    WireKind kind = peer->request.kind;

    report_error(peer, code, error, logged ? NULL : "Refused a wire request");
    if (kind == WIRE_LAUNCH)
        wire_peer_reply_pid(peer, -1);
    else if (kind == WIRE_QUERY_ABI_LIST || kind == WIRE_GET_PID)
        wire_peer_reply_text(peer, "");
    else
        wire_peer_reply_number(peer, -1);
}

/* Takes off the socket what has been peeked at, with the descriptors that came with it. */
static int consume(WirePeer *peer, char *scratch, size_t size) {
    while (size > 0) {
        _cleanup_(message_done) Message message = {};
        int r = message_receive_part(&message, peer->fd, scratch, size, MSG_DONTWAIT);
        if (r <= 0)
            return r < 0 ? r : -ECONNRESET;
        size -= (size_t)r;

        peer->lost_fds |= peer->n_fds + message.n_fds > WIRE_N_FDS;
        for (size_t i = 0; i < message.n_fds && peer->n_fds < WIRE_N_FDS; i++)
            peer->fds[peer->n_fds++] = TAKE_FD(message.fds[i]);
    }
    return 0;
}

static void on_checked(void *userdata, int code, const Error *refusal) {
    WirePeer *peer = userdata;
    Error error = *refusal;

    peer->check = NULL;
    int r = code < 0 ? code : peer->options->serve(peer->options->userdata, peer, &error);
    if (r < 0)
        wire_peer_refuse(peer, r, &error, false);
}

static void serve(WirePeer *peer) {
    Error error;

    int r = wire_request_parse(peer->frame.arguments, &peer->request, &error);
    if (r >= 0 && (peer->lost_fds || (peer->n_fds != 0 && peer->n_fds != WIRE_N_FDS)))
        r = error_set(&error, EINVAL, "a request has three descriptors, or none");
    if (r >= 0)
        r = launcher_check_caller(peer->options->launcher, &peer->caller, on_checked, peer, &peer->check,
                                  &error);
    if (r < 0)
        wire_peer_refuse(peer, r, &error, false);
}

static int charge_for_text(WirePeer *peer, Error *error) {
    size_t cost = request_cost(peer->frame.text.size, strv_length(peer->frame.arguments));

    charge_release(&peer->bytes);
    return quotas_charge_bytes(launcher_quotas(peer->options->launcher), peer->caller.identity.uid, cost,
                               &peer->bytes, error);
}

/* It peeks first, and then reads no further than the request's end. One read across two requests would not
 * tell which of them the descriptors belong to. */
static void receive(WirePeer *peer) {
    char data[4096];
    bool begins = peer->frame.text.size == 0;
    size_t used = 0;
    Error error;

    int size = check(recv(peer->fd, data, sizeof(data), MSG_PEEK | MSG_DONTWAIT));
    if (size == -EAGAIN)
        return;
    if (size <= 0 && begins) {
        peer_free(peer);
        return;
    }

    int whole = size > 0 ? wire_frame_feed(&peer->frame, data, (size_t)size, &used, &error)
                         : error_set(&error, ECONNRESET, "it ended in the middle of a request");
    int r = consume(peer, data, used);
    if (r >= 0 && (whole > 0 || begins))
        r = whole > 0 ? wait_for(peer, 0, false) : wait_for(peer, EPOLLIN, true);

    if (whole >= 0)
        whole = MIN(charge_for_text(peer, &error), 0) ?: whole;
    if (whole < 0)
        hang_up(peer, whole, &error);
    else if (r < 0)
        hang_up(peer, error_set_errno(&error, r, "cannot read the request"), &error);
    else if (whole > 0)
        serve(peer);
}

static int transmit(WirePeer *peer) {
    int r = check(send(peer->fd, peer->reply.data + peer->n_sent, peer->reply.size - peer->n_sent,
                       MSG_DONTWAIT | MSG_NOSIGNAL));
    if (r < 0)
        return r == -EAGAIN ? 0 : r;
    peer->n_sent += (size_t)r;
    if (peer->n_sent < peer->reply.size)
        return 0;

    peer->n_sent = peer->reply.size = 0;
    return wait_for(peer, EPOLLIN, false);
}

static int on_event(sd_event_source *source, int fd, uint32_t events, void *userdata) {
    WirePeer *peer = userdata;

    /* While it is busy, only a hang-up wakes us. Nobody is left to learn the pid then. */
    if (is_busy(peer) || peer->reply.failed || (peer->reply.size > 0 && transmit(peer) < 0))
        peer_free(peer);
    else if (peer->reply.size == 0 && !(events & EPOLLOUT))
        receive(peer);
    return 0;
}

void wire_peer_accept(List *peers, const WirePeerOptions *options, int fd, Caller *caller, Charge *charge) {
    WirePeer *peer = malloc(sizeof(*peer));
    if (!peer) {
        caller_done(caller);
        fd_close(fd);
        return;
    }

    *peer = (WirePeer){ .options = options, .caller = *caller, .charge = charge_take(charge), .fd = fd };
    list_append(peers, &peer->link);
    if (sd_event_add_io(options->event, &peer->source, fd, EPOLLIN, on_event, peer) < 0)
        peer_free(peer);
}

void wire_peers_close(List *peers) {
    LIST_FOREACH(WirePeer, peer, peers, link)
        peer_free(peer);
}
