/* The verbs that show what happens. */

#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/text.h"
#include "cli/ctl/ctl.h"
#include "protocol/bus-names.h"

int verb_logs(Ctl *ctl, Error *error) {
    _cleanup_strv_ char **argv = NULL;
    const char *name = ctl->operands[0];
    uint64_t n_lines;

    if (ctl_is_standalone(ctl))
        return error_set(error, ENOTSUP, "a standalone zygoted logs to its stderr, not to the journal");
    if (ctl->lines && text_to_number(ctl->lines, INT32_MAX, &n_lines) < 0)
        return error_set(error, EINVAL, "--lines takes a number, not \"%s\"", ctl->lines);

    int r = strv_extend(&argv, STRV("journalctl", ctl->json ? "--output=json" : "--output=short"));
    r = r ?: ctl->user ? strv_add(&argv, "--user") : 0;
    r = r ?: ctl->follow ? strv_add(&argv, "--follow") : 0;
    r = r ?: ctl->lines ? strv_addf(&argv, "--lines=%s", ctl->lines) : 0;
    r = r ?: name ? 0 : strv_extend(&argv, STRV("--unit=zygote.service", "--unit=zygote-apps.service"));

    /* What zygoted says about it, and what it printed. */
    STRV_FOREACH(field, name ? STRV("ZYGOTE_APP", "ZYGOTE_PROGRAM", "ZYGOTE_NAME") : NULL)
        r = r ?: strv_addf(&argv, "%s=%s", *field, name) ?: strv_add(&argv, "+");
    r = r ?: name ? strv_addf(&argv, "SYSLOG_IDENTIFIER=%s", name) : 0;
    if (r < 0)
        return error_set_oom(error);

    execvp(argv[0], argv);
    return error_set_errno(error, errno, "cannot run journalctl");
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
