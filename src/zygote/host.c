#include "zygote/host.h"

#include <dlfcn.h>
#include <malloc.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/utsname.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/signal.h"
#include "base/strv.h"
#include "base/text.h"
#include "observer/start.h"
#include "protocol/warden.h"
#include "sandbox/authority.h"
#include "zygote/accounts.h"
#include "zygote/arguments.h"
#include "zygote/ending.h"
#include "zygote/environ-readers.h"
#include "zygote/environ-trap.h"
#include "zygote/fork-check.h"
#include "zygote/huge-pages.h"
#include "zygote/misfits.h"
#include "zygote/per-launch.h"
#include "zygote/recorder.h"
#include "zygote/renewals.h"
#include "zygote/serve.h"
#include "zygote/spare.h"
#include "zygote/stack.h"
#include "zygote/twin.h"

/* What a preload does to the process that a direct run would keep, and that a plan would otherwise undo. */
typedef struct Legacy {
    char **set, **unset;
    uint64_t signals_ignored, signals_blocked;
} Legacy;

/* What the loads of this zygote and its ancestors have left. */
typedef struct Loaded {
    const RuntimeHooks *runtime;
    ForkCheck state;
    Legacy legacy;
    Dependencies dependencies;
    struct utsname system;
} Loaded;

StartFunction *host_next_start(void) {
    return (StartFunction *)dlsym(RTLD_NEXT, "__libc_start_main");
}

int host_leave_preload(void) {
    const char *others = strchr(env_get(environ, "LD_PRELOAD") ?: "", ':');
    return others ? setenv("LD_PRELOAD", others + 1, 1) : unsetenv("LD_PRELOAD");
}

static int report(uint16_t type, const ZygoteReport *body, int fd) {
    return message_send(ZYGOTE_CONTROL_FD, type, zygote_report_fields, body, &fd, fd >= 0);
}

_Noreturn void host_refuse(const char *cause) {
    (void)report(ZYGOTE_REFUSED, &(ZygoteReport){ .text = (char *)cause }, -1);
    _exit(EXIT_FAILURE);
}

bool host_is_zygote(char *const *environment) {
    const char *pid = env_get(environment, ZYGOTE_PID_VARIABLE);
    return pid && strtol(pid, NULL, 10) == getpid();
}

void host_construct(int argc, char **argv, char **envp) {
    Arguments arguments;
    Error error;

    Notes *notes = recorder_reopen();
    if (!notes)
        _exit(EXIT_FAILURE);
    notes->paused = true;
    /* execve() keeps a shared zygote's capabilities only by putting them into effect. */
    if ((notes->flags & NOTES_SHARED) &&
        (prctl(PR_CAP_AMBIENT, PR_CAP_AMBIENT_CLEAR_ALL, 0, 0, 0) < 0 || capabilities_use(0) < 0))
        _exit(EXIT_FAILURE);

    /* libc's constructor sets it. */
    if (environ)
        host_refuse(
            "another library is linked to start first (-z initfirst), so its work cannot be measured");
    stack_set_top(argv);
    if (twin_split(argv[0], envp, &arguments, &error) < 0)
        host_refuse(error.message);
    /* The loader holds these for the constructors that follow. */
    stack_replace((uintptr_t)envp, (uintptr_t)arguments.envp, sizeof(envp));
    stack_replace((uintptr_t)argv, (uintptr_t)arguments.argv, sizeof(argv));
    stack_replace((uintptr_t)argc, (uintptr_t)arguments.argc, sizeof(argc));
    stack_wipe();
    notes->paused = false;
}

bool host_begin(void) {
    Notes *notes = recorder_notes();
    if (!notes) {
        /* A zygote must not go on as the program. */
        if (host_is_zygote(environ))
            _exit(EXIT_FAILURE);
        return false;
    }

    notes->runtime_started = true;
    if (host_leave_preload() < 0 || unsetenv(ZYGOTE_PID_VARIABLE) < 0)
        _exit(EXIT_FAILURE);
    return true;
}

