#include "launch/zygotes/tally.h"

#include "base/list.h"
#include "base/text.h"

#define REASONS_MAX 4

typedef struct Reason {
    char *text;
    uint64_t count;
} Reason;

typedef struct Entry {
    List link;
    uid_t user;
    LaunchCounts counts;
    Reason reasons[REASONS_MAX];
    char definition[];
} Entry;

struct Tally {
    List entries;
};

Tally *tally_new(void) {
    return calloc(1, sizeof(Tally));
}

static void entry_free(Entry *entry) {
    list_remove(&entry->link);
    for (size_t i = 0; i < REASONS_MAX; i++)
        free(entry->reasons[i].text);
    free(entry);
}

Tally *tally_free(Tally *tally) {
    if (!tally)
        return NULL;
    LIST_FOREACH(Entry, entry, &tally->entries, link)
        entry_free(entry);
    free(tally);
    return NULL;
}

static Entry *obtain(Tally *tally, const char *definition, uid_t user) {
    LIST_FOREACH(Entry, entry, &tally->entries, link)
        if (entry->user == user && streq(entry->definition, definition))
            return entry;

    size_t size = strlen(definition) + 1;
    Entry *entry = calloc(1, sizeof(*entry) + size);
    if (!entry)
        return NULL;
    entry->user = user;
    memcpy(entry->definition, definition, size);
    list_append(&tally->entries, &entry->link);
    return entry;
}

void tally_add_fork(Tally *tally, const char *definition, uid_t user, uint64_t saved_usec) {
    Entry *entry = obtain(tally, definition, user);
    if (!entry)
        return;
    entry->counts.n_forked++;
    entry->counts.saved_usec = usec_add(entry->counts.saved_usec, saved_usec);
}

/* A new reason takes the place of the rarest. So rare reasons do not push out a common one. */
static void count_reason(Entry *entry, const char *text) {
    Reason *rarest = entry->reasons;

    for (Reason *reason = entry->reasons; reason < entry->reasons + REASONS_MAX; reason++) {
        if (streq_null(reason->text, text)) {
            reason->count++;
            return;
        }
        if (reason->count < rarest->count)
            rarest = reason;
    }
    if (text_replace(&rarest->text, text) >= 0)
        rarest->count = 1;
}

void tally_add_miss(Tally *tally, const char *definition, uid_t user, const char *reason, bool ran_directly) {
    Entry *entry = obtain(tally, definition, user);
    if (!entry)
        return;
    entry->counts.n_executed += !ran_directly;
    entry->counts.n_direct += ran_directly;
    count_reason(entry, reason);
}

void tally_prune(Tally *tally, const Definitions *definitions) {
    LIST_FOREACH(Entry, entry, &tally->entries, link)
        if (!definitions_find(definitions, entry->definition))
            entry_free(entry);
}

LaunchCounts tally_sum(const Tally *tally, const char *definition, const uid_t *user) {
    LaunchCounts sum = {};
    uint64_t most = 0;

    LIST_FOREACH(Entry, entry, &tally->entries, link) {
        if (!streq(entry->definition, definition) || (user && entry->user != *user))
            continue;
        sum.n_forked += entry->counts.n_forked;
        sum.n_executed += entry->counts.n_executed;
        sum.n_direct += entry->counts.n_direct;
        sum.saved_usec = usec_add(sum.saved_usec, entry->counts.saved_usec);
        for (const Reason *reason = entry->reasons; reason < entry->reasons + REASONS_MAX; reason++)
            if (reason->count > 0 && reason->count >= most) {
                most = reason->count;
                sum.reason = reason->text;
            }
    }
    return sum;
}
