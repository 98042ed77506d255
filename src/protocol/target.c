#include "protocol/target.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/openat2.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "base/elf.h"
#include "base/fd.h"
#include "base/strv.h"
#include "base/text.h"
#include "protocol/shim.h"

/* How much of a script's first line the kernel reads. */
#define SHEBANG_MAX 256
#define SCRIPT_INDEX_MAX 16

const Field target_fields[] = {
    FIELD_STRING(Target, file),     FIELD_STRING(Target, obstacle),  FIELD_STRING(Target, program),
    FIELD_STRING(Target, abi),      FIELD_PLAIN(Target, program_id), FIELD_PLAIN(Target, folder_id),
    FIELD_STRV(Target, prefix),     FIELD_BOOL(Target, through_env), FIELD_PLAIN(Target, script_index),
    FIELD_PLAIN(Target, script_id), FIELD_STRING(Target, cwd),       FIELD_END,
};

bool file_id_is(const FileId *id, const char *path) {
    struct stat status;
    return stat(path, &status) == 0 && status.st_dev == id->device && status.st_ino == id->inode;
}

typedef struct Lookup {
    int folder;
    bool is_for_other; /* so /proc/self is the wrong process, and its descriptors are none of that one's
                          business */
} Lookup;

static int open_path(const Lookup *lookup, const char *path, int flags) {
    struct open_how how = { .flags = (unsigned)(flags | O_CLOEXEC), .resolve = RESOLVE_NO_MAGICLINKS };
    return check(lookup->is_for_other ? syscall(SYS_openat2, lookup->folder, path, &how, sizeof(how))
                                      : openat(lookup->folder, path, flags | O_CLOEXEC));
}

static int stat_path(const Lookup *lookup, const char *path, struct stat *ret) {
    if (!lookup->is_for_other)
        return check(fstatat(lookup->folder, path, ret, 0));
    _cleanup_close_ int fd = open_path(lookup, path, O_PATH);
    return fd < 0 ? fd : check(fstat(fd, ret));
}

static int check_executable(const Lookup *lookup, const char *path) {
    struct stat status;
    int r = stat_path(lookup, path, &status);
    if (r < 0)
        return r;
    return S_ISREG(status.st_mode) ? check(faccessat(lookup->folder, path, X_OK, AT_EACCESS)) : -EACCES;
}

static int search(const Lookup *lookup, const char *command, char *const *envp, char **ret) {
    if (strchr(command, '/')) {
        int r = check_executable(lookup, command);
        return r < 0 ? r : text_replace(ret, command);
    }

    int result = -ENOENT;
    for (const char *entry = env_get(envp, "PATH") ?: "/bin:/usr/bin"; *command; entry++) {
        char path[PATH_MAX];
        int length = (int)strcspn(entry, ":");
        if (snprintf(path, sizeof(path), "%.*s%s%s", length, entry, length > 0 ? "/" : "", command) <
            PATH_MAX) {
            int r = check_executable(lookup, path);
            if (r >= 0)
                return text_replace(ret, path);
            if (r == -EACCES)
                result = r;
        }
        entry += length;
        if (!*entry)
            break;
    }
    return result;
}

static int obstruct(Target *target, const char *path, const char *why) {
    target->obstacle = text_format("%s %s", path, why);
    return target->obstacle ? 0 : -ENOMEM;
}

/* Splits the "#!" line as the kernel does: an interpreter, and all the rest as one argument. */
static int read_shebang(Target *target, int fd) {
    char line[SHEBANG_MAX + 1] = "";
    if (pread(fd, line, SHEBANG_MAX, 0) < 2 || !startswith(line, "#!") || !strchr(line, '\n'))
        return 0;

    char *end = strchr(line, '\n');
    while (end[-1] == ' ' || end[-1] == '\t')
        end--;
    *end = '\0';

    char *interpreter = line + 2 + strspn(line + 2, " \t");
    char *argument = interpreter + strcspn(interpreter, " \t");
    if (*argument) {
        *argument++ = '\0';
        argument += strspn(argument, " \t");
    }

    /* env's own options and assignments are left to env. */
    target->through_env = (streq(interpreter, "/usr/bin/env") || streq(interpreter, "/bin/env")) &&
                          *argument && *argument != '-' && !strchr(argument, '=');
    if ((!target->through_env && strv_add(&target->prefix, interpreter) < 0) ||
        (*argument && strv_add(&target->prefix, argument) < 0))
        return -ENOMEM;
    return strv_add(&target->prefix, target->file);
}

static int inspect_program(Target *target, int fd, const char *path) {
    struct stat status;
    Elf elf;
    if (fstat(fd, &status) < 0 || elf_inspect(fd, false, &elf) < 0)
        return obstruct(target, path, "is not an ELF program");
    target->program_id = (FileId){ status.st_dev, status.st_ino };

    if (path[0] != '/' && !target->cwd)
        return obstruct(target, path, "is relative to a folder that has no name");
    target->program =
        path[0] == '/' ? strdup(path) : text_format("%s/%s", target->cwd, startswith(path, "./") ?: path);
    if (!target->program || text_replace(&target->abi, elf.abi) < 0)
        return -ENOMEM;

    mode_t mode = status.st_mode;
    _cleanup_free_ char *folder =
        strndup(target->program, (size_t)(path_name(target->program) - target->program));
    if (folder && stat(folder, &status) == 0)
        target->folder_id = (FileId){ status.st_dev, status.st_ino };

    if (mode & (S_ISUID | S_ISGID))
        return obstruct(target, path, "is setuid or setgid, which has no effect under no_new_privs");
    if (fgetxattr(fd, "security.capability", NULL, 0) > 0)
        return obstruct(target, path, "has file capabilities, which have no effect under no_new_privs");
    if (!elf.uses_glibc_loader)
        return obstruct(target, path, "is statically linked, or not linked against glibc");
    return 0;
}

