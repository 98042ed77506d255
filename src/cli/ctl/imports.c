#include "cli/ctl/imports.h"

#include "base/strv.h"
#include "cli/ctl/node.h"

typedef struct Module {
    List link;
    char *name;
    const struct Module *importer;
    char **needed_by;
    bool has_name, is_left_out;
    uint64_t usec;
} Module;

void imports_done(Imports *imports) {
    LIST_FOREACH(Module, module, &imports->modules, link) {
        free(module->name);
        strv_free(module->needed_by);
        free(module);
    }
    *imports = (Imports){};
}

static Module *find(const Imports *imports, const char *name) {
    LIST_FOREACH(Module, module, &imports->modules, link)
        if (streq_null(module->name, name))
            return module;
    return NULL;
}

void imports_add(Imports *imports, const char *name, const char *importer, bool has_name, uint64_t usec) {
    Module *module = must(malloc(sizeof(*module)));
    *module = (Module){
        .name = must(strdup(name)), .importer = find(imports, importer), .has_name = has_name, .usec = usec
    };
    list_append(&imports->modules, &module->link);
}

void imports_add_need(Imports *imports, const char *name, const char *needed) {
    Module *module = find(imports, needed);
    if (module && strv_add(&module->needed_by, name) < 0)
        must(NULL);
}

/* NOLINTNEXTLINE(misc-no-recursion): each module is visited once. */
bool imports_leave_out(Imports *imports, const char *name) {
    Module *module = find(imports, name);
    if (!module || module->is_left_out)
        return false;

    module->is_left_out = true;
    STRV_FOREACH(other, module->needed_by)
        imports_leave_out(imports, *other);
    return true;
}

char **imports_list_kept(const Imports *imports) {
    char **names = NULL;

    /* One that a kept module imports comes with that. */
    LIST_FOREACH(Module, module, &imports->modules, link)
        if (!module->is_left_out && module->has_name &&
            (!module->importer || module->importer->is_left_out) && strv_add(&names, module->name) < 0)
            must(NULL);
    return names;
}

uint64_t imports_kept_usec(const Imports *imports) {
    uint64_t usec = 0;
    LIST_FOREACH(Module, module, &imports->modules, link)
        usec += module->is_left_out ? 0 : module->usec;
    return usec;
}
