/* The input is a stream of the messages in protocol/control.h, after one byte that says in what pieces it
 * arrives. Those that are meant for zygoted then reach it, as from a zygote that is loading or from its
 * spare.
 */
#include <sys/inotify.h>

#include "base/fd.h"
#include "fuzz.h"
#include "launch-parts.h"

/* To put a zygote in the middle of its load without a process behind it. */
#include "launch/zygotes/zygote.c" /* NOLINT(bugprone-suspicious-include) */

/* The zygote and the spare as zygoted knows them, and their own ends of the sockets. Neither has a pidfd, so
 * no signal is sent. */
typedef struct Peers {
    ZygoteOwner owner;
    ProcessParent keeper;
    Zygote *zygote;
    Spare *spare; /* NULL once zygoted has settled whether the program started */
    int zygote_fd, spare_fd;
} Peers;

static void on_submit(ZygoteOwner *owner, Claim *claim) {
    claim_deny_for_keeper(claim);
}

static void ignore(void *userdata) {
}

static void ignore_parent(ProcessParent *parent) {
}

static void ignore_child(ProcessParent *parent, uid_t owner) {
}

static void start_zygote(Peers *peers) {
    static const KeeperInfo keeper;
    static const Hashmap without_spares;
    const LaunchParts *parts = fuzz_launch_parts();
    const Profile wish = {
        .program = (char *)FUZZ_EXECUTABLE,
        .abi = (char *)"x86",
        .environment = (char **)STRV("LANG=C", "SECRET=1"),
        .cwd = (char *)"/",
    };

    peers->owner = (ZygoteOwner){ parts->table, parts->configuration, &keeper, &without_spares, on_submit };
    peers->keeper = (ProcessParent){ ignore_child, ignore_child, ignore_parent };
    REQUIRE(zygote_new(&peers->owner,
                       definitions_find(configuration_definitions(parts->configuration), "python"), &wish,
                       NULL, 0, &peers->zygote) == 0);

    Zygote *zygote = peers->zygote;
    zygote->state = ZYGOTE_STATE_STARTING;
    REQUIRE((zygote->process = process_new(parts->table, &peers->keeper, 0, NULL)));
    process_assign(zygote->process);
    process_set_running(zygote->process, ignore, NULL);

    int pair[2];
    REQUIRE(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) == 0);
    REQUIRE(fork_server_connect(zygote->server, pair[0]) == 0);
    peers->zygote_fd = pair[1];
    REQUIRE(freshness_new(getpid(), 0, ask_for_check, zygote, &zygote->freshness) == 0);
}

static void stop_zygotes(Peers *peers) {
    for (Zygote *zygote; (zygote = zygote_next(&peers->owner, NULL));)
        zygote_free(zygote);
    process_lose_all(fuzz_launch_parts()->table);
}

static void tell_as_zygote(Peers *peers, const Message *message) {
    /* Closing one is slow. */
    static int watch_fd = -1;
    REQUIRE(watch_fd >= 0 || (watch_fd = inotify_init1(IN_CLOEXEC)) >= 0);

    Zygote *zygote = peers->zygote;
    ZygoteState before = zygote->state;
    uint16_t type = message->header.type;
    if (!fork_server_control(zygote->server))
        return;
    (void)fuzz_send(peers->zygote_fd, type, message->body.data, message->body.size,
                    type == ZYGOTE_READY ? watch_fd : -1);
    channel_catch_up(fork_server_control(zygote->server), 1);

    REQUIRE(zygote->state != ZYGOTE_STATE_FAILED ||
            (zygote->error.message[0] && !fork_server_control(zygote->server)));
    REQUIRE(zygote->state != ZYGOTE_STATE_STARTING || before == ZYGOTE_STATE_STARTING);
    if (zygote->state != ZYGOTE_STATE_READY)
        return;
    REQUIRE(before == ZYGOTE_STATE_READY || (before == ZYGOTE_STATE_STARTING && type == ZYGOTE_READY));
    /* It was started without the variable, so it may not serve if its preload has looked for it. */
    REQUIRE(zygote->freshness && !zygote->traits.all_variables &&
            !strv_contains(zygote->traits.variables, "SECRET"));
}

static void on_entered(void *userdata) {
    Peers *peers = userdata;
    REQUIRE(TAKE_PTR(peers->spare));
}

static void on_failed(void *userdata, const SpareFailure *failure) {
    Peers *peers = userdata;
    REQUIRE(TAKE_PTR(peers->spare));
    int r = spare_failure_explain(failure, &(Error){});
    REQUIRE(r < 0 && r == failure->code);
}

static int on_keeper_message(void *userdata, Message *message) {
    return -EBADMSG;
}

