#include <getopt.h>
#include <locale.h>
#include <stdio.h>
#include <unistd.h>

#include "base/text.h"
#include "cli/ctl/ctl.h"
#include "cli/ctl/pager.h"
#include "config/spelling.h"
#include "protocol/run-client.h"

#define EXIT_USAGE 2
#define MANY 1000000

enum {
    VERB_PAGES = 1 << 0,
    VERB_NO_INSTANCE = 1 << 1, /* it does not matter which instance the caller can reach now */
};

typedef struct VerbRow {
    const char *name, *operands;
    Verb *run;
    size_t least, most;
    const char *options; /* each between spaces */
    const char *help;
    unsigned flags;
} VerbRow;

/* clang-format off */
static const VerbRow verbs[] = {
    { "status", "[NAME...]", verb_status, 0, MANY, " lines ", "Show the service, or an app or zygote", VERB_PAGES },
    { "cat", "NAME...", verb_cat, 1, MANY, " config-dir ", "Show the files of an app or zygote", VERB_PAGES },
    { "ps", "", verb_ps, 0, 0, "", "List running programs", VERB_PAGES },
    { "zygotes", "", verb_zygotes, 0, 0, "", "List definitions and their zygotes", VERB_PAGES },
    { "top", "", verb_top, 0, 0, " iterations ", "Show programs and zygotes, live" },
    { "history", "[NAME]", verb_history, 0, 1, "", "List how processes have ended", VERB_PAGES },
    { "logs", "[NAME]", verb_logs, 0, 1, " follow lines ", "Show the journal of an app or program" },
    { "monitor", "", verb_monitor, 0, 0, "", "Print events as they happen" },
    { "learn", "-- COMMAND...", verb_learn, 1, MANY, " name config-dir force verify ", "Run a command, and write its definition" },
    { "shim", "NAME", verb_shim, 1, 1, " dir remove ", "Send a command through zygote-run", VERB_NO_INSTANCE },
    { "run-session", "-- COMMAND...", verb_run_session, 1, MANY, " config-dir ", "Run a command with a private instance", VERB_NO_INSTANCE },
    { "apps", "", verb_apps, 0, 0, "", "List installed apps", VERB_PAGES },
    { "tasks", "", verb_tasks, 0, 0, "", "List tasks and their activities", VERB_PAGES },
    { "start", "APP[/NAME] [EXTRA...]", verb_start, 1, MANY, " action data wait wrap ", "Start an activity" },
    { "home", "", verb_home, 0, 0, " wait ", "Bring the home activity to the front" },
    { "back", "", verb_back, 0, 0, " wait ", "Finish the activity in front" },
    { "import", "FILE.desktop...", verb_import, 1, MANY, " name config-dir force ", "Write the manifest for an installed program" },
    { "service", "start|stop APP[/NAME]", verb_service, 2, MANY, " action data wait ", "Start or stop a service" },
    { "broadcast", "ACTION [EXTRA...]", verb_broadcast, 1, MANY, " data app ordered ", "Send a broadcast" },
    { "stop", "NAME|PID...", verb_stop, 1, MANY, "", "Stop an app, a zygote or a program" },
    { "restart", "NAME...", verb_restart, 1, MANY, "", "Restart an app or a zygote" },
    { "backup", "APP FILE", verb_backup, 2, 2, " force ", "Save an app's data" },
    { "restore", "APP FILE", verb_restore, 2, 2, "", "Replace an app's data" },
    { "wire", "ARG...", verb_wire, 1, MANY, "", "Send a request in Android's protocol" },
    { "reload", "", verb_reload, 0, 0, "", "Read the configuration again" },
    { "check", "[FILE...]", verb_check, 0, MANY, " config-dir ", "Check files, without the service" },
    { "doctor", "", verb_doctor, 0, 0, "", "Check this machine's kernel and set-up", VERB_PAGES },
};

