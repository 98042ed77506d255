/* The verbs that show what happens. */

#include <stdio.h>
#include <time.h>

#include "base/clock.h"
#include "base/text.h"
#include "cli/ctl/journal.h"
#include "protocol/bus-names.h"

#define FOLLOW_LINES 10

int verb_logs(Ctl *ctl, Error *error) {
    JournalQuery query = { ctl->operands[0], ctl->follow ? FOLLOW_LINES : JOURNAL_LINES_ALL, ctl->follow,
                           ctl->json };

    int r = ctl_read_lines(ctl, &query.n_lines, error);
    return r < 0 ? r : journal_show(ctl, &query, true, error);
}

static void print_words(const Node *value) {
    NODE_FOREACH(item, value) {
        _cleanup_free_ char *text = node_format(item, FORMAT_PLAIN),
                            *key = must(text_escape(item->key ?: ""));
        if (item->kind >= NODE_LIST)
            print_words(item);
        else if (!streq(key, "Path"))
            printf(" %s%s%s", key, *key ? "=" : "", text);
    }
}

static int on_signal(sd_bus_message *message, void *userdata, sd_bus_error *error) {
    const Ctl *ctl = userdata;
    _cleanup_node_ Node *event = node_new(NODE_OBJECT);
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    node_add_number(event, "Timestamp", (int64_t)(timespec_nsec(now) / 1000));
    node_add_text(event, "Signal", sd_bus_message_get_member(message));
    if (node_read(message, node_add(event, "Arguments", node_new(NODE_LIST))) < 0)
        return 0;

    if (ctl->json)
        node_print_json(event);
    else {
        _cleanup_free_ char *date = node_format(node_get(event, "Timestamp"), FORMAT_DATE);
        printf("%s %s", date, node_text(event, "Signal"));
        print_words(node_get(event, "Arguments"));
        putchar('\n');
    }
    return 0;
}

int verb_monitor(Ctl *ctl, Error *error) {
    int r = ctl_connect(ctl, error);
    if (r < 0)
        return r;

    r = sd_bus_match_signal(ctl->bus, NULL, ctl_is_session(ctl) ? NULL : BUS_NAME, BUS_PATH, BUS_INTERFACE,
                            NULL, on_signal, ctl);
    if (r >= 0)
        text_complain("monitoring; Ctrl-C ends this");
    while (r >= 0 && fflush(stdout) == 0)
        if ((r = sd_bus_process(ctl->bus, NULL)) == 0)
            r = sd_bus_wait(ctl->bus, UINT64_MAX);
    return r < 0 ? error_set_errno(error, r, "cannot follow the bus") : 0;
}
