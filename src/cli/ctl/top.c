/* zygotectl top. */

#include <poll.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base/hashmap.h"
#include "base/text.h"
#include "cli/ctl/views.h"

#define TOP_PERIOD_MSEC 1000

static int by_load(const void *a, const void *b) {
    int64_t left = node_number(*(Node *const *)a, "CpuPercent"),
            right = node_number(*(Node *const *)b, "CpuPercent");
    return (left < right) - (left > right);
}

/* Sorts by the share of one CPU that each has used since the previous view, or since its start. `before`
 * holds the previous view, and is replaced with this one. */
static void rank_by_load(Node *processes, Hashmap *before) {
    size_t n_processes = 0;
    _cleanup_free_ Node **order = must(calloc(list_length(&processes->items) + 1, sizeof(*order)));

    NODE_FOREACH(process, processes) {
        const Node *old = hashmap_get(before, (uint64_t)node_number(process, "StartUSec")) ?: &(Node){};
        int64_t used = node_number(process, "CpuUSec") - node_number(old, "CpuUSec");
        int64_t passed = node_number(process, "AgeUSec") - node_number(old, "AgeUSec");
        node_add_number(process, "CpuPercent", used * 100 / MAX(passed, 1));
        order[n_processes++] = process;
    }

    hashmap_done(before);
    qsort(order, n_processes, sizeof(*order), by_load);
    for (size_t i = 0; i < n_processes; i++) {
        node_add(processes, NULL, order[i]);
        (void)hashmap_put(before, (uint64_t)node_number(order[i], "StartUSec"), order[i]);
    }
}

static void draw(const Ctl *ctl, const Node *view) {
    static const Column columns[] = {
        { "PID", "Pid" },
        { "UID", "Uid" },
        { "STATE", "State", FORMAT_STATE },
        { "%CPU", "CpuPercent", FORMAT_PERCENT },
        { "CPU", "CpuUSec", FORMAT_USEC },
        { "PEAK", "MemoryPeak", FORMAT_BYTES },
        { "VIA", "Via" },
        { "NAME", "Name" },
        {},
    };
    const Node *zygotes = node_get(view, "Zygotes"), *processes = node_get(view, "Processes");
    struct winsize size = {};

    if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0)
        printf("\033[H\033[J");
    size_t n_zygotes = MIN(list_length(&zygotes->items), size.ws_row / 3U);
    size_t n_programs = list_length(&processes->items);
    if (!ctl->no_legend)
        printf("%zu program%s. Ctrl-C ends this view.\n\n", n_programs, n_programs == 1 ? "" : "s");
    table_print(&ctl->style, zygotes, zygote_columns, n_zygotes);
    putchar('\n');
    table_print(&ctl->style, processes, columns,
                size.ws_row > n_zygotes + 7 ? size.ws_row - n_zygotes - 7 : size.ws_row > 0);
}

int verb_top(Ctl *ctl, Error *error) {
    _cleanup_(hashmap_done) Hashmap before = {};
    _cleanup_node_ Node *shown = NULL;

    uint64_t n_views = isatty(STDOUT_FILENO) ? UINT64_MAX : 1;
    if (ctl->iterations && (text_to_number(ctl->iterations, UINT64_MAX, &n_views) < 0 || n_views == 0))
        return error_set(error, EINVAL, "--iterations takes a number from 1 up, not \"%s\"", ctl->iterations);

    for (;;) {
        _cleanup_node_ Node *view = node_new(NODE_OBJECT);
        Node *processes, *zygotes;
        int r = view_processes(ctl, &processes, error);
        if (r < 0 || (r = view_zygotes(ctl, node_add(view, "Processes", processes), &zygotes, error)) < 0)
            return r;
        node_add(view, "Zygotes", zygotes);
        NODE_FOREACH(zygote, zygotes)
            if (streq(node_text(zygote, "State"), "inactive"))
                node_free(zygote);
        rank_by_load(processes, &before);

        ctl->style = table_style(ctl->no_legend);
        if (ctl->json)
            node_print_json(view);
        else
            draw(ctl, view);
        node_free(shown);
        shown = TAKE_PTR(view);
        if (fflush(stdout) != 0 || --n_views == 0)
            return 0;
        (void)poll(NULL, 0, TOP_PERIOD_MSEC);
    }
}
