#include "zygote/spare.h"

#include <unistd.h>

#include "base/fd.h"
#include "protocol/run.h"
#include "zygote/misfits.h"

void spare_report_failure(int channel, const SpareFailure *failure) {
    (void)message_send(channel, SPARE_FAILED, spare_failure_fields, failure, NULL, 0);
}

_Noreturn void spare_fail(Child *child, const char *step, int code, const Error *error) {
    SpareFailure failure = {
        .step = (char *)step,
        .message = error ? (char *)error->message : NULL,
        .code = code,
        .declined = child->specialization.declined,
        .variable = (char *)child->wanted_variable,
        .stale = child->specialization.stale,
        .directory = child->wants_directory,
    };
    spare_report_failure(child->specialization.channel, &failure);
    _exit(EXIT_LAUNCH_FAILED);
}

static void expect(Child *child, uint16_t type, Message *message) {
    int r = message_receive(message, child->specialization.channel, MESSAGE_SIZE_MAX, 0);
    if (r == 0) /* zygoted has no use for us. */
        _exit(EXIT_LAUNCH_FAILED);
    if (r < 0 || message->header.type != type)
        spare_fail(child, "receive", r < 0 ? r : -EBADMSG, NULL);
}

void spare_await_plan(Child *child, const RuntimeHooks *runtime) {
    Specialization *specialization = &child->specialization;
    Message message = {};
    Error error = {};

    if (message_send(specialization->channel, SPARE_HELLO, NULL, NULL, NULL, 0) < 0)
        _exit(EXIT_LAUNCH_FAILED);
    int r = runtime->renew ? runtime->renew(&error) : 0;
    if (r >= 0) {
        expect(child, SPARE_JOINED, &message);
        message_done(&message);
        r = specialize_prepare(specialization, &error);
    }
    if (r < 0)
        spare_fail(child, "prepare", r, &error);

    prefault_touch(child->prefault, specialization->channel);
    expect(child, SPARE_PLAN, &message);
    Plan *plan = &child->plan;
    r = message_decode(&message, plan_fields, plan);
    if (r >= 0 && (!plan->path || !plan->argv || plan->n_fds != message.n_fds))
        r = -EBADMSG;
    if (r < 0)
        spare_fail(child, "receive", r, NULL);

    memcpy(child->fds, message.fds, message.n_fds * sizeof(int));
    buffer_done(&message.body);
    specialization->plan = plan;
    specialization->fds = child->fds;
}

typedef struct Adoption {
    Child *child;
    const RuntimeHooks *runtime;
} Adoption;

static int adopt(Specialization *specialization, Error *error) {
    const Adoption *adoption = specialization->userdata;
    int r = adoption->runtime->adopt(adoption->child, error);
    specialization->declined = r == -ENOTSUP;
    misfits_close(adoption->child->plan.role == PLAN_ROLE_PROGRAM);
    return r;
}

void spare_specialize(Child *child, const RuntimeHooks *runtime) {
    Specialization *specialization = &child->specialization;
    Adoption adoption = { child, runtime };
    Error error = {};

    specialization->adopt = runtime->adopt ? adopt : NULL;
    specialization->userdata = &adoption;
    int r = specialize(specialization, &error);
    specialization->userdata = NULL;
    if (r < 0)
        spare_fail(child, specialization->failed_step, r, &error);

    /* Without this message zygoted takes it that nothing ran, and may try again elsewhere. It allocates
     * nothing, since the program's limits are in force. */
    const MessageHeader entering = { .version = MESSAGE_VERSION, .type = SPARE_ENTERING };
    if (message_send_part(specialization->channel, &entering, sizeof(entering), NULL, 0, 0) !=
        sizeof(entering))
        _exit(EXIT_LAUNCH_FAILED);
    if (child->plan.dry_run)
        _exit(EXIT_SUCCESS);
}
