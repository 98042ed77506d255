/* What execvp() would make of a command. This is worked out with the caller's access to files, so mostly in
 * the caller's own process. It only steers the choice of a zygote: a false one gains no authority. */
#pragma once

#include <sys/stat.h>

#include "base/error.h"
#include "protocol/record.h"

typedef struct FileId {
    uint64_t device, inode;
} FileId;

typedef struct Target {
    char *file; /* what execve() is given */

    /* Why no zygote can stand in for execve(). With it, what follows may be unset. */
    char *obstacle;

    char *program; /* absolute: the file itself, or the script's interpreter */
    char *abi;
    FileId program_id, folder_id; /* the folder tells one venv from another */
    char **prefix;                /* for a script: the words that take the place of argv[0] */
    bool through_env;             /* the script names its interpreter by way of env(1) */
    /* Which word of the command, once the prefix is in place, is the first to name a file; 0 for none. */
    uint32_t script_index;
    FileId script_id;
    char *cwd; /* NULL if it has no name */
} Target;

extern const Field target_fields[];

/* `cwd` is absolute, or NULL for this process's own. -ENOENT if there is no such command; another errno if it
 * cannot be executed. The target starts zeroed, and needs record_done() even after a failure. */
int target_resolve(Target *target, char *const *argv, char *const *envp, const char *cwd, Error *error);
/* The same, but a shim counts as the program that it runs, also as the interpreter that env finds. Otherwise
 * that program would be run confined, where it cannot be forked. Sets *ret_argv if the command has changed.
 */
int target_resolve_past_shims(Target *target, char *const *argv, char *const *envp, const char *cwd,
                              char ***ret_argv, Error *error);
/* As target_resolve(), on behalf of another process. It follows no link such as /proc/self/fd/3. */
int target_resolve_for_other(Target *target, char *const *argv, char *const *envp, const char *cwd,
                             Error *error);

/* The arguments as the program itself gets them. */
int target_command(const Target *target, char *const *argv, char ***ret);

/* Whether `path`, with symlinks followed, is that file. */
bool file_id_is(const FileId *id, const char *path);
