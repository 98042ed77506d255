#include "base/start-time.h"

#include <time.h>
#include <unistd.h>

#include "base/errand.h"
#include "base/proc.h"

#define NSEC_PER_SECOND UINT64_C(1000000000)

typedef struct Reading {
    pid_t pid;
    int result;
    uint64_t ticks;
} Reading;

uint64_t start_time_now(void) {
    uint64_t per_second = (uint64_t)sysconf(_SC_CLK_TCK);
    struct timespec now = {};

    (void)clock_gettime(CLOCK_BOOTTIME, &now);
    return (uint64_t)now.tv_sec * per_second + (uint64_t)now.tv_nsec * per_second / NSEC_PER_SECOND;
}

static void read_start(void *data) {
    Reading *reading = data;
    reading->result = process_stat_column(reading->pid, STAT_START_TIME, &reading->ticks);
}

bool start_time_is_before(pid_t pid, uid_t user, uint64_t ticks) {
    static const ErrandKind kind = { sizeof(Reading), read_start };
    Reading reading = { pid };

    return errand_run(user, &kind, &reading) < 0 || (reading.result >= 0 && reading.ticks <= ticks);
}
