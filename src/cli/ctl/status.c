/* zygotectl status and cat: all about the service, or about one app or zygote. */

#include <stdio.h>
#include <unistd.h>

#include "base/text.h"
#include "cli/ctl/journal.h"
#include "cli/ctl/named.h"
#include "cli/ctl/views.h"
#include "config/lines.h"

#define LOG_LINES 10

static int show_service(Ctl *ctl, Error *error) {
    static const Column columns[] = {
        { "Instance", "Instance" },
        { "Version", "Version" },
        { "Programs", "Programs" },
        { "Zygotes ready", "ZygotesReady" },
        { "Zygotes failed", "ZygotesFailed" },
        { "Memory saved", "MemorySaved", FORMAT_BYTES },
        { "Configuration", "ConfigDirectories" },
        { "Problem", "Problems" },
        {},
    };
    _cleanup_node_ Node *status = NULL, *processes = NULL, *zygotes = NULL;
    int r = ctl_properties(ctl, &status, error);
    if (r < 0 || (r = view_processes(ctl, &processes, error)) < 0 ||
        (r = view_zygotes(ctl, processes, &zygotes, error)) < 0)
        return r;

    int64_t n_ready = 0, n_failed = 0, saved = 0;
    Node *problems = node_get(status, "Problems");
    NODE_FOREACH(zygote, zygotes) {
        bool failed = streq(node_text(zygote, "State"), "failed");
        n_ready += streq(node_text(zygote, "State"), "ready");
        n_failed += failed;
        saved += node_number(zygote, "MemorySaved");
        if (failed && problems) {
            _cleanup_free_ char *text =
                must(text_format("zygote %s: %s", node_text(zygote, "Name"), node_text(zygote, "Error")));
            node_add_text(problems, NULL, text);
        }
    }
    node_add_text(status, "Instance", ctl_is_standalone(ctl) ? "standalone" : ctl->user ? "user" : "system");
    node_add_number(status, "Programs", (int64_t)list_length(&processes->items));
    node_add_number(status, "ZygotesReady", n_ready);
    node_add_number(status, "ZygotesFailed", n_failed);
    node_add_number(status, "MemorySaved", saved);
    return ctl_print(ctl, status, columns);
}

/* Moves the items that have this text under `key` to a new list in the status. */
static Node *take_rows(Node *status, const char *title, Node *rows, const char *key, const char *text) {
    Node *taken = node_add(status, title, node_new(NODE_LIST));
    NODE_FOREACH(row, rows)
        if (streq(node_text(row, key), text))
            node_add(taken, NULL, row);
    return taken;
}

static void add_files(Node *status, const Named *named) {
    Node *files = node_add(status, "Files", node_new(NODE_LIST));
    STRV_FOREACH(path, named->paths)
        node_add_text(files, NULL, *path);
}

static void print_table(const Ctl *ctl, const Node *rows, const Column *columns) {
    if (!rows || list_is_empty(&rows->items))
        return;
    putchar('\n');
    ctl_print(ctl, rows, columns);
}

static int show_zygote(Ctl *ctl, const Named *named, Error *error) {
    static const Column fields[] = {
        { "Zygote", "Name" },
        { "File", "Files" },
        { "Runtime", "Runtime" },
        { "Executable", "Executable" },
        { "Parent", "Parent" },
        { "Launches", "Launches" },
        { "Forked", "TotalForked" },
        { "Executed", "Missed" },
        { "Run directly", "RanDirectly" },
        { "Commonest cause", "MissReason" },
        { "CPU time saved", "SavedUSec", FORMAT_USEC },
        {},
    };
    static const Column zygote_rows[] = {
        { "STATE", "State", FORMAT_STATE },
        { "UID", "Uid" },
        { "PID", "Pid" },
        { "SPARES", "Spares" },
        { "FORKS", "Forked" },
        { "MEMORY", "MemorySaved", FORMAT_BYTES },
        { "ERROR", "Error", FORMAT_REMARK },
        {},
    };
    static const Column program_rows[] = {
        { "PID", "Pid" }, { "UID", "Uid" }, { "AGE", "AgeUSec", FORMAT_USEC }, { "PROGRAM", "Name" }, {},
    };
    _cleanup_node_ Node *status = node_new(NODE_OBJECT), *processes = NULL, *all = NULL;

    int r = view_processes(ctl, &processes, error);
    if (r < 0 || (r = view_zygotes(ctl, processes, &all, error)) < 0)
        return r;
    node_add_text(status, "Name", named->name);
    add_files(status, named);
    const Node *zygotes = take_rows(status, "Zygotes", all, "Name", named->name),
               *programs = take_rows(status, "Processes", processes, "Zygote", named->name);
    if (ctl->json)
        return ctl_print(ctl, status, NULL);

    /* Each row has the figures of the whole definition. */
    Node *first = LIST_FIRST(&zygotes->items, Node, link);
    if (first)
        add_files(first, named);
    fields_print(first ?: status, fields);
    print_table(ctl, zygotes, zygote_rows);
    print_table(ctl, programs, program_rows);
    return 0;
}

