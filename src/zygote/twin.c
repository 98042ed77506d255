#include "zygote/twin.h"

#include <link.h>
#include <sched.h>
#include <sys/random.h>
#include <sys/rseq.h>
#include <sys/wait.h>
#include <unistd.h>

#include "zygote/allocator.h"
#include "zygote/recorder.h"
#include "zygote/renewals.h"
#include "zygote/stack.h"
#include "zygote/vdso.h"

/* The kernel writes the CPU's number there. */
#define RSEQ_SIZE 32

/* The linker puts the runtime's own variables between _DYNAMIC and this. */
extern char _end[] __attribute__((visibility("hidden"))); /* NOLINT(bugprone-reserved-identifier) */

static int reap(pid_t pid) {
    int status = 0;
    return TEMP_FAILURE_RETRY(waitpid(pid, &status, 0)) < 0 && errno != ECHILD ? negative_errno()
           : status != 0                                                       ? -EAGAIN
                                                                               : 0;
}

/* Returns in a twin. */
static void run_template(Pairing *pairing, pid_t zygote) {
    /* A twin must not speak for the zygote. Sending fails on these. */
    if (dup3(ZYGOTE_NOTES_FD, ZYGOTE_CONTROL_FD, 0) < 0 || dup3(ZYGOTE_NOTES_FD, ZYGOTE_WARDEN_FD, 0) < 0)
        _Exit(EXIT_FAILURE);

    for (;;) {
        pairing->template_pid = getpid();
        (void)sched_yield();

        /* The pids of the two sides differ by an odd number, so that a table has them in different slots. */
        for (bool fits = false; !fits;) {
            pid_t pid = _Fork();
            if (pid < 0)
                _Exit(EXIT_FAILURE);
            fits = (unsigned)((pid ?: getpid()) ^ zygote) % 2 == pairing->side;
            if (pid == 0 && fits) {
                pairing->twin_pid = getpid();
                return;
            }
            if (pid == 0)
                _Exit(EXIT_SUCCESS);
            (void)reap(pid);
        }
    }
}

/* As an orphan, so that a preload does not find it among its children. */
static int fork_template(Pairing *pairing) {
    const pid_t zygote = getpid();

    pairing->is_splitting = true;
    pid_t pid = _Fork();
    if (pid == 0 && (pid = _Fork()) != 0)
        _Exit(pid < 0 ? EXIT_FAILURE : EXIT_SUCCESS);
    if (pid == 0)
        run_template(pairing, zygote);
    int r = pid < 0 ? negative_errno() : pid > 0 ? reap(pid) : 0;
    pairing->is_splitting = false;
    return r;
}

int twin_split(const char *name, char *const *envp, Arguments *ret, Error *error) {
    Notes *notes = recorder_notes();
    Pairing *pairing = &notes->pairing;
    void *room = NULL;

    notes->paused = true;
    allocator_begin_load();
    int r = vdso_prepare_patches(pairing->patches, ELEMENTSOF(pairing->patches));
    if (r < 0)
        return error_set(error, ENOTSUP, "cannot observe the clock in this kernel's vDSO");
    r = arguments_reserve(name, envp, &room);
    if (r < 0)
        return error_set_oom(error);
    pairing_ignore(pairing, room, (size_t)r);
    pairing_ignore(pairing, _DYNAMIC, (size_t)(_end - (char *)_DYNAMIC));
    pairing_ignore(pairing, (char *)__builtin_thread_pointer() + __rseq_offset, RSEQ_SIZE);

    if (getrandom(pairing->hash_seed, sizeof(pairing->hash_seed), 0) < 0)
        return error_set_errno(error, errno, "cannot get random numbers");
    r = fork_template(pairing);
    if (r < 0)
        return error_set_errno(error, r, "cannot fork a twin to compare the load with");
    r = stack_renew_random();
    if (r < 0)
        return error_set_errno(error, r, "cannot get random numbers");

    *ret = arguments_lay_out(room, pairing->shares_arguments ? 0 : pairing->side);
    for (Subject subject = 0; subject < SUBJECT_PID; subject++)
        pairing->subjects[subject] = renewals_find_argument(subject, ret->argc, ret->argv, ret->envp);
    pairing->subjects[SUBJECT_PID] = (uint64_t)getpid();
    pairing->subjects[SUBJECT_CANARY] = stack_get_canary();
    /* The twins have come here by different ways. */
    pairing->has_residue = true;
    return 0;
}

int twin_join(Error *error) {
    Notes *notes = recorder_notes();

    renewals_describe_generator(&notes->pairing);
    allocator_end_load();
    errno = 0;
    notes->finished = true;
    recorder_wake_observer();
    if (!notes->released)
        return error_set(error, EIO, "the observer did not detach");
    return renewals_take(&notes->pairing) < 0 ? error_set_oom(error) : 0;
}
