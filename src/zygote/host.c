#include "zygote/host.h"

#include <dlfcn.h>
#include <malloc.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/signal.h"
#include "base/strv.h"
#include "base/text.h"
#include "zygote/audit.h"
#include "zygote/ending.h"
#include "zygote/recorder.h"
#include "zygote/serve.h"
#include "zygote/spare.h"

/* What a preload does to the process that a direct run would keep, and that a plan would otherwise undo. */
typedef struct Legacy {
    char **set, **unset;
    uint64_t signals_ignored, signals_blocked;
} Legacy;

StartFunction *host_next_start(void) {
    return (StartFunction *)dlsym(RTLD_NEXT, "__libc_start_main");
}

/* Takes out what zygoted put in front. */
static int drop_first_entry(const char *variable) {
    const char *list = env_get(environ, variable) ?: "", *others = strchr(list, ':');
    return others ? setenv(variable, others + 1, 1) : unsetenv(variable);
}

bool host_begin(void) {
    const char *host = env_get(environ, ZYGOTE_PID_VARIABLE);
    if (!host || strtol(host, NULL, 10) != getpid()) {
        recorder_enable(false);
        return false;
    }
    recorder_note_libraries();

    if (drop_first_entry("LD_PRELOAD") < 0 ||
        (strstr(env_get(environ, "LD_AUDIT") ?: "", ZYGOTE_GATE_NAME) && drop_first_entry("LD_AUDIT") < 0) ||
        unsetenv(ZYGOTE_PID_VARIABLE) < 0)
        _exit(EXIT_FAILURE);
    return true;
}

static int report(uint16_t type, const char *text, int fd) {
    ZygoteReport body = { .text = (char *)text };
    int r = type == ZYGOTE_LOADING ? 0 : recorder_get_traits(&body.traits, NULL);
    if (r >= 0 || type == ZYGOTE_REFUSED)
        r = message_send(ZYGOTE_CONTROL_FD, type, zygote_report_fields, &body, &fd, fd >= 0);
    record_done(traits_fields, &body.traits);
    return r;
}

static int receive_setup(ZygoteSetup *setup, Error *error) {
    _cleanup_(message_done) Message message = {};
    record_done(zygote_setup_fields, setup);

    int r = message_receive(&message, ZYGOTE_CONTROL_FD, MESSAGE_SIZE_MAX, 0);
    if (r >= 0)
        r = r > 0 && message.header.type == ZYGOTE_SETUP
                ? message_decode(&message, zygote_setup_fields, setup)
                : -EBADMSG;
    if (r < 0)
        return error_set_errno(error, r, "cannot read the set-up");

    /* What the preload starts must neither speak for the zygote nor be short of descriptors. */
    return check(close_range(ZYGOTE_CONTROL_FD, ZYGOTE_LAST_RESERVED_FD, CLOSE_RANGE_CLOEXEC));
}

static int preload(const ZygoteSetup *setup, Audit *audit, Error *error) {
    recorder_enable(false);
    audit->cwd = (FileId){};
    int r = audit_run(audit, "the program's own start-up", false, error);

    STRV_FOREACH(name, setup->preload) {
        if (r < 0)
            return r;
        (void)report(ZYGOTE_LOADING, *name, -1);
        recorder_enable(true);
        r = audit->runtime->preload(*name, error);
        recorder_enable(false);
        if (r >= 0)
            r = audit_run(audit, *name, false, error);
    }
    if (r >= 0 && audit->runtime->settle)
        r = audit->runtime->settle(error);
    if (r < 0)
        return r;

    recorder_enable(true);
    recorder_note_libraries();
    recorder_enable(false);
    _cleanup_free_ char *all = strv_join(setup->preload, " or ");
    return audit_run(audit, all && *all ? all : "one of the program's libraries", true, error);
}

