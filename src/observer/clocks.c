#include "observer/clocks.h"

#include <elf.h>
#include <linux/futex.h>
#include <sys/timerfd.h>

#include "base/clock.h"
#include "observer/tracee.h"

#define SEC_PER_DAY 86400
/* A twin that loads for longer than this reaches the next day. */
#define LOAD_SEC_MAX 100
/* In 2001. No machine has been up for so long. */
#define DATE_NSEC_MIN (NSEC_PER_SEC * NSEC_PER_SEC)
#define JUMPS_MAX 20
#define OTHER_OFFSET_NSEC (UINT64_C(1000) * SEC_PER_DAY * NSEC_PER_SEC + UINT64_C(45511345678901))

Clocks clocks_ahead(void) {
    const time_t now = time(NULL);
    struct tm local = {};

    (void)localtime_r(&now, &local);
    const long left = SEC_PER_DAY - MAX(now % SEC_PER_DAY, (now + local.tm_gmtoff) % SEC_PER_DAY);
    long ahead = MAX(left - MIN(left / 2, LOAD_SEC_MAX), 30);

    /* Neither the second nor the minute is to come round to where it was. */
    ahead -= ahead > 90 ? (ahead - 30) % 60 : 0;
    ahead -= ahead > 3500 && (ahead + 120) % 3600 < 240 ? 600 : 0;
    const uint64_t offset = (uint64_t)ahead * NSEC_PER_SEC + 456789013;
    return (Clocks){ offset, OTHER_OFFSET_NSEC, offset };
}

bool clock_tells_date(int clock) {
    return clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE || clock == CLOCK_REALTIME_ALARM ||
           clock == CLOCK_TAI;
}

/* Where a call has its time: seconds, and then perhaps a fraction in `unit`. */
typedef struct Layout {
    uint64_t address, unit;
    size_t width;
} Layout;

static Layout layout_at(const Thread *thread, uint64_t address, uint64_t unit) {
    return (Layout){ address, unit,
                     endswith(thread->call->name, "64") ? sizeof(uint64_t) : thread->word_size };
}

static int read_time(const Thread *thread, Layout layout, uint64_t *ret) {
    char bytes[2 * sizeof(uint64_t)];
    uint64_t seconds = 0, fraction = 0;

    /* The upper half of a 32-bit program's fraction is padding. */
    int r = tracee_read(thread->tid, layout.address, bytes, layout.width + sizeof(uint32_t));
    if (r < 0)
        return r;
    memcpy(&seconds, bytes, layout.width);
    memcpy(&fraction, bytes + layout.width, sizeof(uint32_t));
    if (seconds > UINT64_MAX / NSEC_PER_SEC / 2 || fraction * layout.unit >= NSEC_PER_SEC)
        return -ERANGE;
    *ret = seconds * NSEC_PER_SEC + fraction * layout.unit;
    return 0;
}

static void write_time(const Thread *thread, Layout layout, uint64_t nsec) {
    char bytes[2 * sizeof(uint64_t)];

    memcpy(bytes, &(uint64_t){ nsec / NSEC_PER_SEC }, layout.width);
    memcpy(bytes + layout.width, &(uint32_t){ (uint32_t)(nsec % NSEC_PER_SEC / (layout.unit ?: 1)) },
           sizeof(uint32_t));
    (void)tracee_write(thread->tid, layout.address, bytes,
                       layout.width + (layout.unit > 0 ? sizeof(uint32_t) : 0));
}

static Layout answer_layout(const Thread *thread) {
    const char *name = thread->call->name;

    if (startswith(name, "clock_"))
        return layout_at(thread, thread_argument(thread, 2), 1);
    return layout_at(thread, thread_argument(thread, 1), streq(name, "time") ? 0 : NSEC_PER_USEC);
}

int clocks_get_answer(const Thread *thread, int64_t result, int *ret_clock, uint64_t *ret_nsec) {
    const Layout layout = answer_layout(thread);

    *ret_clock = layout.unit == 1   ? (int)thread_argument(thread, 1)
                 : layout.unit == 0 ? CLOCK_REALTIME_COARSE
                                    : CLOCK_REALTIME;
    *ret_nsec = (uint64_t)result * NSEC_PER_SEC;
    return layout.unit == 0 ? 0 : read_time(thread, layout, ret_nsec);
}

void clocks_set_answer(const Thread *thread, uint64_t nsec) {
    const Layout layout = answer_layout(thread);

    if (layout.unit == 0)
        (void)tracee_set_result(thread->tid, nsec / NSEC_PER_SEC);
    if (layout.address != 0)
        write_time(thread, layout, nsec);
}

