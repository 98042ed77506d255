#include "observer/twins.h"

#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "observer/explanation.h"
#include "observer/tracee.h"

/* Twins may agree by chance on a value with few outcomes, such as the throw of a die. So a load that has used
 * random numbers gets further twins, as long as they are quick. */
#define TWINS_MAX 24
#define FURTHER_TWINS_USEC (2 * USEC_PER_SEC)

static uint64_t date_nsec(void) {
    struct timespec now;
    (void)clock_gettime(CLOCK_REALTIME_COARSE, &now);
    return timespec_nsec(now);
}

static int save(Moment *moment, Load *load) {
    if (!(moment->notes = calloc(1, sizeof(Notes))))
        return error_set_oom(&load->refusal);
    notes_copy(moment->notes, load->notes);
    moment->load = *load;
    return 0;
}

static int on_split(Tracer *tracer) {
    Twins *twins = CONTAINER_OF(tracer, Twins, tracer);
    Load *load = &tracer->load;

    twins->start_nsec = date_nsec();
    draws_begin_first(&tracer->draws);
    int r = save(&twins->split, load);
    for (size_t i = 0; r >= 0 && i < ELEMENTSOF(twins->originals); i++) {
        const Patch *patch = &twins->split.notes->pairing.patches[i];
        Patch *original = &twins->originals[i];

        *original = (Patch){ patch->address, patch->address ? MIN(patch->size, (uint32_t)PATCH_SIZE) : 0 };
        r = original->size > 0 && !tracee_is_in_vdso(load->pid, original->address, PATCH_SIZE)
                ? -EFAULT
                : tracee_read(load->pid, original->address, original->code, original->size);
        if (r >= 0)
            r = tracee_write_code(load->pid, original->address, patch->code, original->size);
        if (r < 0)
            return error_set_errno(&load->refusal, r, "cannot observe the clock in the vDSO");
    }
    return r;
}

static void on_event(Tracer *tracer, const Thread *thread, Source source) {
    Twins *twins = CONTAINER_OF(tracer, Twins, tracer);

    if (twins->blame.n_places > 0)
        blame_on_event(&twins->blame, &tracer->load, tracer->draws.side, thread, source);
}

const TracerHooks twins_hooks = { on_split, on_event };

static int load_twin(Twins *twins, unsigned side) {
    Tracer *tracer = &twins->tracer;

    int r = tracer_await_template(tracer);
    if (r <= 0)
        return r;
    notes_copy(tracer->load.notes, twins->split.notes);
    tracer->load.notes->pairing.side = side;
    tracer->load.notes->pairing.shares_arguments = twins->shares_arguments;
    load_rewind(&tracer->load, &twins->split.load);
    draws_begin_twin(&tracer->draws, side);

    r = tracer_follow_twin(tracer);
    if (r > 0)
        on_event(tracer, NULL, 0);
    return r;
}

static int open_memory(pid_t pid) {
    char path[64];
    (void)snprintf(path, sizeof(path), "/proc/%d/mem", (int)pid);
    return check(open(path, O_RDONLY | O_CLOEXEC));
}

/* Puts the renewals in `result`. */
static int compare(Twins *twins, Comparison *comparison, Pairing *result) {
    Load *load = &twins->tracer.load;
    _cleanup_close_ int first = open_memory(load->zygote), second = open_memory(load->pid);

    comparison->pids[1] = load->pid;
    comparison->memory[0] = first;
    comparison->memory[1] = second;
    int r = MIN(first, second) < 0 ? MIN(first, second) : comparison_run(comparison);
    if (r < 0)
        return error_set_errno(&load->refusal, r, "cannot compare the load with its twin");
    explain_differences(comparison, &twins->tracer.draws, result, &load->notes->pairing);
    return 1;
}

/* What looks like a trace of argv may be a kept value, such as a pointer to one of Python's small integers. A
 * trace is gone if the twin has the same arguments. */
static int check_traces(Twins *twins, Comparison *comparison) {
    _cleanup_free_ Pairing *unused = malloc(sizeof(*unused));

    if (!unused)
        return error_set_oom(&twins->tracer.load.refusal);
    memcpy(unused, &twins->loaded.notes->pairing, sizeof(*unused));
    twins->shares_arguments = true;
    int r = load_twin(twins, 1);
    twins->shares_arguments = false;
    return r > 0 ? compare(twins, comparison, unused) : r;
}

static int load_pair(Twins *twins, const Comparison *comparison) {
    blame_begin(&twins->blame, comparison);
    int r = load_twin(twins, 0);
    return r > 0 ? load_twin(twins, 1) : r;
}

