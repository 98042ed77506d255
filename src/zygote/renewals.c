#include "zygote/renewals.h"

#include <dlfcn.h>
#include <sys/auxv.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/text.h"
#include "zygote/recorder.h"
#include "zygote/stack.h"

/* Of the state that random() has by default. */
#define GENERATOR_SIZE 128

static struct {
    Renewal *places;
    size_t n_places;
    Range period;
} renewals;

/* What srand() was last given. It is on the heap, since our own variables are not compared. */
static uint32_t *seed;

/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name) */
_public_ void srandom(unsigned value) {
    static void (*next)(unsigned value);

    next = next ?: (void (*)(unsigned))dlsym(RTLD_NEXT, "srandom");
    next(value);
    if (recorder_notes() && (seed = seed ?: malloc(sizeof(*seed))))
        *seed = value;
}

_public_ void srand(unsigned value) {
    srandom(value);
}
/* NOLINTEND(readability-inconsistent-declaration-parameter-name) */

void renewals_describe_generator(Pairing *pairing) {
    static int32_t other[2];

    if (!seed)
        return;
    char *state = initstate(1, (char *)other, sizeof(other));
    (void)setstate(state);
    /* A state of the program's own may be of another size, and is compared like any memory. */
    Dl_info holder, libc;
    if (!dladdr(state, &holder) || !dladdr((void *)initstate, &libc) || holder.dli_fbase != libc.dli_fbase)
        return;
    pairing->seed_address = (uintptr_t)seed;
    pairing->generator = (Range){ (uintptr_t)state, (uintptr_t)state + GENERATOR_SIZE };
}

int renewals_take(const Pairing *result) {
    const size_t n_places = MIN((size_t)result->n_renewals, (size_t)RENEWALS_MAX);

    Renewal *places = reallocarray(renewals.places, n_places + 1, sizeof(*places));
    if (!places)
        return -ENOMEM;
    renewals.places = memcpy(places, result->renewals, n_places * sizeof(*places));
    renewals.n_places = n_places;

    /* A child zygote has what its parent kept too. */
    if (renewals.period.end == 0)
        renewals.period = result->period;
    else if (result->period.end != 0)
        renewals.period = (Range){ result->period.start, MIN(renewals.period.end, result->period.end) };
    return 0;
}

static uint64_t read_clock(clockid_t clock) {
    struct timespec now = {};
    (void)clock_gettime(clock, &now);
    return timespec_nsec(now);
}

int renewals_check_period(Error *error) {
    if (renewals.period.end == 0)
        return 0;
    const uint64_t now = read_clock(CLOCK_REALTIME);
    return now >= renewals.period.start && now <= renewals.period.end
               ? 0
               : error_set(error, ESTALE, "the preload has read the date, which has changed or is about to");
}

uint64_t renewals_find_argument(Subject subject, int argc, char **argv, char **envp) {
    return subject == SUBJECT_ARGC   ? (uint64_t)argc
           : subject == SUBJECT_ARGV ? (uintptr_t)argv
           : subject == SUBJECT_ENVP ? (uintptr_t)envp
           : subject == SUBJECT_NAME ? (uintptr_t)argv[0]
                                     : (uintptr_t)path_name(argv[0]);
}

/* NOLINTBEGIN(performance-no-int-to-ptr) */
void renewals_apply(int argc, char **argv, char **envp) {
    const Renewal *clock = NULL;
    uint64_t nsec = 0, pid = 0, value = 0;

    for (Renewal *each = renewals.places; each && each < renewals.places + renewals.n_places; each++) {
        void *place = (void *)(uintptr_t)each->address;
        /* The kernel or libc has seen to it, or it was in memory that has been put to another use since. */
        if (memcmp(place, each->bytes, each->size) != 0)
            continue;

        if (each->subject == SUBJECT_CLOCK) {
            value = nsec = clock && clock->number == each->number ? nsec : read_clock(each->clock);
            clock = each;
        } else if (each->subject == SUBJECT_PID)
            value = (pid = pid ?: (uint64_t)getpid()) + each->number;
        else if (each->subject == SUBJECT_CANARY)
            value = stack_get_canary();
        else if (each->subject == SUBJECT_SEED)
            memcpy(&value, (const uint64_t *)getauxval(AT_RANDOM) + 1, sizeof(value));
        else
            value = renewals_find_argument(each->subject, argc, argv, envp);

        if (renewal_encode(each, value, each->bytes))
            memcpy(place, each->bytes, each->size);
        if (place == seed)
            srandom(*seed);
    }
}
/* NOLINTEND(performance-no-int-to-ptr) */
