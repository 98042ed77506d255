#include "launch/zygotes/spare.h"

#include <assert.h>

#include "base/fd.h"

#define FAILURE_SIZE_MAX 8192

typedef enum SpareState {
    SPARE_STATE_FORKING, /* no pid yet */
    SPARE_STATE_JOINING, /* its cgroup */
    SPARE_STATE_READY,
    SPARE_STATE_SPECIALIZING,
    SPARE_STATE_ENTERING,
} SpareState;

struct Spare {
    SpareState state;
    bool has_moved;
    Process *process;
    ProcessStarter starter;
    Channel *channel;
    const SpareHandler *handler;
    void *userdata;
};

/* Returns the process, which still points to the spare as its starter. */
static Process *spare_free(Spare *spare) {
    Process *process = spare->process;
    channel_free(spare->channel);
    free(spare);
    return process;
}

Spare *spare_discard(Spare *spare) {
    if (spare)
        process_discard(spare_free(spare));
    return NULL;
}

Process *spare_process(const Spare *spare) {
    return spare->process;
}

static void fail(Spare *spare, const SpareFailure *failure) {
    const SpareHandler *handler = spare->handler;
    void *userdata = spare->userdata;

    spare_discard(spare);
    handler->failed(userdata, failure);
}

/* For a spare that has closed its socket or ended. */
static void conclude(Spare *spare, const SpareFailure *failure) {
    if (spare->state != SPARE_STATE_ENTERING) {
        fail(spare, failure);
        return;
    }

    const SpareHandler *handler = spare->handler;
    void *userdata = spare->userdata;
    process_set_running(spare_free(spare), handler->entered, userdata);
}

bool spare_recall(Spare *spare) {
    MessageHeader next;

    if (spare->state != SPARE_STATE_SPECIALIZING)
        return spare->state != SPARE_STATE_ENTERING;

    /* A spare starts no program unless it could send SPARE_ENTERING. From here on it cannot. */
    int fd = channel_fd(spare->channel), r = check(shutdown(fd, SHUT_RD));
    if (r >= 0)
        r = check(recv(fd, &next, sizeof(next), MSG_PEEK | MSG_DONTWAIT));
    return r == 0 || r == -ECONNRESET || (r == sizeof(next) && next.type != SPARE_ENTERING);
}

static void on_conclude(ProcessStarter *starter) {
    Spare *spare = CONTAINER_OF(starter, Spare, starter);

    if (!spare_recall(spare))
        spare->state = SPARE_STATE_ENTERING;
    conclude(spare, &(SpareFailure){ .code = -ESRCH });
}

void spare_conclude(Spare *spare) {
    Process *process = spare->process;

    assert(spare->state >= SPARE_STATE_SPECIALIZING);
    process_catch_up(process);
    if (process_has_starter(process))
        on_conclude(&spare->starter);
}

static void on_catch_up(ProcessStarter *starter) {
    channel_catch_up(CONTAINER_OF(starter, Spare, starter)->channel, 4);
}

/* Whichever step finds that the process or its parent has died, another spare may do. */
static SpareFailure failure_of(const char *step, int code) {
    bool died = code == 0 || code == -ESRCH || code == -ECONNRESET || code == -EPIPE;
    return died ? (SpareFailure){ .code = -ESRCH } : (SpareFailure){ .step = (char *)step, .code = code };
}

static void on_joined(ProcessStarter *starter, int result) {
    Spare *spare = CONTAINER_OF(starter, Spare, starter);
    Process *process = spare->process;

    assert(spare->state == SPARE_STATE_JOINING);
    if (result >= 0 && !spare->has_moved)
        result = channel_send(spare->channel, SPARE_JOINED, NULL, NULL, NULL, 0);
    if (result >= 0) {
        spare->state = SPARE_STATE_READY;
        spare->handler->ready(spare->userdata);
        return;
    }

    /* It may have said why it ended, and reading that frees the spare. */
    process_catch_up(process);
    const SpareFailure failure = failure_of("cgroup", result);
    if (process_has_starter(process))
        fail(spare, &failure);
}

