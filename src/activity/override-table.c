#include "activity/override-table.h"

#include <assert.h>

#include "base/text.h"

struct OverrideTable {
    List entries;
};

typedef struct Entry {
    List link;
    Id process;
    LaunchRequest *overrides;
} Entry;

static void entry_free(Entry *entry) {
    list_remove(&entry->link);
    launch_request_free(entry->overrides);
    free(entry);
}

OverrideTable *override_table_new(void) {
    return calloc(1, sizeof(OverrideTable));
}

OverrideTable *override_table_free(OverrideTable *table) {
    if (!table)
        return NULL;
    LIST_FOREACH(Entry, entry, &table->entries, link)
        entry_free(entry);
    free(table);
    return NULL;
}

void override_table_prune(OverrideTable *table, const State *state) {
    LIST_FOREACH(Entry, entry, &table->entries, link)
        if (!ROW_FIND(state, AppProcess, entry->process))
            entry_free(entry);
}

int override_table_start_process(OverrideTable *table, Model *model, const Request *request,
                                 LaunchRequest *overrides, Error *error) {
    assert(request->call);

    /* Allocated first, since the model cannot take the process back. */
    _cleanup_(launch_request_freep) LaunchRequest *taken = overrides;
    _cleanup_free_ Entry *entry = malloc(sizeof(*entry));
    int r = entry ? model_start_process(model, request, error) : error_set_oom(error);
    if (r < 0)
        return r;

    *entry = (Entry){ .process = request->call->target, .overrides = TAKE_PTR(taken) };
    list_append(&table->entries, &TAKE_PTR(entry)->link);
    return 0;
}

static int merge(LaunchRequest *overrides, LaunchRequest *request) {
    const RunRequest *asked = &overrides->run;
    RunRequest *run = &request->run;

    /* The launcher then judges the keys as this caller's, against the manifest's sandbox. */
    caller_done(&request->caller);
    int r = caller_copy(&overrides->caller, &request->caller);
    for (size_t i = 0; r >= 0 && i < asked->n_fds; i++)
        r = launch_request_add_fd(request, overrides->fds[i], asked->fd_numbers[i]);
    STRV_FOREACH(assignment, asked->envp)
        if (r >= 0)
            r = env_put(&run->envp, *assignment);
    if (r < 0)
        return r;

    request->exact_groups = overrides->exact_groups;
    request->abi = TAKE_PTR(overrides->abi);
    request->shown_folders = TAKE_PTR(overrides->shown_folders);
    if (strv_extend(&run->properties, asked->properties) < 0 || strv_extend(&run->argv, asked->argv) < 0 ||
        (asked->name && text_replace(&run->name, asked->name) < 0) ||
        (asked->cwd && text_replace(&run->cwd, asked->cwd) < 0))
        return -ENOMEM;
    if (!overrides->child.name)
        return 0;

    run->mode = asked->mode;
    r = text_replace(&run->zygote, asked->zygote);
    return r < 0 ? r : record_copy(child_zygote_fields, &overrides->child, &request->child);
}

int override_table_apply(OverrideTable *table, const AppProcess *row, LaunchRequest *request, Error *error) {
    LIST_FOREACH(Entry, entry, &table->entries, link)
        if (entry->process == row->row.id) {
            int r = merge(entry->overrides, request);
            entry_free(entry);
            return r < 0 ? error_set_errno(error, r, "cannot take the request") : 0;
        }

    /* Without it, the process would have other ids and limits than were asked for. */
    return row->ordered ? error_set(error, ECANCELED, "its request was lost when zygoted restarted") : 0;
}
