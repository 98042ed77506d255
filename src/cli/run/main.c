/* zygote-run: runs a command through zygoted, and behaves as that command would. Its own start-up is part of
 * every launch, so it uses libc alone. */

#include <fcntl.h>
#include <getopt.h>
#include <stdio.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/strv.h"
#include "base/text.h"
#include "cli/run/attach.h"
#include "protocol/notify.h"
#include "protocol/plan.h"

static const char help[] =
    "Usage: zygote-run [OPTIONS] [--] COMMAND [ARG...]\n"
    "\n"
    "Runs COMMAND confined, forked from a preloaded zygote where one fits.\n"
    "\n"
    "      --mode=auto           fork if a zygote is ready, else exec and warm one (default)\n"
    "      --mode=fork           wait for the zygote; fail if none can serve\n"
    "      --mode=exec           confine, but do not preload\n"
    "      --zygote=NAME         use this definition\n"
    "  -p, --property=KEY=VALUE  set a sandbox key; see zygote.sandbox(5)\n"
    "      --detach              print the pid and return; output goes to the journal\n"
    "      --explain             say how it was launched and confined, and what was refused\n"
    "      --dry-run             do all but run COMMAND: warms its zygote, checks its sandbox\n"
    "      --user                use the per-user instance\n"
    "      --fallback            stand in for a direct run, and be one if the service cannot be used\n"
    "  -h, --help                show this help\n"
    "      --version             show the version\n"
    "\n"
    "Exit status: COMMAND's; 125 if zygote-run fails, 126 if COMMAND cannot be\n"
    "executed, 127 if it is not found.\n";

typedef struct Options {
    bool explain, user, fallback;
} Options;

/* Nothing is buffered, and the kernel frees the rest. */
#define die(status, ...)                                                                                     \
    do {                                                                                                     \
        text_complain(__VA_ARGS__);                                                                          \
        _exit(status);                                                                                       \
    } while (0)

static void parse(int argc, char **argv, Options *options, RunRequest *request) {
    enum {
        MODE = 256,
        ZYGOTE,
        DETACH,
        EXPLAIN,
        DRY_RUN,
        USER,
        FALLBACK,
        VERSION
    };
    static const struct option table[] = {
        { "mode", required_argument, NULL, MODE },
        { "zygote", required_argument, NULL, ZYGOTE },
        { "property", required_argument, NULL, 'p' },
        { "detach", no_argument, NULL, DETACH },
        { "explain", no_argument, NULL, EXPLAIN },
        { "user", no_argument, NULL, USER },
        { "fallback", no_argument, NULL, FALLBACK },
        { "help", no_argument, NULL, 'h' },
        { "version", no_argument, NULL, VERSION },
        { "dry-run", no_argument, NULL, DRY_RUN },
        {},
    };

    for (int option, word = 1; (option = getopt_long(argc, argv, "+:hp:", table, NULL)) >= 0; word = optind) {
        if (option == 'h' || option == VERSION)
            _exit(dprintf(STDOUT_FILENO, "%s", option == 'h' ? help : "zygote-run " PROJECT_VERSION "\n") <
                  0);
        if (option == ':')
            die(EXIT_LAUNCH_FAILED, "%s needs a value", argv[word]);
        if (option == '?')
            die(EXIT_LAUNCH_FAILED, "unknown option %s; see zygote-run --help", argv[word]);
        if (option == 'p' && strv_add(&request->properties, optarg) < 0)
            die(EXIT_LAUNCH_FAILED, "out of memory");
        if (option == MODE && launch_mode_from_name(optarg) < 0)
            die(EXIT_LAUNCH_FAILED, "unknown mode \"%s\"; use auto, fork or exec", optarg);

        request->mode = option == MODE ? (uint32_t)launch_mode_from_name(optarg) : request->mode;
        request->zygote = option == ZYGOTE ? optarg : request->zygote;
        request->detach |= option == DETACH;
        request->dry_run |= option == DRY_RUN;
        options->explain |= option == EXPLAIN;
        options->user |= option == USER;
        options->fallback |= option == FALLBACK;
    }

    if (optind >= argc)
        die(EXIT_LAUNCH_FAILED, "no command was given; see zygote-run --help");
    if (options->fallback && request->properties)
        die(EXIT_LAUNCH_FAILED,
            "--fallback could run the command without what -p asks for, so they cannot be combined");
    request->argv = argv + optind;
    request->envp = environ;
    request->explain = options->explain;
    request->stands_in = options->fallback;
    request->relays_notify = !request->detach && notify_address();
}

static int status_for(int code) {
    return code == -ENOENT ? EXIT_NOT_FOUND : code == -ENOMEM ? EXIT_LAUNCH_FAILED : EXIT_CANNOT_EXECUTE;
}

