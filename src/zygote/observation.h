/* The recorder's input; see recorder.h. It stands alone because interpose.c can include no libc header. */
#pragma once

typedef enum Observation {
    OBSERVED_VARIABLE = 1,
    OBSERVED_ALL_VARIABLES,
    OBSERVED_CWD,
    OBSERVED_TERMINAL,
    OBSERVED_PROBED, /* a path that was tested, or sought and not found */
    OBSERVED_READ,
    OBSERVED_LISTED,
    OBSERVED_WRITTEN,
} Observation;

/* Keeps errno. `name` may be NULL. */
void recorder_note(Observation observation, const char *name);