uint64_t clocks_advance(Clocks *clocks, int clock, uint64_t nsec, const uint64_t *first) {
    const bool is_date = clock_tells_date(clock);
    uint64_t *offset = is_date ? &clocks->date_offset : &clocks->other_offset;
    /* A whole second would cut the timeouts short that are running on the other clocks. */
    const bool may_jump = is_date ? clocks->n_jumps < JUMPS_MAX : *offset == OTHER_OFFSET_NSEC;

    /* Each unit is an even number of the one before, so it leaves those as they are. */
    for (uint64_t unit = 1; first && unit <= (may_jump ? NSEC_PER_SEC : NSEC_PER_SEC / 1000); unit *= 1000)
        if ((nsec + *offset) / unit % 2 == *first / unit % 2) {
            *offset += unit;
            clocks->n_jumps += is_date && unit == NSEC_PER_SEC;
        }
    return nsec + *offset;
}

/* Returns the command of a futex(), and otherwise -1. */
static int find_futex_command(const Thread *thread) {
    const char *name = thread->call->name;
    return streq(name, "futex") || streq(name, "futex_time64")
               ? (int)thread_argument(thread, 2) & FUTEX_CMD_MASK
               : -1;
}

/* Returns the address of the call's deadline, or 0 if it has none or a duration. */
static uint64_t find_deadline(const Thread *thread) {
    const char *name = thread->call->name;
    const uint64_t flags = thread_argument(thread, 2);
    const int command = find_futex_command(thread);

    if (startswith(name, "clock_nanosleep"))
        return flags & TIMER_ABSTIME ? thread_argument(thread, 3) : 0;
    /* The interval comes first. */
    if (streq(name, "timerfd_settime"))
        return flags & TFD_TIMER_ABSTIME ? thread_argument(thread, 3) + 2 * thread->word_size : 0;
    return streq(name, "futex_waitv") || command == FUTEX_LOCK_PI || command == FUTEX_LOCK_PI2
               ? thread_argument(thread, 4)
               : 0;
}

/* Its size tells the clock, which not every call names. */
static uint64_t to_true_time(const Clocks *clocks, uint64_t nsec) {
    const uint64_t offset = nsec >= DATE_NSEC_MIN ? clocks->date_offset : clocks->other_offset;
    return nsec == 0 ? 0 : nsec - MIN(offset, nsec - 1);
}

static void take_timeout(const Clocks *clocks, Thread *thread, bool is_deadline) {
    const Layout layout = layout_at(thread, thread_argument(thread, 4), 1);
    struct timespec now = {};
    uint64_t nsec = 0;

    if (layout.address == 0 || read_time(thread, layout, &nsec) < 0 ||
        tracee_set_fourth_argument(thread->tid, thread->word_size, 0) < 0)
        return;
    if (is_deadline) {
        nsec = to_true_time(clocks, nsec);
        (void)clock_gettime(
            thread_argument(thread, 2) & FUTEX_CLOCK_REALTIME ? CLOCK_REALTIME : CLOCK_MONOTONIC, &now);
    }
    /* Rounded up, as is the present time. */
    thread->expiry_usec = clock_now() + (nsec - MIN(nsec, timespec_nsec(now))) / NSEC_PER_USEC + 2;
}

void clocks_begin_wait(const Clocks *clocks, Thread *thread) {
    const Layout layout = layout_at(thread, find_deadline(thread), 1);
    const int command = find_futex_command(thread);
    uint64_t nsec = 0;

    if (command == FUTEX_WAIT || command == FUTEX_WAIT_BITSET)
        take_timeout(clocks, thread, command == FUTEX_WAIT_BITSET);
    if (layout.address == 0 || read_time(thread, layout, &nsec) < 0 || to_true_time(clocks, nsec) == nsec)
        return;
    thread->deadline_address = layout.address;
    thread->deadline_nsec = nsec;
    write_time(thread, layout, to_true_time(clocks, nsec));
}

void clocks_end_wait(Thread *thread) {
    if (thread->deadline_address != 0)
        write_time(thread, layout_at(thread, thread->deadline_address, 1), thread->deadline_nsec);
    if (thread->expiry_usec != 0)
        (void)tracee_set_fourth_argument(thread->tid, thread->word_size, thread_argument(thread, 4));
    thread->deadline_address = thread->expiry_usec = 0;
}

void clocks_hide_vdso(pid_t tid, uint64_t stack, size_t word_size) {
    uint64_t word = 0, at = stack + word_size;

    /* After argc come the arguments and the variables, each with a closing NULL, and then pairs. */
    for (unsigned n_ends = 0; n_ends < 2 && tracee_read_word(tid, at, word_size, &word) >= 0; at += word_size)
        n_ends += word == 0;
    for (; tracee_read_word(tid, at, word_size, &word) >= 0 && word != AT_NULL; at += 2 * word_size)
        if (word == AT_SYSINFO_EHDR)
            (void)tracee_write(tid, at, &(uint64_t){ AT_IGNORE }, word_size);
}