static int read_setup(ZygoteSetup *setup, Error *error) {
    record_done(zygote_setup_fields, setup);
    int r = notes_read_setup(ZYGOTE_NOTES_FD, setup, error);
    if (r < 0)
        return r;

    /* What the preload starts must neither speak for the zygote nor be short of descriptors. */
    r = check(close_range(ZYGOTE_CONTROL_FD, ZYGOTE_LAST_RESERVED_FD, CLOSE_RANGE_CLOEXEC));
    return r < 0 ? error_set_errno(error, r, "cannot mark the reserved descriptors") : 0;
}

static int load_entry(const RuntimeHooks *runtime, const char *name, Error *error) {
    recorder_begin_entry(name);
    stack_wipe();
    recorder_pause(false);
    return runtime->preload(name, error);
}

/* After each step of the load. */
static int check_step(const ZygoteSetup *setup, ForkCheck *state, const char *culprit, bool thorough,
                      Error *error) {
    /* What the preload has left in a buffer is its own write. */
    recorder_pause(false);
    (void)fflush(NULL);
    environ_readers_note(true);
    recorder_pause(true);
    recorder_notes()->n_checkpoints++;
    int r = fork_check_run(state, culprit, thorough, error);
    if (r >= 0)
        r = arguments_check(culprit, error);
    return r < 0 ? r : per_launch_check(recorder_notes(), setup->fork_aware, error);
}