static const struct {
    const char *name, *value; /* `value` is NULL for a flag */
    size_t offset;
    const char *help;
    char letter;
} options[] = {
    { "user", NULL, offsetof(Ctl, user), "Use the per-user instance" },
    { "system", NULL, offsetof(Ctl, system), "Use the system instance" },
    { "json", NULL, offsetof(Ctl, json), "Print JSON" },
    { "no-pager", NULL, offsetof(Ctl, no_pager), "Do not use a pager" },
    { "no-legend", NULL, offsetof(Ctl, no_legend), "Leave out headings and notes" },
    { "action", "ACTION", offsetof(Ctl, action), "The intent's action" },
    { "data", "TEXT", offsetof(Ctl, data), "The intent's data" },
    { "wait", NULL, offsetof(Ctl, wait), "Show what was started, and how long it took" },
    { "wrap", "COMMAND", offsetof(Ctl, wrap), "Start the process under a wrapper" },
    { "app", "APP", offsetof(Ctl, app), "Broadcast to one app" },
    { "ordered", NULL, offsetof(Ctl, ordered), "Broadcast to one receiver at a time" },
    { "follow", NULL, offsetof(Ctl, follow), "Keep showing the journal", 'f' },
    { "lines", "N", offsetof(Ctl, lines), "Show the last N journal entries", 'n' },
    { "iterations", "N", offsetof(Ctl, iterations), "End after N views" },
    { "name", "NAME", offsetof(Ctl, name), "Name the definition or the app" },
    { "config-dir", "DIR", offsetof(Ctl, config_dir), "Use DIR in place of /etc/zygote" },
    { "force", NULL, offsetof(Ctl, force), "Replace a file that exists" },
    { "verify", NULL, offsetof(Ctl, verify), "Run the command again, forked, and compare" },
    { "dir", "DIR", offsetof(Ctl, dir), "Put the shim in DIR" },
    { "remove", NULL, offsetof(Ctl, remove), "Remove the shim" },
};
/* clang-format on */

/* The first options go with every verb. */
#define N_COMMON_OPTIONS 5

static int print_help(void) {
    puts("Usage: zygotectl [OPTIONS] VERB [ARG...]\n\nVerbs:");
    for (const VerbRow *verb = verbs; verb < verbs + ELEMENTSOF(verbs); verb++)
        printf("  %s %-*s %s\n", verb->name, 30 - (int)strlen(verb->name), verb->operands, verb->help);

    puts("\nOptions:");
    for (size_t i = 0; i < ELEMENTSOF(options); i++) {
        int width = options[i].letter ? printf("  -%c, ", options[i].letter) : printf("  ");
        width += printf("--%s%s%s", options[i].name, options[i].value ? "=" : "", options[i].value ?: "");
        printf("%*s%s\n", 34 - width, "", options[i].help);
    }
    printf("  %-32s%s\n  %-32s%s\n", "-h, --help", "Show this help", "--version", "Show the version");
    puts("\nAn EXTRA is name=value. See zygotectl(1).");
    return EXIT_SUCCESS;
}

static int find_verb(const char *name, const VerbRow **ret, Error *error) {
    Spelling spelling = { .word = name };
    for (const VerbRow *verb = verbs; verb < verbs + ELEMENTSOF(verbs); verb++) {
        if (streq(name, verb->name)) {
            *ret = verb;
            return 0;
        }
        spelling_offer(&spelling, verb->name);
    }
    (void)spelling_error(&spelling, "verb", error);
    return -EINVAL;
}

static int check_usage(const VerbRow *verb, const Ctl *ctl, unsigned given, Error *error) {
    for (size_t i = N_COMMON_OPTIONS; i < ELEMENTSOF(options); i++) {
        char word[32];
        (void)snprintf(word, sizeof(word), " %s ", options[i].name);
        if ((given & (1U << i)) && !strstr(verb->options, word))
            return error_set(error, EINVAL, "%s has no option --%s", verb->name, options[i].name);
    }
    if (ctl->user && ctl->system)
        return error_set(error, EINVAL, "--user and --system cannot be combined");
    size_t n_operands = strv_length(ctl->operands);
    if (n_operands < verb->least || n_operands > verb->most)
        return error_set(error, EINVAL, "usage: zygotectl %s %s", verb->name, verb->operands);
    return 0;
}

