/* A place in a zygote's memory that holds something of the moment, in a form that a fork can write anew.
 *
 * The observer finds these by comparing twins, and the zygote reads them from the notes. The layout is the
 * same for 32-bit and 64-bit programs. No state. */
#pragma once

#include "base/macro.h"

typedef enum Subject {
    /* Each twin reports these itself. */
    SUBJECT_ARGC,
    SUBJECT_ARGV,
    SUBJECT_ENVP,
    SUBJECT_NAME, /* argv[0] */
    SUBJECT_SHORT_NAME,
    SUBJECT_PID,
    SUBJECT_CANARY, /* in the frames of a suspended coroutine */
    SUBJECTS_REPORTED,

    SUBJECT_CLOCK = SUBJECTS_REPORTED,
    SUBJECT_SEED, /* any random number will do */
} Subject;

typedef enum Shape {
    SHAPE_INTEGER,
    SHAPE_FRACTION, /* of a second, as in a struct timespec */
    SHAPE_DOUBLE,
    SHAPE_DIGITS, /* of 30 bits each, as in arbitrary-precision integers */
} Shape;

#define RENEWAL_SIZE_MAX 12
/* No process has a pid from here on. */
#define PID_LIMIT (UINT32_C(1) << 22)
#define RENEWALS_MAX 4096

typedef struct Renewal {
    _Alignas(8) uint64_t address;
    uint8_t bytes[RENEWAL_SIZE_MAX]; /* what the place holds now */
    uint8_t size, subject, shape;
    int8_t clock;
    uint32_t unit_nsec;
    /* Places with the same number hold the same reading of a clock, and the list is in that order. A pid is
     * this much above the launch's own. */
    uint32_t number;
} Renewal;

/* Writes `size` bytes. A clock's value is in nanoseconds. Returns false if it needs another size. */
bool renewal_encode(const Renewal *renewal, uint64_t value, void *bytes);
/* Whether `bytes` are that value in the renewal's form. */
bool renewal_matches(const Renewal *renewal, uint64_t value, const void *bytes);