static int preload(const ZygoteSetup *setup, Loaded *loaded, uint64_t *ret_usec, Error *error) {
    const RuntimeHooks *runtime = loaded->runtime;
    ForkCheck *state = &loaded->state;

    state->cwd = (FileId){};
    int r = check_step(setup, state, NOTES_START_UP, false, error);

    STRV_FOREACH(name, setup->preload) {
        if (r < 0)
            return r;
        (void)report(ZYGOTE_LOADING, &(ZygoteReport){ .text = *name }, -1);
        r = load_entry(runtime, *name, error);
        /* A module that took the zygote's arguments for its own may have failed for that reason. */
        r = r < 0 ? per_launch_check(recorder_notes(), setup->fork_aware, error) ?: r
                  : check_step(setup, state, *name, false, error);
    }
    if (r < 0)
        return r;

    *ret_usec = (runtime->load_usec ?: recorder_user_usec)();
    _cleanup_free_ char *all = strv_join(setup->preload, " or ");
    const char *culprit = all && *all ? all : "one of the program's libraries";
    recorder_begin_entry(culprit);
    recorder_pause(false);
    r = runtime->settle ? runtime->settle(error) : 0;
    return r < 0 ? r : check_step(setup, state, culprit, true, error);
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

/* A child zygote is observed from here on. Its parent's observer has long gone. */
static int observe_child_zygote(const Loaded *loaded, Error *error) {
    Notes *notes = recorder_reopen();
    Arguments arguments;

    if (!notes)
        return error_set(error, ENOMEM, "cannot map the notes");
    if ((notes->flags & NOTES_SHARED) && capabilities_use(0) < 0)
        return error_set(error, EPERM, "cannot lay down the capabilities");
    notes->runtime_started = true;
    int r = observer_start(error);
    if (r >= 0)
        r = twin_split(program_invocation_name, environ, &arguments, error);
    if (r < 0)
        return r;

    /* What the parent has kept differs too, so that a copy of it is found. */
    environ = arguments.envp;
    renewals_apply(arguments.argc, arguments.argv, arguments.envp);
    for (size_t i = 0; i < loaded->state.n_kept_files; i++)
        (void)lseek(loaded->state.kept_files[i].fd, loaded->state.kept_files[i].offset, SEEK_SET);
    return loaded->runtime->renew ? loaded->runtime->renew(error) : 0;
}

/* zygoted may want the load again with more of the caller's context, and then has no need of the twins. */
static void report_looks(void) {
    ZygoteReport body = {};

    if (notes_get_traits(recorder_notes(), &body.traits, NULL) >= 0)
        (void)report(ZYGOTE_LOOKED, &body, -1);
    record_done(traits_fields, &body.traits);
}

/* A mount causes no event, and neither does a change between a look and its watch. */
static const char *find_change(const Server *server, bool compares) {
    _cleanup_(message_done) Message answer = {};
    const Loaded *loaded = server->userdata;

    const char *path = watch_read(server->watch);
    if (path || !compares)
        return path;
    if (warden_ask(ZYGOTE_WARDEN_FD, WARDEN_CHECK, NULL, 0, &answer, NULL) < 0)
        return "what its sandbox was built from";
    return dependencies_find_changed(&loaded->dependencies, COMPARE_ALL);
}

static int get_ready(Host *host, Server *server, Loaded *loaded, Traits *traits, Error *error) {
    uint64_t load_usec = 0;
    int r = recorder_notes() ? 0 : observe_child_zygote(loaded, error);
    if (r < 0)
        return r;

    recorder_pause(true);
    environ_trap_set(environ);
    if (!loaded->dependencies.host_name)
        (void)uname(&loaded->system);
    r = read_setup(&host->setup, error);
    STRV_FOREACH(path, host->setup.watch)
        if (r >= 0 && dependencies_add_tree(&loaded->dependencies, *path) < 0)
            r = error_set_oom(error);
    if (r >= 0)
        r = preload(&host->setup, loaded, &load_usec, error);
    if (r < 0)
        return r;
    report_looks();
    r = twin_join(error) ?: recorder_finish(&loaded->dependencies, traits, error);
    if (r < 0)
        return r;
    if (find_legacy(&loaded->legacy, host->setup.environment) < 0)
        return error_set_oom(error);
    (void)close_range(ZYGOTE_CONTROL_FD + 1, ZYGOTE_WARDEN_FD - 1, 0);

    /* Spares receive descriptors by the hundred. Each program gets its caller's limit. */
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0)
        (void)setrlimit(RLIMIT_NOFILE, &(struct rlimit){ files.rlim_max, files.rlim_max });

    r = watch_new(&server->watch, error);
    if (r >= 0)
        r = dependencies_watch(&loaded->dependencies, loaded->state.kept_files, loaded->state.n_kept_files,
                               server->watch, error);
    if (r < 0)
        return r;
    const char *changed = find_change(server, true);

    ending_note_preload();
    if (loaded->runtime->try_exit && !host->setup.fast_exit)
        loaded->runtime->try_exit();
    /* Each page that is mapped costs time at every fork and every exit. */
    (void)malloc_trim(0);
    /* First, since a process that is not dumpable cannot read its own page map. */
    huge_pages_collapse();
    if (!host->setup.stays_visible && prctl(PR_SET_DUMPABLE, 0, 0, 0, 0) < 0)
        return error_set_errno(error, errno, "cannot stop being dumpable");
    server->prefault = prefault_new();
    /* Only a runtime that adopts a launch can find that it does not fit. */
    if (loaded->runtime->adopt)
        misfits_open();

    char name[16];
    (void)snprintf(name, sizeof(name), "zygote:%s", host->setup.name);
    (void)prctl(PR_SET_NAME, name, 0, 0, 0);

    r = report(ZYGOTE_READY, &(ZygoteReport){ (char *)changed, *traits, load_usec }, watch_fd(server->watch));
    return r < 0 ? error_set_errno(error, r, "cannot report what the preload looked at") : 0;
}

