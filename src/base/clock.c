#include "base/clock.h"

uint64_t clock_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return timespec_nsec(now) / 1000;
}

uint64_t clock_cpu_usec(void) {
    struct timespec used;
    clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &used);
    return timespec_nsec(used) / 1000;
}
