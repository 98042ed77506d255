/* What a policy says about each system call, between its text and its filter. */
#pragma once

#include "base/hashmap.h"
#include "base/list.h"
#include "seccomp/abi.h"
#include "seccomp/filter.h"

#define CONDITIONS_MAX 8
#define RULES_PER_CALL_MAX 128

/* Looks at the low 32 bits alone. The kernel ignores the rest of an int, so a rule that heeded them could be
 * dodged by setting one. */
typedef struct Condition {
    uint32_t argument, mask, value;
    bool equal; /* what (argument & mask) == value must come to */
} Condition;

typedef struct Rule {
    bool allow;
    unsigned n_conditions;
    Condition conditions[CONDITIONS_MAX];
} Rule;

/* The last rule whose conditions all hold decides; if there is none, `allow` does. */
typedef struct CallRules {
    int call;
    bool allow;
    Rule *rules;
    size_t n_rules;
    List link;
} CallRules;

/* A zeroed Ruleset refuses everything. It must not be moved. */
typedef struct Ruleset {
    Hashmap by_call;
    List calls;
    Hashmap grouped; /* a set of the calls that the policy "groups" lists, if that is included */
} Ruleset;

void ruleset_done(Ruleset *ruleset);
/* -E2BIG beyond RULES_PER_CALL_MAX. */
int ruleset_add(Ruleset *ruleset, int call, const Rule *rule);
/* Never NULL. */
const CallRules *ruleset_get(const Ruleset *ruleset, int call);

/* Whether the policy includes "groups", and neither those nor a rule name the call. The call is then newer
 * than the policy, or obsolete. */
bool ruleset_lacks(const Ruleset *ruleset, int call);

/* Whether `inner` allows nothing that `outer` refuses. False, too, if that is too hard to tell. */
bool ruleset_is_within(const Ruleset *inner, const Ruleset *outer);
bool ruleset_always_allows(const Ruleset *ruleset, int call);

/* Returns the file of a policy and its drop-ins. -ENOENT means that there is none, or that it is masked. */
int ruleset_find(char *const *folders, const char *name, char ***ret, Error *error);
/* Reads those files, and what they include. */
int ruleset_read(Ruleset *ruleset, char *const *folders, const char *name, char *const *paths, Error *error);
/* Appends the error of each bad line, where ruleset_read() stops at the first. */
void ruleset_list_errors(char *const *folders, const char *name, char *const *paths, char ***errors);

/* The caller frees the instructions. -E2BIG if the kernel would not take that many. */
int ruleset_compile(const Ruleset *ruleset, const Abi *abis, Refusal refusal, Filter *ret);