/* For what inotify cannot tell. The spare still has the zygote's view. */
static int check_current(const Loaded *loaded, Error *error) {
    struct utsname now;

    if (loaded->dependencies.host_name && (uname(&now) < 0 || !streq(now.nodename, loaded->system.nodename) ||
                                           !streq(now.domainname, loaded->system.domainname)))
        return error_set(error, ESTALE, "the host name has changed");

    for (size_t i = 0; i < loaded->state.n_kept_files; i++) {
        const KeptFile *file = &loaded->state.kept_files[i];
        if (!file_id_is(&(FileId){ file->device, file->inode }, file->path))
            return error_set(error, ESTALE, "%s is no longer the file that the preload keeps open",
                             file->path);
    }
    const char *path = dependencies_find_changed(&loaded->dependencies, COMPARE_UNWATCHED);
    if (path)
        return error_set(error, ESTALE, "%s has changed", path);
    return renewals_check_period(error) ?: accounts_check(loaded->dependencies.accounts, error);
}

/* A shared zygote has loaded outside the launch's sandbox. Only these keys can hide a file that every user
 * may read. */
static int check_view(Specialization *specialization, Error *error) {
    const Isolation *isolation = &specialization->plan->isolation;
    const Child *child = CONTAINER_OF(specialization, Child, specialization);

    if (!isolation->inaccessible_paths && !isolation->bind_paths && !isolation->private_tmp &&
        isolation->protect_home <= PROTECT_HOME_READ_ONLY && isolation->storage != STORAGE_NONE)
        return 0;
    const char *path = dependencies_find_changed(child->dependencies, COMPARE_VIEW);
    return path ? error_set(error, ENOTSUP, "the sandbox hides or replaces %s, which the preload has used",
                            path)
                : 0;
}

/* Returns in a child. */
static void serve(Host *host, Loaded *loaded) {
    const RuntimeHooks *runtime = loaded->runtime;
    Server server = {
        .control = ZYGOTE_CONTROL_FD, .listener = -1, .find_change = find_change, .userdata = loaded
    };
    Child *child = &host->child;
    Traits traits = {};
    Error error = {};
    int channel;

    int r = get_ready(host, &server, loaded, &traits, &error);
    if (r < 0) {
        recorder_abandon(&traits);
        (void)report(ZYGOTE_REFUSED, &(ZygoteReport){ error.message, traits }, -1);
        _exit(EXIT_FAILURE);
    }
    record_done(traits_fields, &traits);
    r = server_run(&server, &channel);
    if (r <= 0)
        _exit(r < 0 ? EXIT_FAILURE : EXIT_SUCCESS);

    *child = (Child){
        .specialization = { .is_confined = !host->setup.shared,
                            .warden = ZYGOTE_WARDEN_FD,
                            .check_view = check_view,
                            .kept_files = loaded->state.kept_files,
                            .n_kept_files = loaded->state.n_kept_files,
                            .channel = channel },
        .prefault = server.prefault,
        .dependencies = &loaded->dependencies,
    };
    r = stack_renew_random() ?: stack_renew_canary();
    spare_await_plan(child, runtime);
    if (r < 0) {
        child->specialization.declined = true;
        spare_fail(child, "random", r, NULL);
    }
    /* With the access that the load had. */
    if (host->setup.shared && capabilities_use(0) < 0)
        spare_fail(child, "check", -EPERM, NULL);
    r = check_current(loaded, &error);
    if (host->setup.shared && capabilities_use(UINT64_MAX) < 0)
        spare_fail(child, "check", -EPERM, NULL);
    if (r < 0) {
        child->specialization.stale = child->specialization.declined = true;
        spare_fail(child, "check", r, &error);
    }
    if (apply_legacy(&loaded->legacy, &child->plan) < 0)
        spare_fail(child, "environment", -ENOMEM, NULL);
    spare_specialize(child, runtime);
    close(child->specialization.channel);
    environ = child->specialization.envp;
    prefault_arm(child->prefault, child->plan.role == PLAN_ROLE_PROGRAM);
}

void host_run(Host *host, const RuntimeHooks *runtime) {
    Loaded loaded = { .runtime = runtime };

    /* A child zygote goes round again, and adds to what it has inherited. */
    do
        serve(host, &loaded);
    while (host->child.plan.role != PLAN_ROLE_PROGRAM);
    renewals_apply(host->child.specialization.argc, host->child.specialization.argv, environ);
    ending_begin(host->child.prefault);
}
