#include "launch/processes/process-table.h"

#include <assert.h>
#include <unistd.h>

#include "base/hashmap.h"
#include "base/proc.h"

struct ProcessTable {
    ProcessTableOptions options;
    CgroupTree *cgroups;
    pid_t subreaper;
    List programs, others;
    Hashmap by_pid, programs_by_serial;
    uint64_t last_serial;
};

ProcessTable *process_table_new(const ProcessTableOptions *options) {
    ProcessTable *table = malloc(sizeof(*table));
    if (table)
        *table = (ProcessTable){ *options };
    return table;
}

ProcessTable *process_table_free(ProcessTable *table) {
    if (!table)
        return NULL;

    assert(!process_table_first(table));
    cgroup_tree_free(table->cgroups);
    hashmap_done(&table->by_pid);
    hashmap_done(&table->programs_by_serial);
    free(table);
    return NULL;
}

const ProcessTableOptions *process_table_options(const ProcessTable *table) {
    return &table->options;
}

void process_table_use_cgroups(ProcessTable *table, CgroupTree *cgroups) {
    assert(!table->cgroups || !process_table_first(table));
    cgroup_tree_free(table->cgroups);
    table->cgroups = cgroups;
}

CgroupTree *process_table_cgroups(const ProcessTable *table) {
    return table->cgroups;
}

void process_table_set_subreaper(ProcessTable *table, pid_t subreaper) {
    table->subreaper = subreaper;
}

pid_t process_table_subreaper(const ProcessTable *table) {
    return table->subreaper;
}

void process_table_add(ProcessTable *table, ProcessEntry *entry) {
    list_append(&table->others, &entry->link);
}

void process_table_remove(ProcessTable *table, ProcessEntry *entry) {
    process_table_remove_pid(table, entry);
    hashmap_remove(&table->programs_by_serial, entry->info->serial);
    list_remove(&entry->link);
}

int process_table_add_pid(ProcessTable *table, ProcessEntry *entry) {
    return hashmap_put(&table->by_pid, entry->info->pid, entry);
}

void process_table_remove_pid(ProcessTable *table, const ProcessEntry *entry) {
    if (hashmap_get(&table->by_pid, entry->info->pid) == entry)
        hashmap_remove(&table->by_pid, entry->info->pid);
}

uint64_t process_table_new_serial(ProcessTable *table, uint64_t start_usec) {
    /* Counting in microseconds since boot keeps serials apart across restarts. */
    return table->last_serial = MAX(table->last_serial + 1, start_usec);
}

int process_table_add_program(ProcessTable *table, ProcessEntry *entry) {
    int r = hashmap_put(&table->programs_by_serial, entry->info->serial, entry);
    if (r < 0)
        return r;
    entry->is_program = true;
    list_append(&table->programs, &entry->link);
    return 0;
}

Process *process_table_first(const ProcessTable *table) {
    return (Process *)(LIST_FIRST(&table->others, ProcessEntry, link)
                           ?: LIST_FIRST(&table->programs, ProcessEntry, link));
}

Process *process_table_owner_of_pid(const ProcessTable *table, pid_t pid) {
    return hashmap_get(&table->by_pid, (uint64_t)pid);
}

bool process_table_has_program_of(const ProcessTable *table, uid_t uid) {
    LIST_FOREACH(const ProcessEntry, entry, &table->programs, link)
        if (entry->info->uid == uid && entry->state != PROCESS_DISCARDED)
            return true;
    return false;
}

void process_table_list_busy(const ProcessTable *table, Buffer *pids) {
    _cleanup_(buffer_done) Buffer all = {};

    process_tree_list(table->subreaper, &all);
    PIDS_FOREACH(pid, all) {
        /* A spare has its parent's session until it has said hello, and so has a zygote's observer. */
        const ProcessEntry *leader = hashmap_get(&table->by_pid, (uint64_t)getsid(*pid));
        if (getsid(*pid) != getsid(table->subreaper) && (!leader || leader->is_program))
            buffer_append(pids, pid, sizeof(*pid));
    }
}

static Process *if_running(ProcessEntry *entry) {
    return entry && entry->is_program && entry->state == PROCESS_RUNNING ? (Process *)entry : NULL;
}

Process *process_table_next(ProcessTable *table, Process *previous) {
    ProcessEntry *entry = (ProcessEntry *)previous;
    do
        entry = list_object_after(&table->programs, entry ? &entry->link : &table->programs,
                                  offsetof(ProcessEntry, link));
    while (entry && !if_running(entry));
    return if_running(entry);
}

Process *process_table_find_serial(ProcessTable *table, uint64_t serial) {
    return if_running(hashmap_get(&table->programs_by_serial, serial));
}

Process *process_table_find_pid(ProcessTable *table, pid_t pid) {
    return if_running(hashmap_get(&table->by_pid, (uint64_t)pid));
}