static int find_legacy(Legacy *legacy, char *const *first_environment) {
    STRV_FOREACH(entry, environ)
        if (!strv_contains(first_environment, *entry) && env_put(&legacy->set, *entry) < 0)
            return -ENOMEM;
    STRV_FOREACH(entry, first_environment)
        if (!env_get(environ, *entry) && strv_add(&legacy->unset, *entry) < 0)
            return -ENOMEM;

    signals_read(&legacy->signals_ignored, &legacy->signals_blocked);
    return 0;
}

static int apply_legacy(const Legacy *legacy, Plan *plan) {
    plan->context.signals_ignored |= legacy->signals_ignored;
    plan->context.signals_blocked |= legacy->signals_blocked;
    STRV_FOREACH(entry, legacy->unset)
        env_unset(plan->envp, *entry);
    STRV_FOREACH(entry, legacy->set)
        if (env_put(&plan->envp, *entry) < 0)
            return -ENOMEM;
    return 0;
}

static int get_ready(Host *host, Server *server, Audit *audit, Legacy *legacy, Error *error) {
    int r = receive_setup(&host->setup, error);
    if (r >= 0)
        r = preload(&host->setup, audit, error);
    if (r < 0)
        return r;
    if (find_legacy(legacy, host->setup.environment) < 0)
        return error_set_oom(error);
    (void)close_range(ZYGOTE_CONTROL_FD + 1, ZYGOTE_LAST_RESERVED_FD, 0);

    r = watch_new(host->setup.since_nsec, &server->watch, error);
    if (r >= 0)
        r = recorder_add_watches(server->watch, error);
    STRV_FOREACH(path, host->setup.watch)
        if (r >= 0)
            r = watch_add(server->watch, *path, WATCH_TREE, error);
    if (r >= 0)
        r = specialize_guard(error);
    if (r < 0)
        return r;

    ending_note_preload();
    /* Each page that is mapped costs time at every fork and every exit. */
    (void)malloc_trim(0);
    server->prefault = prefault_new();

    char name[16];
    (void)snprintf(name, sizeof(name), "zygote:%s", host->setup.name);
    (void)prctl(PR_SET_NAME, name, 0, 0, 0);

    r = report(ZYGOTE_READY, watch_read(server->watch), watch_fd(server->watch));
    return r < 0 ? error_set_errno(error, r, "cannot report what the preload looked at") : 0;
}

/* Returns in a child. */
static void serve(Host *host, const RuntimeHooks *runtime, Audit *audit, Legacy *legacy) {
    Server server = { .runtime = runtime, .control = ZYGOTE_CONTROL_FD, .listener = -1 };
    Child *child = &host->child;
    Error error = {};
    int channel;

    if (get_ready(host, &server, audit, legacy, &error) < 0) {
        (void)report(ZYGOTE_REFUSED, error.message, -1);
        _exit(EXIT_FAILURE);
    }
    int r = server_run(&server, &channel);
    if (r <= 0)
        _exit(r < 0 ? EXIT_FAILURE : EXIT_SUCCESS);

    *child = (Child){
        .specialization = { .kept_files = audit->kept_files,
                            .n_kept_files = audit->n_kept_files,
                            .channel = channel },
        .prefault = server.prefault,
    };
    spare_await_plan(child, runtime);
    if (apply_legacy(legacy, &child->plan) < 0)
        spare_fail(child, "environment", -ENOMEM, NULL);
    spare_specialize(child, runtime);
    close(child->specialization.channel);
    environ = child->specialization.envp;
    prefault_arm(child->prefault, child->plan.role == PLAN_ROLE_PROGRAM);
}

void host_run(Host *host, const RuntimeHooks *runtime) {
    Audit audit = { .runtime = runtime };
    Legacy legacy = {};

    /* A child zygote goes round again, and adds to what it has inherited. */
    do
        serve(host, runtime, &audit, &legacy);
    while (host->child.plan.role != PLAN_ROLE_PROGRAM);
}
