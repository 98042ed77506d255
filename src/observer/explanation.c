#include "observer/explanation.h"

#include <unistd.h>

#include "base/clock.h"

/* The bytes around a cell in each twin. A value that covers the cell lies within. */
#define MARGIN (RENEWAL_SIZE_MAX - CELL_SIZE)

typedef struct Place {
    uint64_t cell;
    uint8_t bytes[2][MARGIN + RENEWAL_SIZE_MAX];
} Place;

static bool read_place(const Comparison *comparison, uint64_t cell, Place *ret) {
    *ret = (Place){ cell };
    for (size_t side = 0; side < 2; side++) {
        /* The mapping may begin or end here. */
        if (pread(comparison->memory[side], ret->bytes[side] + MARGIN, RENEWAL_SIZE_MAX, (off_t)cell) <= 0)
            return false;
        (void)!pread(comparison->memory[side], ret->bytes[side], MARGIN, (off_t)(cell - MARGIN));
    }
    return true;
}

/* Completes `renewal` if the place has these values in its form. */
static bool fits(const Place *place, uint64_t first, uint64_t second, Renewal *renewal) {
    for (size_t back = 0; back < renewal->size; back += CELL_SIZE)
        if (renewal_matches(renewal, first, place->bytes[0] + MARGIN - back) &&
            renewal_matches(renewal, second, place->bytes[1] + MARGIN - back)) {
            renewal->address = place->cell - back;
            memcpy(renewal->bytes, place->bytes[0] + MARGIN - back, renewal->size);
            return true;
        }
    return false;
}

static uint8_t pointer_size(const Pairing *pairing) {
    return pairing->subjects[SUBJECT_ARGV] > UINT32_MAX ? sizeof(uint64_t) : sizeof(uint32_t);
}

static bool is_reported(const Place *place, const Pairing *first, const Pairing *second, Renewal *ret) {
    for (unsigned subject = 0; subject < SUBJECTS_REPORTED; subject++) {
        bool is_number = subject == SUBJECT_ARGC || subject == SUBJECT_PID;
        *ret = (Renewal){ .subject = (uint8_t)subject, .size = is_number ? CELL_SIZE : pointer_size(first) };
        if (fits(place, first->subjects[subject], second->subjects[subject], ret))
            return true;
    }
    return false;
}

static bool is_reading(const Place *place, const Reading *first, const Reading *second, Renewal *renewal) {
    static const struct {
        Shape shape;
        uint8_t size;
    } forms[] = {
        { SHAPE_INTEGER, 8 }, { SHAPE_DOUBLE, 8 },  { SHAPE_DIGITS, 12 },
        { SHAPE_DIGITS, 8 },  { SHAPE_INTEGER, 4 }, { SHAPE_FRACTION, 4 },
    };
    /* A fork's CPU time starts at zero, and so has fewer digits. */
    const bool counts_cpu =
        first->clock == CLOCK_PROCESS_CPUTIME_ID || first->clock == CLOCK_THREAD_CPUTIME_ID;

    if (first->clock != second->clock || first->clock < 0 || first->clock > CLOCK_TAI)
        return false;
    for (size_t i = 0; i < ELEMENTSOF(forms); i++)
        /* Any two small numbers would be the milliseconds of some reading. */
        for (uint64_t unit = 1; unit <= (forms[i].shape == SHAPE_FRACTION ? NSEC_PER_USEC : NSEC_PER_SEC);
             unit *= 1000) {
            *renewal = (Renewal){ .size = forms[i].size,
                                  .subject = SUBJECT_CLOCK,
                                  .shape = (uint8_t)forms[i].shape,
                                  .clock = (int8_t)first->clock,
                                  .unit_nsec = (uint32_t)unit };
            if (!(counts_cpu && forms[i].shape == SHAPE_DIGITS) &&
                fits(place, first->nsec, second->nsec, renewal))
                return true;
        }
    return false;
}

static bool is_any_reading(const Place *place, const Draws *draws, Renewal *ret) {
    const Reading *first = (const Reading *)draws->readings[0].data;
    const Reading *second = (const Reading *)draws->readings[1].data;

    for (size_t i = 0; i < MIN(draws->readings[0].size, draws->readings[1].size) / sizeof(Reading); i++)
        if (is_reading(place, &first[i], &second[i], ret)) {
            ret->number = (uint32_t)i;
            return true;
        }
    return false;
}

/* The thread or child has ended, so a fork gets an id that nobody has. A child zygote finds that in turn. */
static bool is_id_of_child(const Place *place, const Draws *draws, const uint64_t own[2], Renewal *ret) {
    uint32_t id;

    memcpy(&id, place->bytes[0] + MARGIN, sizeof(id));
    *ret = (Renewal){ .size = CELL_SIZE, .subject = SUBJECT_PID, .number = id - (uint32_t)own[0] };
    if (ret->number / PID_LIMIT == 1 && fits(place, own[0] + ret->number, own[1] + ret->number, ret))
        return true;

    const pid_t *first = (const pid_t *)draws->births[0].data, *second = (const pid_t *)draws->births[1].data;

    for (size_t i = 0; i < MIN(draws->births[0].size, draws->births[1].size) / sizeof(pid_t); i++) {
        ret->number = PID_LIMIT + (uint32_t)i;
        if (fits(place, (uint64_t)first[i], (uint64_t)second[i], ret))
            return true;
    }
    return false;
}