static int show_app(Ctl *ctl, const Named *named, Error *error) {
    static const Column fields[] = {
        { "App", "App" },     { "Title", "Title" },        { "File", "Files" },
        { "Type", "Type" },   { "State", "State" },        { "Data", "DataDirectory" },
        { "Error", "Error" }, { "Last exit", "LastExit" }, {},
    };
    static const Column process_rows[] = {
        { "PID", "Pid" },
        { "UID", "Uid" },
        { "STATE", "State", FORMAT_STATE },
        { "RANK", "Rank" },
        { "FROZEN", "Frozen" },
        { "VIA", "Via" },
        { "PROCESS", "Name" },
        {},
    };
    _cleanup_node_ Node *apps = NULL, *history = NULL;

    int r = view_apps(ctl, &apps, error);
    if (r < 0)
        return r;
    NODE_FOREACH(app, apps) {
        if (!streq(node_text(app, "App"), named->name))
            continue;
        add_files(app, named);
        if (view_history(ctl, named->name, &history, error) >= 0 && !list_is_empty(&history->items))
            node_add_text(app, "LastExit", node_text(LIST_FIRST(&history->items, Node, link), "Description"));
        ctl_print(ctl, app, fields);
        if (!ctl->json)
            print_table(ctl, node_get(app, "Processes"), process_rows);
        return 0;
    }
    return error_set(error, ENOENT, "zygoted has not loaded %s.app", named->name);
}

static int show_named(Ctl *ctl, const char *word, Error *error) {
    _cleanup_(named_done) Named named = {};
    JournalQuery query = { .n_lines = LOG_LINES };

    int r = ctl_read_lines(ctl, &query.n_lines, error);
    if (r >= 0)
        r = named_find(&named, ctl, word, NAMED_ZYGOTE, error);
    if (r >= 0)
        r = (named.kind == NAMED_APP ? show_app : show_zygote)(ctl, &named, error);
    if (r < 0 || ctl->json || ctl_is_standalone(ctl) || query.n_lines == 0)
        return r;

    putchar('\n');
    query.name = named.name;
    r = journal_show(ctl, &query, false, error);
    return MIN(r, 0);
}

static int for_each_name(Ctl *ctl, int (*show)(Ctl *ctl, const char *word, Error *error), Error *error) {
    int r = 0;
    STRV_FOREACH(word, ctl->operands) {
        if (r >= 0 && word != ctl->operands && !ctl->json)
            putchar('\n');
        if (r >= 0)
            r = show(ctl, *word, error);
    }
    return r;
}

int verb_status(Ctl *ctl, Error *error) {
    return ctl->operands[0] ? for_each_name(ctl, show_named, error) : show_service(ctl, error);
}

static void print_file(const Ctl *ctl, const char *path, char *text) {
    _cleanup_free_ char *shown = must(text_escape(path));

    printf("# %s\n", shown);
    for (char *line; (line = strsep(&text, "\n")) && (text || *line);) {
        _cleanup_free_ char *escaped = must(text_escape(line));
        puts(ctl->style.width > 0 ? escaped : line);
    }
}

static int print_files(Ctl *ctl, const char *word, Error *error) {
    _cleanup_node_ Node *files = node_new(NODE_LIST);
    _cleanup_(named_done) Named named = {};

    int r = named_find(&named, ctl, word, NAMED_SETTINGS, error);
    if (r < 0)
        return r;
    STRV_FOREACH(path, named.paths) {
        _cleanup_(lines_done) Lines lines = {};
        if ((r = lines_from_file(&lines, *path, error)) < 0)
            return r;

        Node *file = node_add(files, NULL, node_new(NODE_OBJECT));
        node_add_text(file, "Path", *path);
        node_add_text(file, "Text", lines.text.data ? lines.text.data + lines.position : "");
        if (!ctl->json && path != named.paths)
            putchar('\n');
        if (!ctl->json)
            print_file(ctl, *path, node_get(file, "Text")->text);
    }
    return ctl_print(ctl, files, NULL);
}

int verb_cat(Ctl *ctl, Error *error) {
    return for_each_name(ctl, print_files, error);
}
