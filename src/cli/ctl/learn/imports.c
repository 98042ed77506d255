#include "cli/ctl/learn/imports.h"

#include "base/clock.h"
#include "base/strv.h"
#include "base/text.h"

/* Modules that save less are not worth a zygote for each directory. */
#define KEYED_USEC_MIN (5 * USEC_PER_MSEC)

typedef struct Module {
    List link;
    char *name;
    const struct Module *importer;
    char **needed_by, **assumptions;
    bool has_finished, has_name, is_final;
    uint64_t usec;

    Place place;
    const struct Module *culprit; /* the one that was moved there first */
    char *cause;                  /* of its own move */
    char *suspicion;
} Module;

typedef struct Result {
    List link;
    const Module *module; /* NULL for the program's own */
    char *line;
} Result;

typedef struct Doubt {
    List link;
    Module *module;
    const Module *other; /* NULL for the program */
    char *cause;
} Doubt;

void imports_done(Imports *imports) {
    LIST_FOREACH(Module, module, &imports->modules, link) {
        free(module->name);
        strv_free(module->needed_by);
        strv_free(module->assumptions);
        free(module->cause);
        free(module->suspicion);
        free(module);
    }
    LIST_FOREACH(Result, result, &imports->results, link) {
        free(result->line);
        free(result);
    }
    LIST_FOREACH(Doubt, doubt, &imports->doubts, link) {
        free(doubt->cause);
        free(doubt);
    }
    hashmap_done(&imports->by_name);
    *imports = (Imports){};
}

static Module *find(const Imports *imports, const char *name) {
    Module *module = hashmap_get(&imports->by_name, text_hash(0, name));
    return module && streq(module->name, name) ? module : NULL;
}

static void add_unique(char ***texts, const char *text) {
    if (strv_add_unique(texts, text) < 0)
        must(NULL);
}

void imports_add(Imports *imports, const char *name, const char *importer) {
    if (find(imports, name))
        return;

    Module *module = must(malloc(sizeof(*module)));
    *module = (Module){ .name = must(strdup(name)), .importer = find(imports, importer) };
    list_append(&imports->modules, &module->link);
    if (hashmap_put(&imports->by_name, text_hash(0, name), module) < 0)
        must(NULL);
}

void imports_finish(Imports *imports, const char *name, bool has_name, bool is_final, uint64_t usec) {
    Module *module = find(imports, name);
    if (module) {
        module->has_finished = true;
        module->has_name = has_name;
        module->is_final = is_final;
        module->usec += usec;
    }
}

void imports_add_doubt(Imports *imports, const char *name, const char *other, const char *text) {
    Module *module = find(imports, name);
    if (module) {
        Doubt *doubt = must(malloc(sizeof(*doubt)));
        *doubt = (Doubt){ {}, module, find(imports, other), must(text_format("%s %s", name, text)) };
        list_append(&imports->doubts, &doubt->link);
    }
}

/* NOLINTNEXTLINE(misc-no-recursion): each call moves a module to a later place. */
static void move(Imports *imports, Module *module, Place place, const Module *culprit) {
    if (!module || module->place >= place)
        return;

    module->place = place;
    module->culprit = culprit;
    STRV_FOREACH(other, module->needed_by)
        move(imports, find(imports, *other), place, culprit);
}

void imports_add_need(Imports *imports, const char *name, const char *needed) {
    Module *module = find(imports, needed);
    if (module) {
        if (strv_add(&module->needed_by, name) < 0)
            must(NULL);
        move(imports, find(imports, name), module->place, module->culprit);
    }
}

void imports_add_assumption(Imports *imports, const char *name, const char *word) {
    Module *module = find(imports, name);
    if (module)
        add_unique(&module->assumptions, word);
}

void imports_add_suspicion(Imports *imports, const char *name, const char *cause) {
    Module *module = find(imports, name);
    if (module && !module->suspicion)
        module->suspicion = must(text_format("%s %s", name, cause));
}

void imports_add_result(Imports *imports, const char *name, const char *line) {
    Result *result = must(malloc(sizeof(*result)));
    *result = (Result){ .module = find(imports, name), .line = must(strdup(line)) };
    list_append(&imports->results, &result->link);
}

bool imports_move(Imports *imports, const char *name, Place place, const char *cause) {
    Module *module = find(imports, name);
    if (!module || module->place >= place)
        return false;

    if (text_replace(&module->cause, cause) < 0)
        must(NULL);
    move(imports, module, place, module);
    return true;
}

static void spread_finality(Imports *imports) {
    for (bool has_spread = true; has_spread;) {
        has_spread = false;
        LIST_FOREACH(Module, module, &imports->modules, link)
            for (char **name = module->needed_by; name && *name && !module->is_final; name++) {
                const Module *other = find(imports, *name);
                module->is_final = other && other->is_final && other->place != PLACE_NONE;
                has_spread |= module->is_final;
            }
    }
}

