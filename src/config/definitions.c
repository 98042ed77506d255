/* The set of definitions: finds them, ties each to its parent, and keeps the last good version of each. */
#include <unistd.h>

#include "base/text.h"
#include "config/definition-draft.h"
#include "config/lines.h"
#include "config/lookup.h"
#include "config/spelling.h"

#define ANCESTORS_MAX 8

typedef struct Entry {
    const char *name;
    Draft draft;          /* without a definition if the name is masked */
    Definition *in_force; /* once it is settled */
    struct Entry *parent;
    bool circular;
} Entry;

typedef struct Loader {
    Entry *entries; /* sorted by name */
    size_t n_entries;
    const Definitions *previous;
} Loader;

static void loader_done(Loader *loader) {
    for (size_t i = 0; i < loader->n_entries; i++) {
        draft_done(&loader->entries[i].draft);
        definition_unref(loader->entries[i].in_force);
    }
    free(loader->entries);
}

static int compare_with_entry(const void *name, const void *entry) {
    return strcmp(name, ((const Entry *)entry)->name);
}

static int find_parent(Loader *loader, Entry *entry) {
    const char *name = entry->draft.definition ? entry->draft.definition->parent : NULL;
    if (!name)
        return 0;

    Entry *parent = bsearch(name, loader->entries, loader->n_entries, sizeof(Entry), compare_with_entry);
    if (parent && parent->draft.definition) {
        entry->parent = parent;
        return 0;
    }

    Spelling spelling = { .word = name };
    for (size_t i = 0; i < loader->n_entries; i++)
        if (loader->entries[i].draft.definition && &loader->entries[i] != entry)
            spelling_offer(&spelling, loader->entries[i].name);
    Error error = {};
    (void)spelling_error(&spelling, "definition", &error);
    return draft_complain(&entry->draft, "Parent", "Parent=: %s", error.message);
}

static int check_ancestors(Entry *entry) {
    const Entry *ancestor = entry->parent;
    for (unsigned n = 0; ancestor && ancestor != entry && n < ANCESTORS_MAX; n++)
        ancestor = ancestor->parent;
    if (!ancestor)
        return 0;

    entry->circular = true;
    if (ancestor == entry)
        return draft_complain(&entry->draft, "Parent", "Parent=: \"%s\" would be its own ancestor",
                              entry->name);
    return draft_complain(&entry->draft, "Parent",
                          "Parent=: the chain of parents is a cycle, or longer than %d", ANCESTORS_MAX);
}

/* The parent is settled already. */
static int settle(const Loader *loader, Entry *entry) {
    Definition *fresh = entry->draft.definition;
    Definition *parent = entry->parent && !entry->circular ? entry->parent->in_force : NULL;
    int r = 0;

    /* The files have no cycle, but a parent's last good version may lead back here. */
    for (const Definition *ancestor = parent; ancestor && r >= 0; ancestor = ancestor->parent_definition)
        if (streq(ancestor->name, entry->name))
            r = draft_complain(&entry->draft, "Parent", "Parent=: \"%s\" would be its own ancestor",
                               entry->name);
    if (r >= 0)
        r = draft_finish(&entry->draft, parent);
    if (r < 0)
        return r;

    const Definition *last = fresh->problem ? definitions_find(loader->previous, entry->name) : NULL;
    entry->in_force =
        last && !last->unusable ? definition_with_problem(last, fresh->problem) : definition_ref(fresh);
    return entry->in_force ? 0 : -ENOMEM;
}

static int settle_all(Loader *loader) {
    int r = 0;

    for (size_t i = 0; r >= 0 && i < loader->n_entries; i++)
        r = find_parent(loader, &loader->entries[i]);
    for (size_t i = 0; r >= 0 && i < loader->n_entries; i++)
        r = check_ancestors(&loader->entries[i]);

    /* Each round settles at least one more generation. */
    for (unsigned round = 0; round <= ANCESTORS_MAX; round++)
        for (size_t i = 0; r >= 0 && i < loader->n_entries; i++) {
            Entry *entry = &loader->entries[i];
            if (entry->draft.definition && !entry->in_force &&
                (!entry->parent || entry->circular || entry->parent->in_force))
                r = settle(loader, entry);
        }
    return r;
}

static int compare_definitions(const void *a, const void *b) {
    return strcmp((*(Definition *const *)a)->name, (*(Definition *const *)b)->name);
}

/* A definition that a failed listing does not show may well still be there. */
static int keep_unlisted(Definitions *set, const Definitions *previous, char *const *names) {
    for (size_t i = 0; i < previous->n_items; i++) {
        if (strv_contains(names, previous->items[i]->name))
            continue;
        if (!(set->items[set->n_items] = definition_with_problem(previous->items[i], set->problem)))
            return -ENOMEM;
        set->n_items++;
    }
    qsort(set->items, set->n_items, sizeof(Definition *), compare_definitions);
    return 0;
}

int definitions_load(char *const *folders, const Definitions *previous, Definitions *ret) {
    _cleanup_(definitions_done) Definitions set = {};
    _cleanup_strv_ char **names = NULL;
    _cleanup_(loader_done) Loader loader = { .previous = previous };
    Error error = {};

    int r = lookup_names(folders, ".zygote", &names, &error);
    if (error_is_shortage(r))
        return r;
    /* A user's session also searches the machine's folders, which root may keep to itself. */
    set.unread = r < 0 && lines_may_exist(r) && (geteuid() == 0 || eaccess(folders[0], R_OK | X_OK) < 0);
    if (r < 0 && text_replace(&set.problem, error.message) < 0)
        return -ENOMEM;

    size_t n_names = strv_length(names);
    loader.entries = calloc(n_names + 1, sizeof(Entry));
    set.items = calloc(n_names + (previous ? previous->n_items : 0) + 1, sizeof(Definition *));
    if (!loader.entries || !set.items)
        return -ENOMEM;

    STRV_FOREACH(name, names) {
        Entry *entry = &loader.entries[loader.n_entries++];
        entry->name = *name;
        r = draft_read(&entry->draft, folders, *name);
        if (r < 0)
            return r;
    }
    r = settle_all(&loader);
    if (r < 0)
        return r;

    for (size_t i = 0; i < loader.n_entries; i++)
        if (loader.entries[i].in_force)
            set.items[set.n_items++] = TAKE_PTR(loader.entries[i].in_force);
    r = set.problem && previous ? keep_unlisted(&set, previous, names) : 0;
    if (r < 0)
        return r;

    *ret = set;
    set = (Definitions){};
    return 0;
}

void definitions_done(Definitions *definitions) {
    for (size_t i = 0; i < definitions->n_items; i++)
        definition_unref(definitions->items[i]);
    free(definitions->items);
    free(definitions->problem);
    *definitions = (Definitions){};
}

static int compare_with_definition(const void *name, const void *item) {
    return strcmp(name, (*(Definition *const *)item)->name);
}

Definition *definitions_find(const Definitions *definitions, const char *name) {
    if (!definitions || definitions->n_items == 0)
        return NULL;
    Definition **found = bsearch(name, definitions->items, definitions->n_items, sizeof(Definition *),
                                 compare_with_definition);
    return found ? *found : NULL;
}

bool definitions_uphold(const Definitions *definitions, const Definition *definition) {
    if (definition->derived)
        definition = definition->parent_definition;
    const Definition *current = definitions_find(definitions, definition->name);
    return current && !current->unusable && definition_same_zygote(current, definition);
}
