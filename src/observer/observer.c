#include "observer/observer.h"

#include <sys/prctl.h>
#include <unistd.h>

#include "base/fd.h"
#include "observer/twins.h"
#include "sandbox/authority.h"

/* The verdict holds only for callers who would load the same, so the traits go with it. */
static void report_refusal(const Load *load, int code, int control) {
    ZygoteReport report = { .text = (char *)load->refusal.message, .may_be_chance = code == -EAGAIN };

    (void)notes_get_traits(load->notes, &report.traits, NULL);
    (void)message_send(control, ZYGOTE_REFUSED, zygote_report_fields, &report, NULL, 0);
    record_done(traits_fields, &report.traits);
}

static int attach(Tracer *tracer, const int *fds, Error *error) {
    static ZygoteSetup setup;
    Load *load = &tracer->load;

    if (fstat(fds[OBSERVE_INPUT], &load->input) < 0 || fstat(fds[OBSERVE_OUTPUT], &load->output) < 0 ||
        fd_close_others(fds, OBSERVE_INPUT) < 0 || capabilities_use(0) < 0 ||
        !(load->notes = notes_map(fds[OBSERVE_NOTES])))
        return error_set_errno(error, errno, "cannot start the observer");
    load->flags = load->notes->flags;
    load->may_execute = !load->notes->runtime_started;

    int r = notes_read_setup(fds[OBSERVE_NOTES], &setup, error);
    tracer->draws.fork_aware = setup.fork_aware;
    return r < 0 ? r : tracer_seize(tracer, fds[OBSERVE_NOTES], error);
}

_Noreturn void observer_run(pid_t zygote, const int fds[static OBSERVE_COUNT], const char *folder,
                            bool has_label) {
    Twins twins = { .tracer = { .load = { .zygote = zygote,
                                          .pid = zygote,
                                          .libexec_folder = folder,
                                          .scratch.must_not_remove = has_label },
                                .hooks = &twins_hooks } };
    Tracer *tracer = &twins.tracer;
    Error error;

    (void)prctl(PR_SET_NAME, "zygote-observer", 0, 0, 0);
    int r = attach(tracer, fds, &error);
    warden_answer(fds[OBSERVE_ANSWER], r < 0 ? &error : NULL, NULL, 0);
    if (r < 0)
        _exit(EXIT_FAILURE);
    fd_close(fds[OBSERVE_ANSWER]);

    r = tracer_follow(tracer);
    if (r > 0)
        r = twins_measure(&twins);
    if (r > 0)
        tracer_release(tracer);
    /* First, since zygoted kills the zygote's cgroup when it hears of a refusal. */
    load_done(&tracer->load);
    if (r < 0)
        report_refusal(&tracer->load, r, fds[OBSERVE_CONTROL]);
    _exit(r < 0 ? EXIT_FAILURE : EXIT_SUCCESS);
}