static int open_program(const Lookup *lookup, const char *path) {
    return open_path(lookup, path, O_RDONLY | O_NOCTTY | O_NONBLOCK);
}

static int inspect(Target *target, const Lookup *lookup, char *const *envp) {
    _cleanup_close_ int fd = open_program(lookup, target->file);
    if (fd < 0)
        return obstruct(target, target->file, "is not readable");

    int r = read_shebang(target, fd);
    if (r < 0 || !target->prefix)
        return r < 0 ? r : inspect_program(target, fd, target->file);

    /* The kernel, unlike env, searches no PATH. */
    _cleanup_free_ char *interpreter = NULL;
    r = search(lookup, target->prefix[0], target->through_env ? envp : STRV("PATH="), &interpreter);
    _cleanup_close_ int interpreter_fd = r < 0 ? -1 : open_program(lookup, interpreter);
    if (interpreter_fd < 0)
        return obstruct(target, target->prefix[0], "is missing, or cannot be read and executed");
    return inspect_program(target, interpreter_fd, interpreter);
}

static void find_script(Target *target, const Lookup *lookup, char *const *argv) {
    size_t first = target->prefix ? strv_length(target->prefix) - 1 : 1;

    for (size_t i = first; i < SCRIPT_INDEX_MAX; i++) {
        struct stat status;
        const char *word = target->prefix ? target->file : argv[i];
        if (!word)
            return;
        if (word[0] != '-' && stat_path(lookup, word, &status) == 0) {
            target->script_index = (uint32_t)i;
            target->script_id = (FileId){ status.st_dev, status.st_ino };
            return;
        }
    }
}

static int resolve(Target *target, Lookup lookup, char *const *argv, char *const *envp, const char *cwd,
                   Error *error) {
    _cleanup_close_ int opened = cwd ? open_path(&lookup, cwd, O_PATH | O_DIRECTORY) : -1;
    if (cwd && opened < 0)
        return error_set_errno(error, opened, "cannot enter the working directory %s", cwd);
    lookup.folder = cwd ? opened : AT_FDCWD;
    target->cwd = cwd ? strdup(cwd) : getcwd(NULL, 0);

    int r = search(&lookup, argv[0], envp, &target->file);
    if (r < 0) {
        r = error_set_errno(error, r, "%s%s", argv[0],
                            r == -ELOOP && lookup.is_for_other
                                ? " (a link in /proc is not followed for a bus or wire call)"
                                : "");
        if (error && r != -ENOMEM)
            error->name = r == -ENOENT ? "CommandNotFound" : "CannotExecute";
        return r;
    }

    if (inspect(target, &lookup, envp) < 0)
        return error_set_oom(error);
    find_script(target, &lookup, argv);
    return 0;
}

int target_resolve(Target *target, char *const *argv, char *const *envp, const char *cwd, Error *error) {
    return resolve(target, (Lookup){ AT_FDCWD, false }, argv, envp, cwd, error);
}

/* Leaves *ret alone unless the command begins with a shim. */
static int skip_shim(const Target *target, char *const *argv, char *const *envp, char ***ret) {
    _cleanup_free_ char *path = NULL;
    _cleanup_strv_ char **command = NULL;

    if (target->through_env && target->obstacle)
        (void)search(&(Lookup){ AT_FDCWD, false }, target->prefix[0], envp, &path);
    else if (target->prefix && streq(target->prefix[0], "/bin/sh"))
        path = target->file[0] == '/' ? strdup(target->file)
                                      : text_format("%s/%s", target->cwd ?: ".", target->file);

    _cleanup_free_ char *program = path && path[0] == '/' ? shim_read(path) : NULL;
    if (!program || program[0] != '/')
        return 0;
    if (strv_add(&command, program) < 0 || (target->through_env && strv_add(&command, target->file) < 0) ||
        strv_extend(&command, argv + 1) < 0)
        return -ENOMEM;
    strv_free(*ret);
    *ret = TAKE_PTR(command);
    return 1;
}

int target_resolve_past_shims(Target *target, char *const *argv, char *const *envp, const char *cwd,
                              char ***ret_argv, Error *error) {
    int r = target_resolve(target, argv, envp, cwd, error);

    /* One for a script, and one for its interpreter. */
    for (unsigned i = 0; r >= 0 && i < 2; i++) {
        r = skip_shim(target, *ret_argv ?: argv, envp, ret_argv);
        if (r <= 0)
            return r < 0 ? error_set_oom(error) : 0;
        record_done(target_fields, target);
        *target = (Target){};
        r = target_resolve(target, *ret_argv, envp, cwd, error);
    }
    return r;
}

int target_resolve_for_other(Target *target, char *const *argv, char *const *envp, const char *cwd,
                             Error *error) {
    return resolve(target, (Lookup){ AT_FDCWD, true }, argv, envp, cwd, error);
}

int target_command(const Target *target, char *const *argv, char ***ret) {
    _cleanup_strv_ char **command = NULL;
    if (strv_extend(&command, target->prefix) < 0 ||
        strv_extend(&command, target->prefix ? argv + 1 : argv) < 0)
        return -ENOMEM;
    *ret = TAKE_PTR(command);
    return 0;
}
