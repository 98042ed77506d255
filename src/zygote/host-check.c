#include "zygote/host-check.h"

#include <fcntl.h>
#include <sys/xattr.h>

#include "base/elf.h"
#include "base/fd.h"
#include "base/strv.h"
#include "base/walk.h"
#include "protocol/control.h"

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

/* A library's bare name is found on paths that are checked themselves. */
static int check_list(const char *list, const char *separators, bool has_names, Error *error) {
    if (!list || !*list)
        return 0;
    _cleanup_free_ char *copy = strdup(list);
    if (!copy)
        return error_set_oom(error);

    for (char *rest = copy, *entry; (entry = strsep(&rest, separators));) {
        /* An empty entry stands for the working directory. */
        int r = has_names && !strchr(entry, '/') ? 0 : path_check_trusted(*entry ? entry : ".", true, error);
        if (r < 0)
            return r;
    }
    return 0;
}

static int check_auditors(const char *list, Error *error) {
    _cleanup_free_ char *first = strndup(list, strcspn(list, ":"));
    if (!first)
        return error_set_oom(error);
    if (!strstr(first, ZYGOTE_GATE_NAME))
        return check_list(list, ":", true, error);

    /* The loader would go on without it. */
    Elf elf;
    int r = inspect(first, &elf, error);
    return r < 0 ? r : check_list(list + strlen(first), ":", true, error);
}

int host_check(Child *child, Error *error) {
    const Plan *plan = &child->plan;
    const char *preload = env_get(plan->envp, "LD_PRELOAD") ?: "";
    size_t length = strcspn(preload, ":");
    _cleanup_free_ char *runtime = strndup(preload, length);
    if (!runtime)
        return error_set_oom(error);

    Elf program_elf = { .abi = "" }, runtime_elf = { .abi = "" };
    int r = inspect(plan->path, &program_elf, error);
    if (r >= 0)
        r = inspect(runtime, &runtime_elf, error);
    if (r < 0)
        return r;
    if (!program_elf.uses_glibc_loader || !program_elf.calls_libc_start)
        return error_set(error, ENOEXEC, "%s does not start through glibc's shared library", plan->path);
    if (!streq(program_elf.abi, runtime_elf.abi))
        return error_set(error, ENOEXEC, "unsupported ABI %s of %s", program_elf.abi, plan->path);
    if (plan->role != PLAN_ROLE_PRIVILEGED_ZYGOTE)
        return 0;

    r = check_auditors(env_get(plan->envp, "LD_AUDIT") ?: "", error);
    if (r >= 0)
        r = path_check_trusted(plan->path, false, error);
    if (r >= 0)
        r = check_list(preload + length, ": ", true, error);
    return r < 0 ? r : check_list(env_get(plan->envp, "LD_LIBRARY_PATH"), ":;", false, error);
}