/* Constructors copy structs whose padding has what earlier calls left on the stack, as LLVM's do. The twins'
 * `argv` differ in a few bits of the lowest byte. A trace of it is that very byte, or a word that begins with
 * what a bit field has left of it. A single bit could be a flag that depends on the arguments. */
static bool is_part_of_argv(const Place *place, const Pairing *first, const Pairing *second) {
    const uint8_t own = (uint8_t)first->subjects[SUBJECT_ARGV],
                  other = (uint8_t)second->subjects[SUBJECT_ARGV];
    unsigned n_bytes = 0;

    for (size_t at = 0; at < CELL_SIZE; at++) {
        const uint8_t a = place->bytes[0][MARGIN + at], b = place->bytes[1][MARGIN + at], bits = a ^ b;
        const bool is_rest = (place->cell + at) % pointer_size(first) == 0 && __builtin_popcount(bits) > 1 &&
                             (a & bits) == (own & bits) && (b & bits) == (other & bits);
        if (bits != 0 && !is_rest && (a != own || b != other))
            return false;
        n_bytes += bits != 0;
    }
    return n_bytes == 1;
}

static bool has_other_seed(const Comparison *comparison, const Pairing *first) {
    Place place;
    return first->seed_address != 0 && read_place(comparison, first->seed_address, &place) &&
           memcmp(place.bytes[0] + MARGIN, place.bytes[1] + MARGIN, CELL_SIZE) != 0;
}

static bool is_seed(const Place *place, const Pairing *first, Renewal *ret) {
    *ret = (Renewal){ place->cell, .size = CELL_SIZE, .subject = SUBJECT_SEED };
    memcpy(ret->bytes, place->bytes[0] + MARGIN, CELL_SIZE);
    return place->cell == first->seed_address;
}

/* The seconds of a struct timespec fit many readings, but belong to the same one as the fraction. */
static void join_fraction(Renewal *seconds, const Renewal *fraction) {
    if (fraction->shape == SHAPE_FRACTION && seconds->subject == SUBJECT_CLOCK &&
        seconds->unit_nsec == NSEC_PER_SEC && seconds->address + seconds->size == fraction->address) {
        seconds->number = fraction->number;
        seconds->clock = fraction->clock;
    }
}

static int compare_numbers(const void *a, const void *b) {
    const uint32_t first = ((const Renewal *)a)->number, second = ((const Renewal *)b)->number;
    return (first > second) - (first < second);
}

void explain_differences(Comparison *comparison, const Draws *draws, Pairing *first, const Pairing *second) {
    Difference *differences = (Difference *)comparison->differences.data;
    const size_t n_differences = comparison->differences.size / sizeof(Difference);
    const bool is_sample = comparison->n_differences > n_differences;
    const uint64_t pids[] = { first->subjects[SUBJECT_PID], second->subjects[SUBJECT_PID] };
    const Range generator = has_other_seed(comparison, first) ? first->generator : (Range){};
    size_t n_left = 0, n_renewals = 0;
    uint64_t covered = 0;

    comparison->n_traces = 0;
    for (size_t i = 0; i < n_differences; i++) {
        Renewal *renewal = &first->renewals[n_renewals];
        Place place;

        if (differences[i].address < covered ||
            (differences[i].address >= generator.start && differences[i].address < generator.end))
            continue;
        const bool is_read = read_place(comparison, differences[i].address, &place);
        const bool can_be_renewed =
            is_read && differences[i].is_writable &&
            (is_reported(&place, first, second, renewal) || is_any_reading(&place, draws, renewal) ||
             is_id_of_child(&place, draws, pids, renewal) || is_seed(&place, first, renewal));
        if (!can_be_renewed && is_read && differences[i].is_writable &&
            is_part_of_argv(&place, first, second)) {
            comparison->n_traces++;
            continue;
        }
        if (!can_be_renewed) {
            differences[n_left++] = differences[i];
            /* The load is refused, and a sample is enough to tell why. */
            i += n_differences / UNEXPLAINED_MAX;
            continue;
        }
        covered = renewal->address + renewal->size;
        if (n_renewals++ > 0)
            join_fraction(renewal - 1, renewal);
    }

    const size_t n_copies = comparison->copies.size / sizeof(Renewal);
    if (n_renewals + n_copies > RENEWALS_MAX)
        return;
    if (n_copies > 0)
        memcpy(first->renewals + n_renewals, comparison->copies.data, comparison->copies.size);
    n_renewals += n_copies;
    qsort(first->renewals, n_renewals, sizeof(Renewal), compare_numbers);
    first->n_renewals = (uint32_t)n_renewals;
    if (n_left > 0 || !is_sample)
        comparison->differences.size = n_left * sizeof(Difference);
}
