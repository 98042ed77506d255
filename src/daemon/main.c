#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/closer.h"
#include "base/fd.h"
#include "base/log.h"
#include "base/text.h"
#include "daemon/daemon.h"

#define EXIT_USAGE 2

static const char help[] =
    "Usage: zygoted [--user]\n"
    "       zygoted --standalone=DIR [--config-dir=DIR] [--cgroup=PATH | --session]\n"
    "\n"
    "Forks confined programs from preloaded zygotes, and manages apps.\n"
    "\n"
    "      --user             be the per-user instance\n"
    "      --standalone=DIR   run without systemd, with sockets and state in DIR\n"
    "      --config-dir=DIR   read DIR in place of /etc/zygote\n"
    "      --cgroup=PATH      make cgroups below this cgroup v2 folder\n"
    "      --session          be the instance of `zygotectl run-session`\n"
    "      --log-level=LEVEL  log up to this syslog level: err, warning, info, debug...\n"
    "  -h, --help             show this help\n"
    "      --version          show the version\n";

/* libsystemd closes the descriptors of bus messages itself, and has no hook for that. This takes the place of
 * libc's function in the whole process. */
_public_ int close(int fd) {
    if (gettid() == getpid())
        closer_close_blamed(fd);
    else
        fd_close(fd);
    return 0;
}

/* Returns an exit status, or -1 to go on. */
static int parse(int argc, char **argv, DaemonOptions *options) {
    enum {
        USER = 256,
        STANDALONE,
        CONFIG_DIR,
        CGROUP,
        SESSION,
        LOG_LEVEL,
        VERSION
    };
    static const struct option table[] = {
        { "user", no_argument, NULL, USER },
        { "standalone", required_argument, NULL, STANDALONE },
        { "config-dir", required_argument, NULL, CONFIG_DIR },
        { "cgroup", required_argument, NULL, CGROUP },
        { "session", no_argument, NULL, SESSION },
        { "log-level", required_argument, NULL, LOG_LEVEL },
        { "help", no_argument, NULL, 'h' },
        { "version", no_argument, NULL, VERSION },
        {},
    };

    for (int option; (option = getopt_long(argc, argv, "h", table, NULL)) >= 0;)
        switch (option) {
        case USER:
            options->per_user = true;
            break;
        case STANDALONE:
            options->standalone_folder = optarg;
            break;
        case CONFIG_DIR:
            options->config_folder = optarg;
            break;
        case CGROUP:
            options->cgroup = optarg;
            break;
        case SESSION:
            options->session = true;
            break;
        case LOG_LEVEL:
            if (log_level_from_name(optarg) < 0) {
                text_complain("unknown log level \"%s\"; use err, warning, notice, info or debug", optarg);
                return EXIT_USAGE;
            }
            log_set_level(log_level_from_name(optarg));
            break;
        case 'h':
        case VERSION:
            return fputs(option == 'h' ? help : "zygoted " PROJECT_VERSION "\n", stdout) < 0;
        default:
            return EXIT_USAGE;
        }

    if (optind < argc)
        text_complain("unexpected argument \"%s\"; see zygoted --help", argv[optind]);
    else if (options->standalone_folder && options->per_user)
        text_complain("--user and --standalone cannot be combined");
    else if (!options->standalone_folder && options->cgroup)
        text_complain("--cgroup needs --standalone");
    else if (options->session && (!options->standalone_folder || options->cgroup))
        text_complain("--session needs --standalone, and uses no --cgroup");
    else
        return -1;
    return EXIT_USAGE;
}

int main(int argc, char **argv) {
    DaemonOptions options = {};
    int r = parse(argc, argv, &options);
    if (r >= 0)
        return r;

    /* Each program costs a pidfd, and each attached one a connection. */
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0)
        (void)setrlimit(RLIMIT_NOFILE, &(struct rlimit){ files.rlim_max, files.rlim_max });
    (void)signal(SIGPIPE, SIG_IGN);
    (void)signal(SIGCHLD, SIG_DFL);
    umask(022);
    closer_install();
    if (!options.standalone_folder && getenv("JOURNAL_STREAM"))
        log_set_target(LOG_TARGET_JOURNAL);

    _cleanup_(daemon_freep) Daemon *daemon = NULL;
    Error error;
    r = daemon_new(&options, &daemon, &error);
    if (r >= 0)
        r = daemon_run(daemon, &error);
    if (r < 0)
        log_error("%s", error.message);
    return r < 0 ? EXIT_FAILURE : r;
}