/* Tries one kind of source after the other. Loads read the clock all the time, and that would take the blame
 * for whatever follows, so it comes second. */
static int find_culprit(Twins *twins, const Comparison *comparison) {
    const unsigned clocks = 1U << SOURCE_DATE | 1U << SOURCE_CLOCK;
    unsigned *shared = &twins->tracer.draws.shared_sources;
    Load *load = &twins->tracer.load;

    twins->tracer.draws.replays = true;
    *shared = clocks;
    twins->shares_arguments = true;
    int r = load_pair(twins, comparison);
    if (r > 0 && blame_is_found(&twins->blame)) {
        const int source = blame_find_source(&twins->blame);
        const int code = blame_refuse(&twins->blame, SUSPECT_DRAW, load);
        const Error refusal = load->refusal;
        if (source < 0 || source == SOURCE_RANDOM)
            return code;

        /* That draw may merely have come before one that nothing shows. */
        *shared |= 1U << source;
        r = load_pair(twins, comparison);
        load->refusal = refusal;
        return r <= 0                          ? r
               : blame_is_found(&twins->blame) ? blame_refuse(&twins->blame, SUSPECT_CPU, load)
                                               : code;
    }

    *shared = 0;
    if (r > 0)
        r = load_pair(twins, comparison);
    if (r > 0 && blame_is_found(&twins->blame))
        return blame_refuse(&twins->blame, SUSPECT_TIME, load);

    twins->shares_arguments = false;
    if (r > 0)
        r = load_pair(twins, comparison);
    return r <= 0 ? r : blame_refuse(&twins->blame, SUSPECT_ARGUMENTS, load);
}

static bool have_same_length(pid_t first, pid_t second) {
    return snprintf(NULL, 0, "%d", (int)first) == snprintf(NULL, 0, "%d", (int)second);
}

static int refuse(Twins *twins, const Comparison *comparison) {
    const Load *load = &twins->tracer.load;

    int r = find_culprit(twins, comparison);
    /* A longer pid differs in other places of a text, so the blame may have missed it. */
    return r == -EPERM && !have_same_length(load->zygote, load->pid) ? -EAGAIN : r;
}

static int load_and_compare(Twins *twins, Comparison *comparison) {
    const Draws *draws = &twins->tracer.draws;
    Pairing *result = &twins->loaded.notes->pairing;
    const bool used_chance = draws->n_unexplained > 0 || result->has_drawn;
    const uint64_t start_usec = clock_now();
    uint64_t end_nsec = UINT64_MAX;
    size_t n_checked_traces = 0;

    for (unsigned n_twins = 1;; n_twins++) {
        const uint64_t now_nsec = date_nsec();
        int r = load_twin(twins, 1);
        if (r > 0)
            r = compare(twins, comparison, result);
        if (r > 0 && comparison->differences.size == 0 && comparison->n_traces > n_checked_traces) {
            n_checked_traces = comparison->n_traces;
            r = check_traces(twins, comparison);
        }
        if (r <= 0)
            return r;
        if (comparison->differences.size > 0)
            return refuse(twins, comparison);

        /* What follows from the date, such as the year, was the same at both ends of this period. */
        end_nsec = MIN(end_nsec, now_nsec + draws->clocks.least_date_offset);
        result->period = draws->has_read_date ? (Range){ twins->start_nsec, end_nsec } : (Range){};
        if (!used_chance || n_twins == TWINS_MAX ||
            (clock_now() - start_usec) / n_twins * (n_twins + 1) > FURTHER_TWINS_USEC)
            return 1;
    }
}

int twins_measure(Twins *twins) {
    Tracer *tracer = &twins->tracer;
    Load *load = &tracer->load;

    int r = save(&twins->loaded, load);
    if (r < 0)
        return r;
    Comparison comparison = { .pids = { load->zygote },
                              .pairing = &twins->loaded.notes->pairing,
                              .fork_aware = tracer->draws.fork_aware,
                              .stacks = tracer->stacks };
    tracer->stacks = (Buffer){};
    r = load_and_compare(twins, &comparison);

    /* Otherwise the kernel does that when we end. */
    if (r > 0)
        tracer_end_twins(tracer);
    notes_copy(load->notes, twins->loaded.notes);
    for (size_t i = 0; r > 0 && i < ELEMENTSOF(twins->originals); i++) {
        const Patch *original = &twins->originals[i];
        if (tracee_write_code(load->zygote, original->address, original->code, original->size) < 0)
            r = error_set(&load->refusal, EIO, "cannot restore the vDSO");
    }
    buffer_done(&comparison.stacks);
    buffer_done(&comparison.differences);
    buffer_done(&comparison.copies);
    blame_done(&twins->blame);
    return r;
}
