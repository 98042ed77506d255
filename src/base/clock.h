/* Time is counted in microseconds of CLOCK_MONOTONIC. */
#pragma once

#include <stdint.h>
#include <time.h>

#define USEC_PER_MSEC UINT64_C(1000)
#define USEC_PER_SEC UINT64_C(1000000)
#define NSEC_PER_USEC UINT64_C(1000)
#define NSEC_PER_SEC UINT64_C(1000000000)
#define USEC_INFINITY UINT64_MAX

uint64_t clock_now(void);
/* The CPU time of this process. */
uint64_t clock_cpu_usec(void);

/* Saturates, so that an infinite timeout stays infinite. */
static inline uint64_t usec_add(uint64_t a, uint64_t b) {
    return a > USEC_INFINITY - b ? USEC_INFINITY : a + b;
}

static inline uint64_t timespec_nsec(struct timespec time) {
    return (uint64_t)time.tv_sec * NSEC_PER_SEC + (uint64_t)time.tv_nsec;
}