static int on_failed(Spare *spare, const Message *message) {
    SpareFailure failure = {};
    int r = message_decode(message, spare_failure_fields, &failure);
    if (r >= 0 && (!failure.step || failure.code >= 0 || failure.code < -4095))
        r = -EBADMSG;
    if (r >= 0)
        fail(spare, &failure);
    record_done(spare_failure_fields, &failure);
    return r;
}

static int on_message(void *userdata, Message *message) {
    Spare *spare = userdata;

    if (message->header.type == SPARE_FAILED)
        return on_failed(spare, message);
    if (message->header.type == SPARE_HELLO && spare->state == SPARE_STATE_FORKING) {
        spare->state = SPARE_STATE_JOINING;
        return process_identify(spare->process, message->sender.pid);
    }
    if (message->header.type != SPARE_ENTERING || spare->state != SPARE_STATE_SPECIALIZING)
        return -EBADMSG;

    spare->state = SPARE_STATE_ENTERING;
    return 0;
}

static void on_closed(void *userdata, int code) {
    const SpareFailure failure = failure_of("handshake", code);
    conclude(userdata, &failure);
}

int spare_new(ProcessTable *table, ProcessParent *parent, Channel *control, uid_t owner,
              const SpareHandler *handler, void *userdata, Spare **ret, Error *error) {
    static const ChannelHandler channel_handler = { on_message, on_closed, FAILURE_SIZE_MAX };

    Spare *spare = malloc(sizeof(*spare));
    if (!spare)
        return error_set_oom(error);
    *spare = (Spare){
        .process = process_new(table, parent, owner, &spare->starter),
        .starter = { on_joined, on_catch_up, on_conclude },
        .handler = handler,
        .userdata = userdata,
    };
    if (!spare->process) {
        free(spare);
        return error_set_oom(error);
    }

    _cleanup_close_ int peer = -1;
    int r = channel_new_pair(process_table_options(table)->event, &channel_handler, spare, &spare->channel,
                             &peer);
    if (r >= 0)
        r = check(setsockopt(channel_fd(spare->channel), SOL_SOCKET, SO_PASSCRED, &(int){ 1 }, sizeof(int)));
    if (r >= 0)
        r = channel_send(control, ZYGOTE_FORK, NULL, NULL, &peer, 1);
    if (r < 0) {
        spare_discard(spare);
        return error_set_errno(error, r, "cannot ask for a fork");
    }
    *ret = spare;
    return 0;
}

int spare_place(Spare *spare, uid_t uid, const SpareHandler *handler, void *userdata) {
    assert(spare->state == SPARE_STATE_READY);
    spare->handler = handler;
    spare->userdata = userdata;

    int r = process_move_to_user(spare->process, uid);
    if (r == 0)
        handler->ready(userdata);
    else if (r > 0) {
        spare->state = SPARE_STATE_JOINING;
        spare->has_moved = true;
    }
    return MIN(r, 0);
}

/* It has read its cgroup before a move. */
char *spare_first_cgroup(const Spare *spare) {
    return spare->has_moved ? NULL : process_info(spare->process)->cgroup;
}

int spare_send_plan(Spare *spare, const Plan *plan, const int *fds, const SpareHandler *handler,
                    void *userdata) {
    assert(spare->state <= SPARE_STATE_READY);

    int r = channel_send(spare->channel, SPARE_PLAN, plan_fields, plan, fds, plan->n_fds);
    /* A spare that has died is found when its socket is read. */
    if (r < 0 && r != -EPIPE && r != -ECONNRESET)
        return r;
    process_assign(spare->process);
    spare->state = SPARE_STATE_SPECIALIZING;
    spare->handler = handler;
    spare->userdata = userdata;
    return 0;
}

int spare_failure_explain(const SpareFailure *failure, Error *error) {
    if (!failure->step)
        return error_set(error, failure->code, "the new process died before it could start the program");
    if (failure->declined && failure->message)
        return error_set(error, failure->code, "%s", failure->message);
    if (!failure->message)
        return error_set_errno(error, failure->code, "step \"%s\" failed", failure->step);
    if (!streq(failure->step, "execve"))
        return error_set(error, failure->code, "step \"%s\" failed: %s", failure->step, failure->message);

    error_format(error, failure->code, false, "%s", failure->message);
    error->name = failure->code == -ENOENT ? "CommandNotFound" : "CannotExecute";
    return failure->code;
}
