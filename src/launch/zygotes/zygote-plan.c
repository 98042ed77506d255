#include "launch/zygotes/zygote-plan.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/elf.h"
#include "base/fd.h"
#include "base/proc.h"
#include "base/strv.h"
#include "base/text.h"
#include "observer/notes.h"

#define OUTPUT_SIZE_MAX ((off_t)16 * 1024 * 1024)

static char *runtime_path(const ZygoteRecipe *recipe) {
    bool foreign = !streq(recipe->profile->abi, elf_own_abi());
    return text_format("%s/zygote-%s%s%s.so", recipe->libexec_folder, recipe->definition->runtime->module,
                       foreign ? "-" : "", foreign ? recipe->profile->abi : "");
}

static int plan_command(const ZygoteRecipe *recipe, Plan *plan) {
    const Profile *profile = recipe->profile;
    const char *argument = recipe->definition->runtime->start_script ? ZYGOTE_SCRIPT_PATH : "--help";

    /* A native program never gets to see its argument, unless the runtime was kept from loading after all. */
    if (text_replace(&plan->path, profile->program) < 0 || strv_add(&plan->command, profile->program) < 0 ||
        strv_extend(&plan->command, profile->options) < 0 || strv_add(&plan->command, argument) < 0 ||
        strv_extend(&plan->envp, profile->environment) < 0)
        return -ENOMEM;
    return 0;
}

/* A zygote without a parent is executed, with the runtime as the first library to preload. */
static int add_runtime(const ZygoteRecipe *recipe, pid_t pid, Plan *plan) {
    _cleanup_free_ char *runtime = runtime_path(recipe);
    const char *others = env_get(recipe->profile->environment, "LD_PRELOAD");

    env_unset(plan->envp, "LD_PRELOAD");
    env_unset(plan->envp, ZYGOTE_PID_VARIABLE);
    if (!runtime ||
        strv_addf(&plan->envp, "LD_PRELOAD=%s%s%s", runtime, others ? ":" : "", others ?: "") < 0 ||
        strv_addf(&plan->envp, ZYGOTE_PID_VARIABLE "=%d", (int)pid) < 0)
        return -ENOMEM;
    return 0;
}

static int plan_confinement(const ZygoteRecipe *recipe, Plan *plan) {
    const Profile *profile = recipe->profile;

    if (profile->shared) {
        plan->role = PLAN_ROLE_SHARED_ZYGOTE;
        plan->identity = (Identity){ GUARD_UID, GUARD_UID };
        return 0;
    }

    const Plan confined = {
        .role = PLAN_ROLE_CONFINED_ZYGOTE,
        .is_roots = profile->owner == 0,
        .identity = profile->identity,
        .capabilities = profile->enclosure.capabilities,
        .isolation = profile->enclosure.isolation,
        .filter = recipe->filter->instructions,
        .n_filter = recipe->filter->n_instructions,
        .filter_logs = profile->enclosure.logs_only,
        .filter_allows_mounts = recipe->filter->allows_mounts,
        .filter_by_prctl = recipe->filter_by_prctl,
    };
    return record_copy(plan_fields, &confined, plan);
}

static int make_plan(const ZygoteRecipe *recipe, const Spare *spare, Plan *plan) {
    const Profile *profile = recipe->profile;

    int r = plan_confinement(recipe, plan);
    if (r < 0)
        return r;
    plan->context = profile->context;

    plan->n_fds = ZYGOTE_LAST_RESERVED_FD + 1;
    plan->fd_numbers = calloc(plan->n_fds, sizeof(*plan->fd_numbers));
    if (!plan->fd_numbers || text_replace(&plan->cwd, profile->cwd ?: "/") < 0 ||
        text_replace(&plan->cgroup, spare_first_cgroup(spare)) < 0)
        return -ENOMEM;
    for (size_t i = 0; i < plan->n_fds; i++)
        plan->fd_numbers[i] = (int32_t)i;

    r = plan_command(recipe, plan);
    if (r >= 0)
        r = strv_extend(&plan->argv, plan->command);
    return r < 0 || recipe->definition->parent ? r
                                               : add_runtime(recipe, process_pid(spare_process(spare)), plan);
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

/* It is at its end. Unlike /dev/null, it is not something that the preload could have opened itself. */
static int open_input(void) {
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return negative_errno();
    close(ends[1]);
    return ends[0];
}

static int open_notes(const ZygoteRecipe *recipe) {
    const Profile *profile = recipe->profile;
    const Definition *definition = recipe->definition;

    ZygoteSetup setup = {
        .name = definition->name,
        .script = profile->program_name,
        .preload = definition->preload,
        .watch = definition->watch,
        .fast_exit = definition->fast_exit,
        .environment = profile->environment,
        .fork_aware = (char **)recipe->fork_aware,
        .cache = definition->cache,
        .stays_visible = geteuid() != 0 && proc_hides_processes(),
        .shared = profile->shared,
    };
    return notes_create(
        (profile_uid(profile) == 0 ? NOTES_GUARDED : 0) | (profile->shared ? NOTES_SHARED : 0) |
            (env_get(profile->environment, ZYGOTE_PARTIAL_VARIABLE) ? 0 : NOTES_WHOLE_ENVIRONMENT),
        &setup);
}

int zygote_send_plan(const ZygoteRecipe *recipe, Spare *spare, int control_fd, int output_fd,
                     const SpareHandler *handler, void *userdata) {
    _cleanup_(plan_done) Plan plan = {};

    _cleanup_close_ int null = open("/dev/null", O_RDONLY | O_CLOEXEC);
    if (null < 0)
        return negative_errno();
    _cleanup_close_ int script = open_script(recipe->definition->runtime->start_script ?: "");
    _cleanup_close_ int input = open_input(), notes = open_notes(recipe);
    int r = MIN(script, MIN(input, notes));
    if (r >= 0)
        r = make_plan(recipe, spare, &plan);
    if (r < 0)
        return r;

    int fds[ZYGOTE_LAST_RESERVED_FD + 1];
    for (size_t i = 0; i < ELEMENTSOF(fds); i++)
        fds[i] = null;
    fds[STDIN_FILENO] = input;
    fds[STDOUT_FILENO] = fds[STDERR_FILENO] = output_fd;
    fds[ZYGOTE_CONTROL_FD] = control_fd;
    fds[ZYGOTE_SCRIPT_FD] = script;
    fds[ZYGOTE_NOTES_FD] = notes;
    return spare_send_plan(spare, &plan, fds, handler, userdata);
}

int zygote_recipe_check(const ZygoteRecipe *recipe, Error *error) {
    const char *folder = recipe->libexec_folder;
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
