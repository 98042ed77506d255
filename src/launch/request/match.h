/* Which definition a command belongs to, and whether a zygote of that definition could run it. It depends on
 * the request and the definitions alone, not on which zygotes exist. */
#pragma once

#include "launch/request/request.h"

typedef struct Match {
    Definition *definition;   /* a reference, or NULL if none matches */
    char **command;           /* the arguments as the program itself gets them */
    char **options;           /* the interpreter's */
    const char *program_name; /* see RuntimeCommand; NULL without an interpreter */
    bool forks;               /* else `reason` says why not */
    Error reason;
} Match;

void match_done(Match *match);

/* Fails if the launch must be refused. `match` starts zeroed, and needs match_done() even after a failure.
 * Definitions in `vendor_folder` have the lowest priority. */
int match_request(const Definitions *definitions, const char *vendor_folder, const LaunchRequest *request,
                  Match *match, Error *error);

/* Whether the definition and its ancestors fork for that uid. */
int match_check_uid_range(const Definition *definition, uid_t uid, Error *reason);
