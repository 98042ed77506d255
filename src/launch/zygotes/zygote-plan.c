#include "launch/zygotes/zygote-plan.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/elf.h"
#include "base/fd.h"
#include "base/strv.h"
#include "base/text.h"
#include "base/walk.h"

#define OUTPUT_SIZE_MAX ((off_t)16 * 1024 * 1024)

static char *module_path(const ZygoteRecipe *recipe, const char *name) {
    bool foreign = !streq(recipe->profile->abi, elf_own_abi());
    return text_format("%s/zygote-%s%s%s.so", recipe->vendor_folder, name, foreign ? "-" : "",
                       foreign ? recipe->profile->abi : "");
}

static char *runtime_path(const ZygoteRecipe *recipe) {
    return module_path(recipe, recipe->definition->runtime->module);
}

static int put_first(Plan *plan, const char *variable, const char *entry) {
    const char *others = env_get(plan->envp, variable);
    _cleanup_free_ char *list = entry ? text_format("%s%s%s", entry, others ? ":" : "", others ?: "") : NULL;
    return list ? env_set(&plan->envp, variable, list) : -ENOMEM;
}

/* An audit module leaves libraries little static TLS. That is why the zygote that serves has none. */
static int plan_trial(const ZygoteRecipe *recipe, Plan *plan) {
    _cleanup_free_ char *gate = module_path(recipe, "gate");
    int r = put_first(plan, "LD_AUDIT", gate);
    return r < 0 ? r : put_first(plan, "GLIBC_TUNABLES", "glibc.rtld.optional_static_tls=32768");
}

static int plan_command(const ZygoteRecipe *recipe, const ProcessInfo *process, Plan *plan) {
    const Profile *profile = recipe->profile;
    const char *argument = recipe->definition->runtime->start_script ? ZYGOTE_SCRIPT_PATH : "--help";

    /* A native program never gets to see its argument, unless the runtime was kept from loading after all. */
    if (text_replace(&plan->path, profile->program) < 0 || strv_add(&plan->argv, profile->program) < 0 ||
        strv_extend(&plan->argv, profile->options) < 0 || strv_add(&plan->argv, argument) < 0 ||
        strv_extend(&plan->command, plan->argv) < 0 || strv_extend(&plan->envp, profile->environment) < 0)
        return -ENOMEM;
    if (recipe->definition->parent)
        return 0;

    env_unset(plan->envp, ZYGOTE_PID_VARIABLE);
    _cleanup_free_ char *runtime = runtime_path(recipe);
    if (put_first(plan, "LD_PRELOAD", runtime) < 0 || (recipe->on_trial && plan_trial(recipe, plan) < 0))
        return -ENOMEM;
    return strv_addf(&plan->envp, ZYGOTE_PID_VARIABLE "=%d", (int)process->pid);
}

static int make_plan(const ZygoteRecipe *recipe, const ProcessInfo *process, Plan *plan) {
    const Profile *profile = recipe->profile;

    plan->role = profile->privileged ? PLAN_ROLE_PRIVILEGED_ZYGOTE : PLAN_ROLE_USER_ZYGOTE;
    plan->context = profile->privileged ? *recipe->keeper_context : profile->context;
    plan->no_shell = true;
    plan->context.umask = 022;
    plan->context.signals_blocked = plan->context.signals_ignored = 0;
    Limit *limits = plan->context.limits;
    limits[RLIMIT_STACK].soft = MIN(profile->context.limits[RLIMIT_STACK].soft, limits[RLIMIT_STACK].hard);
    limits[RLIMIT_NOFILE].soft = limits[RLIMIT_NOFILE].hard;

    plan->n_fds = ZYGOTE_LAST_RESERVED_FD + 1;
    plan->fd_numbers = calloc(plan->n_fds, sizeof(*plan->fd_numbers));
    if (!plan->fd_numbers || text_replace(&plan->cwd, profile->cwd ?: "/") < 0 ||
        text_replace(&plan->cgroup, process->cgroup) < 0 ||
        (!profile->privileged && record_copy(identity_fields, &profile->identity, &plan->identity) < 0))
        return -ENOMEM;
    for (size_t i = 0; i < plan->n_fds; i++)
        plan->fd_numbers[i] = (int32_t)i;
    return plan_command(recipe, process, plan);
}

