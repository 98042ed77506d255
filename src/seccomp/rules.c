#include "seccomp/rules.h"

#define ASSUMPTIONS_MAX 256
#define SEARCH_STEPS_MAX 4096

void ruleset_done(Ruleset *ruleset) {
    LIST_FOREACH(CallRules, rules, &ruleset->calls, link) {
        free(rules->rules);
        free(rules);
    }
    hashmap_done(&ruleset->by_call);
    hashmap_done(&ruleset->grouped);
    *ruleset = (Ruleset){};
}

const CallRules *ruleset_get(const Ruleset *ruleset, int call) {
    static const CallRules refused = {};
    return hashmap_get(&ruleset->by_call, (uint32_t)call) ?: &refused;
}

bool ruleset_lacks(const Ruleset *ruleset, int call) {
    return ruleset->grouped.size > 0 && !hashmap_get(&ruleset->grouped, (uint32_t)call) &&
           !hashmap_get(&ruleset->by_call, (uint32_t)call);
}

int ruleset_add(Ruleset *ruleset, int call, const Rule *rule) {
    CallRules *rules = hashmap_get(&ruleset->by_call, (uint32_t)call);
    if (!rules) {
        rules = calloc(1, sizeof(CallRules));
        if (!rules || hashmap_put(&ruleset->by_call, (uint32_t)call, rules) < 0) {
            free(rules);
            return -ENOMEM;
        }
        rules->call = call;
        list_append(&ruleset->calls, &rules->link);
    }

    if (rule->n_conditions == 0) {
        rules->allow = rule->allow;
        rules->n_rules = 0;
        return 0;
    }
    if (rules->n_rules == 0 && rule->allow == rules->allow)
        return 0;
    if (rules->n_rules == RULES_PER_CALL_MAX)
        return -E2BIG;

    Rule *longer = reallocarray(rules->rules, rules->n_rules + 1, sizeof(Rule));
    if (!longer)
        return -ENOMEM;
    longer[rules->n_rules++] = *rule;
    rules->rules = longer;
    return 0;
}

/* A search for arguments that one policy allows and another refuses. It assumes each comparison that matters
 * to be true, then false, until both policies have decided. */
typedef struct Search {
    Condition assumed[ASSUMPTIONS_MAX];
    size_t n_assumed;
} Search;

typedef enum Truth {
    TRUTH_NO,
    TRUTH_YES,
    TRUTH_OPEN,
} Truth;

static Truth condition_holds(const Search *search, const Condition *condition) {
    uint32_t known = 0, bits = 0;

    for (size_t i = 0; i < search->n_assumed; i++) {
        const Condition *fact = &search->assumed[i];
        if (fact->argument != condition->argument)
            continue;
        if (fact->equal) {
            known |= fact->mask;
            bits |= fact->value;
        } else if ((fact->mask & ~condition->mask) == 0 && (condition->value & fact->mask) == fact->value)
            return condition->equal ? TRUTH_NO : TRUTH_YES;
    }

    bool differs = ((bits ^ condition->value) & known & condition->mask) != 0;
    if (!differs && (condition->mask & ~known) != 0)
        return TRUTH_OPEN;
    return differs != condition->equal ? TRUTH_YES : TRUTH_NO;
}

/* With TRUTH_OPEN, stores a condition that it depends on. */
static Truth call_is_allowed(const Search *search, const CallRules *rules, const Condition **ret_open) {
    for (size_t i = rules->n_rules; i > 0; i--) {
        const Rule *rule = &rules->rules[i - 1];
        Truth truth = TRUTH_YES;

        for (unsigned j = 0; truth == TRUTH_YES && j < rule->n_conditions; j++) {
            *ret_open = &rule->conditions[j];
            truth = condition_holds(search, *ret_open);
        }
        if (truth == TRUTH_OPEN)
            return TRUTH_OPEN;
        if (truth == TRUTH_YES)
            return rule->allow ? TRUTH_YES : TRUTH_NO;
    }
    return rules->allow ? TRUTH_YES : TRUTH_NO;
}

static bool call_is_within(const CallRules *inner, const CallRules *outer) {
    Search search;
    search.n_assumed = 0;

    for (unsigned step = 0; step < SEARCH_STEPS_MAX; step++) {
        const Condition *inner_open = NULL, *outer_open = NULL;
        Truth inside = call_is_allowed(&search, inner, &inner_open);
        Truth outside = call_is_allowed(&search, outer, &outer_open);

        if (inside != TRUTH_NO && outside != TRUTH_YES) {
            const Condition *open = outside == TRUTH_OPEN  ? outer_open
                                    : inside == TRUTH_OPEN ? inner_open
                                                           : NULL;
            if (!open || search.n_assumed == ASSUMPTIONS_MAX)
                return false;
            search.assumed[search.n_assumed] = *open;
            search.assumed[search.n_assumed++].equal = true;
            continue;
        }

        while (search.n_assumed > 0 && !search.assumed[search.n_assumed - 1].equal)
            search.n_assumed--;
        if (search.n_assumed == 0)
            return true;
        search.assumed[search.n_assumed - 1].equal = false;
    }
    return false;
}

bool ruleset_is_within(const Ruleset *inner, const Ruleset *outer) {
    LIST_FOREACH(CallRules, rules, &inner->calls, link)
        if (!call_is_within(rules, ruleset_get(outer, rules->call)))
            return false;
    return true;
}

bool ruleset_always_allows(const Ruleset *ruleset, int call) {
    return call_is_within(&(CallRules){ .allow = true }, ruleset_get(ruleset, call));
}