static _Noreturn void run_directly(const Options *options, const RunRequest *request, const char *why) {
    if (request->properties || request->detach)
        die(EXIT_LAUNCH_FAILED, "%s requires the service: %s", request->properties ? "-p" : "--detach", why);
    if (options->explain)
        text_complain("run directly, and unconfined: %s", why);

    if (request->dry_run)
        _exit(EXIT_SUCCESS);
    execvp(request->argv[0], request->argv);
    int code = negative_errno();
    die(status_for(code), "%s: %s", request->argv[0], strerrordesc_np(-code));
}

static void add_fd(RunRequest *request, int *fds, int fd, int number) {
    request->fd_numbers[request->n_fds] = number;
    fds[request->n_fds++] = fd;
}

static void inherit_fds(RunRequest *request, int *fds) {
    int n_fds = request->detach ? 0 : fd_list(fds, RUN_FDS_MAX);
    /* Without /proc we are in some sandbox. zygoted will say so, or --fallback applies. */
    for (int fd = 0; n_fds == -ENOENT && fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) >= 0)
            add_fd(request, fds, fd, fd);
    if (n_fds < 0 && n_fds != -ENOENT)
        die(EXIT_LAUNCH_FAILED, "cannot pass on the open descriptors, of which there may be %d: %s",
            RUN_FDS_MAX, strerrordesc_np(-n_fds));

    for (int i = 0; i < n_fds; i++)
        if (fds[i] <= STDERR_FILENO || fcntl(fds[i], F_GETFD) == 0)
            add_fd(request, fds, fds[i], fds[i]);
    fd_reserve_standard();
}

/* Sockets that systemd has passed are for one pid, and under a session leader the program would have another.
 */
static bool has_passed_sockets(void) {
    return strtol(getenv("LISTEN_PID") ?: "", NULL, 10) == getpid();
}

static int attach_streams(Attachment *attachment, RunRequest *request, int *fds, Error *error) {
    request->on_terminal = isatty(STDIN_FILENO) || isatty(STDOUT_FILENO) || isatty(STDERR_FILENO);
    int r = streams_open(&attachment->streams, fds, request->n_fds, error);
    if (r < 0)
        return r;

    const Terminal *terminal = attachment->streams.terminal;
    request->job_control = terminal && !has_passed_sockets();
    if (terminal)
        add_fd(request, fds, terminal_program_fd(terminal), PLAN_FD_TERMINAL);
    if (request->job_control)
        add_fd(request, fds, terminal_leader_fd(terminal), PLAN_FD_LEADER);
    if (attachment->explanation)
        add_fd(request, fds, explanation_program_fd(attachment->explanation), PLAN_FD_REFUSALS);
    return 0;
}

static int send_request(Attachment *attachment, RunRequest *request, int *fds, Error *error) {
    /* It stays open, since the request may have to be sent again. */
    int cwd = open(".", O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (cwd < 0)
        return error_set_errno(error, errno, "cannot enter the working directory");

    run_request_inherit(request);
    int r = request->detach ? 0 : attach_streams(attachment, request, fds, error);
    add_fd(request, fds, cwd, PLAN_FD_CWD);
    if (r >= 0)
        r = run_client_send(&attachment->client, request, fds, error);
    explain_request(attachment->explanation);

    /* Only now, since a zygoted that does not read must not make us immune to signals. */
    return r < 0 ? r : attachment_hold_signals(attachment, error);
}

int main(int argc, char **argv) {
    int fds[MESSAGE_FDS_MAX];
    int32_t fd_numbers[MESSAGE_FDS_MAX];
    RunRequest request = { .fd_numbers = fd_numbers };
    Attachment attachment = { .request = &request, .notify_fd = -1 };
    uint64_t start_usec = clock_now();
    Options options = {};
    Error error;

    parse(argc, argv, &options, &request);
    if (streq_null(getenv("ZYGOTE_DISABLE"), "1"))
        run_directly(&options, &request, "ZYGOTE_DISABLE=1 is set");

    /* zygoted accepts the connection while we look for the command. */
    inherit_fds(&request, fds);
    if (run_client_connect(&attachment.client, options.user, &error) < 0) {
        if (options.fallback)
            run_directly(&options, &request, error.message);
        die(EXIT_LAUNCH_FAILED, "%s", error.message);
    }
    char **past_shims = NULL;
    int r = target_resolve_past_shims(&request.target, request.argv, environ, NULL, &past_shims, &error);
    request.argv = past_shims ?: request.argv;
    if (r < 0)
        die(status_for(r), "%s", error.message);
    if (options.explain && (r = explanation_new(start_usec, &attachment.explanation)) < 0)
        die(EXIT_LAUNCH_FAILED, "cannot prepare --explain: %s", strerrordesc_np(-r));
    if (send_request(&attachment, &request, fds, &error) < 0)
        die(EXIT_LAUNCH_FAILED, "%s", error.message);

    RunFailed failure = {};
    attachment_run(&attachment, &failure);
    attachment_release_signals(&attachment);
    if (failure.barred && options.fallback && attachment.program == 0)
        run_directly(&options, &request, failure.message ?: "");
    die((int)failure.status, "%s", failure.message ?: "out of memory");
}