/* A file rather than a pipe, so that nobody has to drain it; sealed, so that it cannot grow without end. */
int zygote_open_output(void) {
    _cleanup_close_ int fd = memfd_create("zygote-output", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    if (fd < 0 || ftruncate(fd, OUTPUT_SIZE_MAX) < 0 || fcntl(fd, F_ADD_SEALS, F_SEAL_GROW | F_SEAL_SEAL) < 0)
        return negative_errno();
    return TAKE_FD(fd);
}

static int open_script(const char *text) {
    _cleanup_close_ int fd = memfd_create("zygote-script", MFD_CLOEXEC);
    int r = fd < 0 ? negative_errno() : fd_write_all(fd, text, strlen(text));
    return r < 0 ? r : TAKE_FD(fd);
}

int zygote_send_setup(const ZygoteRecipe *recipe, Channel *control) {
    const Definition *definition = recipe->definition;
    struct timespec now;
    clock_gettime(CLOCK_REALTIME_COARSE, &now);

    /* A child zygote has its ancestors' code in it, and may outlast their watch. */
    _cleanup_strv_ char **watch = NULL;
    const Definition *each = definition;
    do
        if (strv_extend(&watch, each->watch) < 0)
            return -ENOMEM;
    while ((each = each->parent_definition));

    ZygoteSetup setup = {
        .name = definition->name,
        .script = strv_length(definition->programs) == 1 && definition->programs[0][0] == '/'
                      ? definition->programs[0]
                      : NULL,
        .preload = definition->preload,
        .watch = watch,
        .fast_exit = definition->fast_exit,
        .environment = recipe->profile->environment,
        .since_nsec = timespec_nsec(now),
    };
    return channel_send(control, ZYGOTE_SETUP, zygote_setup_fields, &setup, NULL, 0);
}

int zygote_send_plan(const ZygoteRecipe *recipe, Spare *spare, int control_fd, int output_fd,
                     const SpareHandler *handler, void *userdata) {
    _cleanup_(plan_done) Plan plan = {};

    _cleanup_close_ int null = open("/dev/null", O_RDONLY | O_CLOEXEC);
    if (null < 0)
        return negative_errno();
    _cleanup_close_ int script = open_script(recipe->definition->runtime->start_script ?: "");
    int r = script < 0 ? script : make_plan(recipe, process_info(spare_process(spare)), &plan);
    if (r < 0)
        return r;

    int fds[ZYGOTE_LAST_RESERVED_FD + 1];
    for (size_t i = 0; i < ELEMENTSOF(fds); i++)
        fds[i] = null;
    fds[STDOUT_FILENO] = fds[STDERR_FILENO] = output_fd;
    fds[ZYGOTE_CONTROL_FD] = control_fd;
    fds[ZYGOTE_SCRIPT_FD] = script;
    return spare_send_plan(spare, &plan, fds, handler, userdata);
}

static int check_runtime(const ZygoteRecipe *recipe, Error *error) {
    const char *folder = recipe->vendor_folder;
    if (strpbrk(folder, ": "))
        return error_set(error, EINVAL,
                         "LD_PRELOAD cannot name a runtime in %s, a path with a space or colon", folder);
    if (streq(recipe->profile->abi, elf_own_abi()))
        return 0;

    _cleanup_free_ char *runtime = runtime_path(recipe);
    if (runtime && access(runtime, F_OK) < 0)
        return error_set(error, ENOEXEC, "unsupported ABI %s: there is no %s", recipe->profile->abi, runtime);
    return 0;
}

/* A preload may write there, and would follow a symlink that an app has planted. */
static int check_folders(const Profile *profile, Error *error) {
    const char *home = profile->privileged ? env_get(profile->environment, "HOME") : NULL;
    int r = home ? path_check_trusted(home, true, error) : 0;
    if (r >= 0 && profile->privileged && profile->cwd)
        r = path_check_trusted(profile->cwd, true, error);
    return r < 0 ? error_set(error, r, "the preload looks at HOME or the working directory, and %s",
                             error->message)
                 : 0;
}

int zygote_recipe_check(const ZygoteRecipe *recipe, Error *error) {
    int r = check_runtime(recipe, error);
    return r < 0 ? r : check_folders(recipe->profile, error);
}
