/* The namespaces of a confined zygote, as its warden knows them.
 *
 * They were built once, and forks inherit them. So before each launch the warden checks that building them
 * now would give the same view. What launches cannot share, it makes anew for each. A pattern holds the
 * host's root folder open, and so must never be in a process that runs a user's code. */
#pragma once

#include "base/error.h"
#include "protocol/plan.h"

typedef struct Pattern Pattern;

/* For mounts and for the network. */
#define PATTERN_NAMESPACES 2

/* Call it before the process leaves the host's mount namespace. `isolation` must outlive the pattern. */
int pattern_new(const Isolation *isolation, Pattern **ret, Error *error);
Pattern *pattern_free(Pattern *pattern);

/* Takes the rules, which have just been applied. */
struct MountRules;
void pattern_take_rules(Pattern *pattern, struct MountRules *rules);

/* These need the program's ids. The first notes the view as it is now. */
int pattern_settle(Pattern *pattern, Error *error);
/* Fails with -ESTALE if a launch would now get another view. */
int pattern_check(Pattern *pattern, Error *error);
/* Returns the number of namespaces that it has put into `fds`, for a spare to join. */
int pattern_make_namespaces(Pattern *pattern, int fds[static PATTERN_NAMESPACES], Error *error);
