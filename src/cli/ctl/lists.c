/* The verbs that print a list. */

#include <stdio.h>

#include "base/text.h"
#include "cli/ctl/views.h"

int verb_ps(Ctl *ctl, Error *error) {
    static const Column columns[] = {
        { "PID", "Pid" },
        { "UID", "Uid" },
        { "STATE", "State", FORMAT_STATE },
        { "VIA", "Via" },
        { "ZYGOTE", "Zygote" },
        { "AGE", "AgeUSec", FORMAT_USEC },
        { "CPU", "CpuUSec", FORMAT_USEC },
        { "PEAK", "MemoryPeak", FORMAT_BYTES },
        { "NAME", "Title" },
        {},
    };
    _cleanup_node_ Node *processes = NULL;
    int r = view_processes(ctl, &processes, error);
    if (r >= 0 && !ctl->json)
        NODE_FOREACH(process, processes) {
            const char *leftovers = node_text(process, "LeftRunning");
            _cleanup_free_ char *title =
                must(text_format("%s%s%s", node_text(process, "Name"), *leftovers ? ": " : "", leftovers));
            node_add_text(process, "Title", title);
        }
    return r < 0 ? r : ctl_print(ctl, processes, columns);
}

/* Below the table, since these are too long for a column. A definition may have several rows. */
static void print_zygote_notes(const Node *zygotes) {
    _cleanup_strv_ char **notes = NULL;

    NODE_FOREACH(zygote, zygotes)
        STRV_FOREACH(key, STRV("Error", "MissReason")) {
            _cleanup_free_ char *text = node_format(node_get(zygote, *key), FORMAT_REMARK),
                                *name = node_format(node_get(zygote, "Name"), FORMAT_REMARK),
                                *note = must(text_format(
                                    "%s: %s%s", name,
                                    streq(*key, "Error") ? "" : "most often not forked because ", text));
            if (*text && strv_add_unique(&notes, note) < 0)
                must(NULL);
        }
    STRV_FOREACH(note, notes)
        printf("%s%s\n", note == notes ? "\n" : "", *note);
    puts("\nLAUNCHES: those that matched the definition since zygoted started, without --mode=exec.\n"
         "          A fall-back to a direct run counts, unless it could not reach zygoted.\n"
         "TIME:     the CPU time that forking has saved them, as an estimate.\n"
         "MEMORY:   what the zygote's running programs save by sharing.");
}

int verb_zygotes(Ctl *ctl, Error *error) {
    _cleanup_node_ Node *processes = NULL, *zygotes = NULL;
    int r = view_processes(ctl, &processes, error);
    if (r >= 0)
        r = view_zygotes(ctl, processes, &zygotes, error);
    if (r < 0)
        return r;

    ctl_print(ctl, zygotes, zygote_columns);
    if (!ctl->json && !ctl->no_legend)
        print_zygote_notes(zygotes);
    return 0;
}

int verb_apps(Ctl *ctl, Error *error) {
    static const Column columns[] = {
        { "APP", "App" },
        { "TYPE", "Type" },
        { "STATE", "State", FORMAT_STATE },
        { "PID", "Pid" },
        { "RANK", "Rank" },
        { "FOREGROUND", "ForegroundCPUUSec", FORMAT_USEC },
        { "TITLE", "Title", FORMAT_REMARK },
        { "ERROR", "Error", FORMAT_REMARK },
        {},
    };
    _cleanup_node_ Node *apps = NULL;
    int r = view_apps(ctl, &apps, error);
    return r < 0 ? r : ctl_print(ctl, apps, columns);
}

int verb_tasks(Ctl *ctl, Error *error) {
    static const Column columns[] = {
        { "TASK", "Task" }, { "ACTIVITY", "Activity" },   { "STATE", "State", FORMAT_STATE },
        { "PID", "Pid" },   { "COMPONENT", "Component" }, {},
    };
    _cleanup_node_ Node *tasks = NULL, *rows = node_new(NODE_LIST);
    int r = ctl_call(ctl, "ListTasks", NULL, &tasks, error);
    if (r < 0 || ctl->json)
        return r < 0 ? r : ctl_print(ctl, tasks, NULL);

    NODE_FOREACH(task, tasks) {
        const Node *activities = node_get(task, "Activities") ?: &(Node){};
        NODE_FOREACH(activity, activities)
            node_add_number(node_add(rows, NULL, activity), "Task", node_number(task, "Task"));
    }
    return ctl_print(ctl, rows, columns);
}

int verb_history(Ctl *ctl, Error *error) {
    static const Column columns[] = {
        { "WHEN", "Timestamp", FORMAT_DATE },
        { "NAME", "Name" },
        { "PID", "Pid" },
        { "REASON", "Reason", FORMAT_STATE },
        { "CPU", "CPUUSec", FORMAT_USEC },
        { "PEAK", "MemoryPeak", FORMAT_BYTES },
        { "DESCRIPTION", "Description", FORMAT_REMARK },
        {},
    };
    _cleanup_node_ Node *history = NULL;
    int r = view_history(ctl, ctl->operands[0], &history, error);
    return r < 0 ? r : ctl_print(ctl, history, columns);
}