static void settle_doubts(Imports *imports) {
    spread_finality(imports);
    for (bool has_moved = true; has_moved;) {
        has_moved = false;
        LIST_FOREACH(Doubt, doubt, &imports->doubts, link)
            if (!doubt->module->is_final)
                has_moved |= imports_move(imports, doubt->module->name,
                                          doubt->other ? doubt->other->place : PLACE_NONE, doubt->cause);
    }
}

void imports_conclude(Imports *imports) {
    LIST_FOREACH(Module, module, &imports->modules, link)
        if (!module->has_finished) {
            _cleanup_free_ char *cause = must(text_format("%s did not finish loading", module->name));
            imports_move(imports, module->name, PLACE_NONE, cause);
        }

    settle_doubts(imports);
    if (imports_usec(imports, PLACE_KEYED) < KEYED_USEC_MIN)
        LIST_FOREACH(Module, module, &imports->modules, link)
            module->place = module->place == PLACE_KEYED ? PLACE_NONE : module->place;
}

/* Returns the module whose word in Preload= loads this one, or NULL. */
static const Module *entry_for(const Module *module) {
    const Module *entry = NULL;

    for (const Module *each = module; each && each->place == module->place; each = each->importer)
        entry = each->has_name ? each : entry;
    return entry;
}

bool imports_drop_suspect(Imports *imports, const char *word) {
    const Module *entry = find(imports, word), *last = NULL;

    LIST_FOREACH(Module, module, &imports->modules, link)
        if (entry && module->suspicion && module->place != PLACE_NONE && entry_for(module) == entry)
            last = module;
    return last && imports_move(imports, last->name, PLACE_NONE, last->suspicion);
}

/* A variable may be set several times, and the last value counts. */
static bool is_in_force(char *const *words, const char *assumption) {
    const char *last = NULL;

    if (assumption[0] == '/')
        return strv_contains(words, assumption);
    STRV_FOREACH(word, words)
        last = env_get(STRV(*word), assumption) ? *word : last;
    return streq_null(last, assumption);
}

static void add_assumptions(const Imports *imports, const Module *entry, char ***words) {
    LIST_FOREACH(Module, module, &imports->modules, link)
        STRV_FOREACH(assumption, module->assumptions)
            if (entry_for(module) == entry && !is_in_force(*words, *assumption) &&
                strv_add(words, *assumption) < 0)
                must(NULL);
}

void imports_list_words(const Imports *imports, Place place, char ***words) {
    LIST_FOREACH(Module, module, &imports->modules, link)
        if (module->place == place && entry_for(module) == module && !strv_contains(*words, module->name)) {
            add_assumptions(imports, module, words);
            add_unique(words, module->name);
        }
}

void imports_list_results(const Imports *imports, char ***lines) {
    LIST_FOREACH(Result, result, &imports->results, link)
        if (!result->module || result->module->place != PLACE_SHARED || !entry_for(result->module))
            add_unique(lines, result->line);
}

uint64_t imports_usec(const Imports *imports, Place place) {
    uint64_t usec = 0;
    LIST_FOREACH(Module, module, &imports->modules, link)
        usec += module->place == place ? module->usec : 0;
    return usec;
}

Node *imports_list_causes(const Imports *imports, Place place) {
    Node *causes = node_new(NODE_LIST);
    LIST_FOREACH(Module, module, &imports->modules, link)
        if (module->place == place && module->culprit == module)
            node_add_text(causes, NULL, module->cause);
    return causes;
}

static bool in_same_package(const Module *a, const Module *b) {
    size_t length = strcspn(a->name, ".");
    return length == strcspn(b->name, ".") && strncmp(a->name, b->name, length) == 0;
}

/* Returns NULL unless `first` is the first of its package to be left out. The cause is that of the most
 * costly module. */
static Node *describe_loss(const Imports *imports, const Module *first) {
    const Module *worst = NULL;
    uint64_t usec = 0;

    LIST_FOREACH(Module, module, &imports->modules, link) {
        if (module->place != PLACE_NONE || !in_same_package(module, first))
            continue;
        if (!worst && module != first)
            return NULL;
        worst = worst && worst->usec >= module->usec ? worst : module;
        usec += module->usec;
    }

    _cleanup_free_ char *package = must(strndup(first->name, strcspn(first->name, ".")));
    Node *loss = node_new(NODE_OBJECT);
    node_add_text(loss, "Package", package);
    node_add_number(loss, "USec", (int64_t)usec);
    node_add_text(loss, "Cause", (worst ?: first)->culprit->cause);
    return loss;
}

Node *imports_list_losses(const Imports *imports) {
    _cleanup_node_ Node *unsorted = node_new(NODE_LIST);
    Node *losses = node_new(NODE_LIST);

    LIST_FOREACH(Module, module, &imports->modules, link) {
        Node *loss = module->place == PLACE_NONE ? describe_loss(imports, module) : NULL;
        if (loss)
            node_add(unsorted, NULL, loss);
    }
    for (Node *worst; (worst = LIST_FIRST(&unsorted->items, Node, link));) {
        NODE_FOREACH(loss, unsorted)
            worst = node_number(loss, "USec") > node_number(worst, "USec") ? loss : worst;
        list_remove(&worst->link);
        node_add(losses, NULL, worst);
    }
    return losses;
}