/* Returns 1 if it has printed all that was asked for. */
static int parse(int argc, char **argv, Ctl *ctl, const VerbRow **ret, Error *error) {
    enum {
        OPERAND = 1,
        FIRST = 256,
        VERSION = 'V'
    };
    struct option table[ELEMENTSOF(options) + 3] = { { "help", no_argument, NULL, 'h' },
                                                     { "version", no_argument, NULL, VERSION } };
    for (size_t i = 0; i < ELEMENTSOF(options); i++)
        table[i + 2] = (struct option){ options[i].name, options[i].value != NULL, NULL, FIRST + (int)i };

    const VerbRow *verb = NULL;
    unsigned given = 0;
    for (int option, word = 1; (option = getopt_long(argc, argv, "-:hfn:", table, NULL)) >= 0;
         word = optind) {
        if (option == 'h' || option == VERSION)
            return 1 + (option == 'h' ? print_help() : puts("zygotectl " PROJECT_VERSION) < 0);
        if (option == '?' || option == ':')
            return error_set(error, EINVAL, option == '?' ? "unknown option %s" : "%s needs a value",
                             argv[word]);

        for (size_t i = 0; i < ELEMENTSOF(options); i++)
            if (option == options[i].letter)
                option = FIRST + (int)i;
        if (option >= FIRST) {
            void *field = (char *)ctl + options[option - FIRST].offset;
            given |= 1U << (option - FIRST);
            if (optarg)
                *(const char **)field = optarg;
            else
                *(bool *)field = true;
        } else if (!verb) {
            if (find_verb(optarg, &verb, error) < 0)
                return -EINVAL;
            /* Its arguments look like options. */
            if (verb->run == verb_wire)
                break;
        } else if (verb->run == verb_learn || verb->run == verb_run_session) {
            /* From here on, options are the command's. */
            optind--;
            break;
        } else if (strv_add(&ctl->operands, optarg) < 0)
            return error_set_oom(error);
    }

    *ret = verb ?: verbs;
    return strv_extend(&ctl->operands, argv + optind) < 0 ? error_set_oom(error)
                                                          : check_usage(*ret, ctl, given, error);
}

static int run(const VerbRow *verb, Ctl *ctl) {
    Pager pager = {};
    Error error;

    if (!ctl->system && !(verb->flags & VERB_NO_INSTANCE))
        ctl->user |= run_client_prefers_user();
    ctl->style = table_style(ctl->no_legend);
    if ((verb->flags & VERB_PAGES) && !ctl->no_pager && !ctl->json)
        pager_begin(&pager);

    int status = verb->run(ctl, &error);
    if (status >= 0 && (fflush(stdout) != 0 || ferror(stdout)))
        status = error_set_errno(&error, errno, "cannot write the output");
    pager_end(&pager);
    if (status >= 0)
        return status;

    text_complain("%s", error.message);
    if (ctl->failed_unit)
        (void)ctl_run(STRV("journalctl", "--quiet", "--no-pager", "--boot", "--priority=warning", "--lines=3",
                           "--output=cat", ctl->user ? "--user-unit" : "--unit", ctl->failed_unit),
                      STDERR_FILENO, NULL);
    return EXIT_FAILURE;
}

int main(int argc, char **argv) {
    const VerbRow *verb = verbs;
    Ctl ctl = {};
    Error error;

    /* All text is UTF-8, whatever the locale. */
    if (!setlocale(LC_CTYPE, "C.UTF-8"))
        (void)setlocale(LC_CTYPE, "");
    int r = parse(argc, argv, &ctl, &verb, &error);
    int status = r < 0 ? EXIT_USAGE : EXIT_SUCCESS;
    if (r < 0)
        text_complain("%s; see zygotectl --help", error.message);
    if (r == 0)
        status = run(verb, &ctl);

    sd_bus_flush_close_unref(ctl.bus);
    strv_free(ctl.operands);
    return status;
}
