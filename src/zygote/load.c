#include "zygote/load.h"

#include <fcntl.h>
#include <sys/prctl.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "base/elf.h"
#include "base/fd.h"
#include "base/strv.h"
#include "observer/notes.h"
#include "observer/start.h"

static int inspect(const char *path, Elf *ret, Error *error) {
    struct stat status;
    _cleanup_close_ int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    if (fd < 0 || fstat(fd, &status) < 0)
        return error_set_errno(error, errno, "cannot read %s", path);
    if ((status.st_mode & (S_ISUID | S_ISGID)) || fgetxattr(fd, "security.capability", NULL, 0) > 0)
        return error_set(error, ENOEXEC, "%s is setuid or setgid, or has file capabilities", path);
    if (elf_inspect(fd, true, ret) < 0)
        return error_set(error, ENOEXEC, "%s is not an ELF program", path);
    return 0;
}

/* The loader only warns about an LD_PRELOAD that it cannot use, and the program would then run. */
static int check_runtime_takes_over(const char *program, char *const *environment, Error *error) {
    const char *preload = env_get(environment, "LD_PRELOAD") ?: "";
    _cleanup_free_ char *runtime = strndup(preload, strcspn(preload, ":"));
    if (!runtime)
        return error_set_oom(error);

    Elf program_elf = { .abi = "" }, runtime_elf = { .abi = "" };
    int r = inspect(program, &program_elf, error);
    if (r >= 0)
        r = inspect(runtime, &runtime_elf, error);
    if (r < 0)
        return r;
    if (!program_elf.uses_glibc_loader || !program_elf.calls_libc_start)
        return error_set(error, ENOEXEC, "%s does not start through glibc's shared library", program);
    if (!streq(program_elf.abi, runtime_elf.abi))
        return error_set(error, ENOEXEC, "unsupported ABI %s of %s", program_elf.abi, program);
    return 0;
}

static int load(const Plan *plan, Error *error) {
    _cleanup_strv_ char **command = NULL;

    Notes *notes = notes_map(ZYGOTE_NOTES_FD);
    if (!notes || strv_extend(&command, plan->argv) < 0)
        return error_set_oom(error);
    for (size_t i = strv_length(plan->argv); i < ZYGOTE_ARGUMENTS_COUNT; i++)
        if (strv_add(&command, "") < 0)
            return error_set_oom(error);

    int r = check_runtime_takes_over(plan->path, plan->envp, error);
    if (r >= 0 && prctl(PR_SET_DUMPABLE, 1, 0, 0, 0) < 0)
        r = error_set_errno(error, errno, "cannot let the observer trace the load");
    if (r >= 0)
        r = observer_start(error);
    if (r < 0)
        return r;

    notes->paused = false;
    execve(plan->path, command, plan->envp);
    notes->paused = true;
    return error_set_errno(error, errno, "cannot execute %s", plan->path);
}

_Noreturn void load_zygote(Child *child) {
    Error error;

    fd_close(child->specialization.channel);
    (void)load(&child->plan, &error);
    (void)message_send(ZYGOTE_CONTROL_FD, ZYGOTE_REFUSED, zygote_report_fields,
                       &(ZygoteReport){ .text = error.message }, NULL, 0);
    _exit(EXIT_FAILURE);
}