static void on_keeper_closed(void *userdata, int code) {
}

static void give_plan(Peers *peers) {
    static const SpareHandler handler = { .entered = on_entered, .failed = on_failed };
    static const ChannelHandler keeper_handler = { on_keeper_message, on_keeper_closed };
    const LaunchParts *parts = fuzz_launch_parts();
    _cleanup_(message_done) Message message = {};
    _cleanup_close_ int keeper_fd = -1;
    Channel *control = NULL;

    REQUIRE(channel_new_pair(parts->event, &keeper_handler, NULL, &control, &keeper_fd) == 0);
    REQUIRE(spare_new(parts->table, &peers->keeper, control, 0, &handler, peers, &peers->spare, NULL) == 0);
    REQUIRE(message_receive(&message, keeper_fd, 0, MSG_DONTWAIT) == 1 && message.header.type == ZYGOTE_FORK);
    peers->spare_fd = TAKE_FD(message.fds[0]);
    channel_free(control);
    REQUIRE(spare_send_plan(peers->spare, &(Plan){}, NULL, &handler, peers) == 0);
}

static void read_from_spare(const Peers *peers) {
    process_catch_up(spare_process(peers->spare));
}

static void tell_as_spare(Peers *peers, const Message *message) {
    if (peers->spare_fd < 0)
        give_plan(peers);
    if (!peers->spare)
        return;

    bool sent = fuzz_send(peers->spare_fd, message->header.type, message->body.data, message->body.size, -1);
    read_from_spare(peers);
    REQUIRE(!sent || !peers->spare || message->header.type == SPARE_ENTERING);
}

static void check_plan(const Message *message) {
    _cleanup_(plan_done) Plan plan = {};
    if (message_decode(message, plan_fields, &plan) < 0 || !fd_numbers_are_valid(plan.fd_numbers, plan.n_fds))
        return;

    identity_normalize(&plan.identity);
    for (size_t i = 1; i < plan.identity.n_groups; i++)
        REQUIRE(plan.identity.groups[i - 1] < plan.identity.groups[i]);
}

static void take(Peers *peers, const Message *message) {
    static const struct {
        const Field *fields;
        size_t size;
    } bodies[] = {
        [ZYGOTE_SETUP] = { zygote_setup_fields, sizeof(ZygoteSetup) },
        [KEEPER_HELLO] = { keeper_hello_fields, sizeof(KeeperHello) },
        [ZYGOTE_READY] = { zygote_report_fields, sizeof(ZygoteReport) },
        [ZYGOTE_CHILD] = { child_report_fields, sizeof(ChildReport) },
        [SPARE_PLAN] = { plan_fields, sizeof(Plan) },
        [SPARE_FAILED] = { spare_failure_fields, sizeof(SpareFailure) },
    };
    uint16_t type = message->header.type;

    REQUIRE(message->body.size == message->header.size);
    if (type < ELEMENTSOF(bodies) && bodies[type].fields)
        fuzz_check_record(bodies[type].fields, bodies[type].size, message->body.data, message->body.size);
    if (type == SPARE_PLAN)
        check_plan(message);

    if (!peers->zygote)
        start_zygote(peers);
    if (type < SPARE_HELLO)
        tell_as_zygote(peers, message);
    else
        tell_as_spare(peers, message);
}

/* Returns what ended the reading. */
static int drain(Peers *peers, Message *message, int fd) {
    int r = 0;
    while ((r = message_receive(message, fd, MESSAGE_SIZE_MAX, MSG_DONTWAIT)) > 0) {
        take(peers, message);
        message_done(message);
    }
    return r;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    _cleanup_(message_done) Message message = {};
    Peers peers = { .zygote_fd = -1, .spare_fd = -1 };
    int pair[2], r = -EAGAIN;

    REQUIRE(socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) == 0);
    for (size_t at = 1; r == -EAGAIN && at < size; at += data[0] + 1U) {
        REQUIRE(fd_write_all(pair[0], data + at, MIN(data[0] + 1U, size - at)) >= 0);
        r = drain(&peers, &message, pair[1]);
    }
    if (r == -EAGAIN && shutdown(pair[0], SHUT_WR) == 0)
        r = drain(&peers, &message, pair[1]);
    REQUIRE(r == 0 || r == -ECONNRESET || r == -EPROTONOSUPPORT || r == -EMSGSIZE);
    fd_close_many(pair, 2);

    /* Once the spare has hung up, the launch has its answer. */
    fd_close(peers.spare_fd);
    if (peers.spare)
        read_from_spare(&peers);
    REQUIRE(!peers.spare);
    fd_close(peers.zygote_fd);
    stop_zygotes(&peers);
    return 0;
}
