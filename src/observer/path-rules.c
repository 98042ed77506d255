#include "observer/path-rules.h"

#include <fcntl.h>
#include <linux/openat2.h>
#include <stdio.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"
#include "observer/access.h"
#include "observer/guard.h"
#include "observer/kernel-files.h"
#include "observer/plain-path.h"
#include "observer/tracee.h"

/* The kernel's own limits for "#!". */
#define SHEBANG_SIZE 256
#define INTERPRETERS_MAX 5

/* Python's bytecode follows its source, and is rewritten by whoever runs that first. */
static bool is_bytecode(const char *path) {
    return strstr(path, "/__pycache__/") || endswith(path, "/__pycache__");
}

bool path_is_disposable(const Load *load, const char *path) {
    return is_bytecode(path) || scratch_contains(&load->scratch, path);
}

static bool is_guarded(const Load *load) {
    return load->flags & NOTES_GUARDED;
}

static int watch(Load *load, NoteKind kind, const char *path) {
    if (is_bytecode(path) || scratch_has_had(&load->scratch, path) || load_is_own_file(load, path))
        return 0;
    return load_note(load, kind, path);
}

/* An empty path fails without AT_EMPTY_PATH. */
static bool may_mean_cwd(const Thread *thread) {
    const char *name = thread->call->name;
    unsigned flags_argument = streq(name, "statx") ? 3 : streq(name, "fchownat") ? 5 : 4;

    return thread->call->class->fd && thread->call->class->rule != CALL_OPEN &&
           (thread_argument(thread, flags_argument) & AT_EMPTY_PATH);
}

/* If the file is missing, such a call fails in the same way in any directory. */
static bool only_looks(const Thread *thread) {
    const CallClass *class = thread->call->class;

    return thread->in_zygote && (class->rule == CALL_LOOK_AT_PATH ||
                                 (class->rule == CALL_OPEN && !streq(thread->call->name, "openat2") &&
                                  !(thread_argument(thread, class->detail) & (O_ACCMODE | O_CREAT))));
}

/* Returns 1 with the path, or 0 if the call has none and acts on its descriptor. */
static int read_path(Load *load, const Thread *thread, unsigned fd_argument, unsigned path_argument,
                     char path[static PATH_MAX]) {
    uint64_t address = thread_argument(thread, path_argument);
    int folder = fd_argument ? (int)thread_argument(thread, fd_argument) : AT_FDCWD;
    char given[PATH_MAX];
    bool uses_cwd;

    given[0] = '\0';
    int r = address ? tracee_read_string(thread->tid, address, given, sizeof(given)) : 0;
    if (r >= 0 && !given[0] && (folder != AT_FDCWD || !may_mean_cwd(thread)))
        return 0;
    if (r >= 0)
        r = tracee_resolve_path(thread->tid, folder, given, path, &uses_cwd);
    if (r < 0)
        return load_refuse(load, thread, "names a file that the observer cannot find", NULL);
    if (uses_cwd)
        load_note(load, NOTE_CWD, folder == AT_FDCWD && given[0] != '/' && only_looks(thread) ? given : "");
    return 1;
}

static int read_own_path(Load *load, Thread *thread) {
    return read_path(load, thread, thread->call->class->fd, thread->call->class->path, thread->path);
}

/* `needed` is of S_IRWXO. */
static void note_access(Load *load, const char *path, mode_t needed) {
    if (!(load->flags & NOTES_SHARED) || load_is_own_file(load, path) ||
        scratch_contains(&load->scratch, path) || (is_bytecode(path) && (needed & S_IWOTH)))
        return;

    /* The loader runs before the runtime can lay the capabilities down. */
    uint32_t found = access_compare(path, needed, !load->notes->runtime_started, load->public_folder);
    if (found != 0)
        load_note_number(load, NOTE_ATTRIBUTE, found);
}

/* Returns a GuardVerdict. */
static int apply_guard(Load *load, const Thread *thread, const char *path,
                       int (*guard)(const char *path, Error *error)) {
    if (!is_guarded(load) || load_is_own_file(load, path) || scratch_contains(&load->scratch, path))
        return GUARD_TRUSTED;

    int r = guard(path, &load->refusal);
    return r < 0 || (r == GUARD_MUST_FAIL && load->notes->forking) ? load_refuse_untrusted(load, thread) : r;
}

static int guard_way(Load *load, Thread *thread, int (*guard)(const char *path, Error *error)) {
    int r = apply_guard(load, thread, thread->path, guard);
    if (r == GUARD_MUST_FAIL)
        thread->expectation = EXPECT_FAILURE;
    return MIN(r, 0);
}

/* realpath() tries each name on the way, and the call fails for all but symlinks. */
static int guard_link(const char *path, Error *error) {
    struct stat status;

    int r = guard_check_way(path, error);
    return r < 0 && lstat(path, &status) == 0 && !S_ISLNK(status.st_mode) ? GUARD_MUST_FAIL : r;
}

int judge_look_at_path(Load *load, Thread *thread) {
    const char *path = thread->path;
    struct stat status;

    int r = read_own_path(load, thread);
    if (r < 0)
        return r;
    if (r == 0 ? load_find_stream(load, thread, thread_fd(thread)) >= 0
               : is_kernel_file(path) && stat(path, &status) == 0 && load_is_stream(load, &status))
        return thread->in_zygote ? load_note_caller(load, thread, NOTE_STREAM_TYPE) : 0;
    if (r == 0)
        return 0;
    if (is_kernel_file(path) && !strstr(path, "/.."))
        return judge_kernel_file(load, thread, path, false);

    if (streq(thread->call->name, "chdir"))
        r = guard_way(load, thread, guard_check_way);
    else if (startswith(thread->call->name, "readlink"))
        r = guard_way(load, thread, guard_link);
    if (r < 0)
        return r;

    /* For access(), R_OK, W_OK and X_OK are the same bits as those for others in a mode. */
    note_access(load, path,
                strstr(thread->call->name, "xattr") ? S_IROTH
                : streq(thread->call->name, "chdir")
                    ? S_IXOTH
                    : thread_argument(thread, thread->call->class->detail) & S_IRWXO);
    return watch(load, NOTE_FILE, path);
}

static bool can_change_folder_of(const char *path) {
    char folder[PATH_MAX];
    (void)snprintf(folder, sizeof(folder), "%.*s", (int)(path_name(path) - path), path);
    return eaccess(folder, W_OK | X_OK) == 0;
}

/* A call that is sure to fail has no effect, and is a look at the path. */
static int expect_failure(Load *load, Thread *thread) {
    thread->expectation = EXPECT_FAILURE;
    return is_kernel_file(thread->path) ? 0 : watch(load, NOTE_FILE, thread->path);
}

/* /dev/null, zero, full, random and urandom. */
static bool is_stateless_device(const struct stat *status) {
    unsigned number = minor(status->st_rdev);
    return S_ISCHR(status->st_mode) && major(status->st_rdev) == 1 &&
           (number == 3 || number == 5 || (number >= 7 && number <= 9));
}

/* `status` is NULL if the file does not exist. */
static int judge_open_to_write(Load *load, Thread *thread, uint64_t flags, uint64_t mode,
                               const struct stat *status) {
    const char *path = thread->path;
    bool is_exclusive = (flags & (O_CREAT | O_EXCL)) == (O_CREAT | O_EXCL);

    if (!status && scratch_is_temporary(flags, mode)) {
        thread->expectation = EXPECT_SCRATCH_FILE;
        return apply_guard(load, thread, path, guard_check_new_name);
    }
    /* Else someone could put a symlink there between our look and the call. */
    int r = apply_guard(load, thread, path, guard_check_name);
    if (r >= 0)
        r = apply_guard(load, thread, path, guard_check_file);
    if (r < 0)
        return r;
    if (r != GUARD_TRUSTED)
        return load_refuse(load, thread, "writes through the link", path);

    if (status ? is_exclusive || S_ISDIR(status->st_mode) || eaccess(path, W_OK) < 0
               : !(flags & O_CREAT) || !can_change_folder_of(path))
        return expect_failure(load, thread);
    if (path_is_disposable(load, path))
        return 0;
    if (is_kernel_file(path) || is_exclusive || (flags & O_TRUNC) || (!status && !(flags & O_APPEND)))
        return load_refuse(load, thread, "writes to", path);

    /* Opening is harmless, and a write is judged when it comes. But a new file would have the wrong owner. */
    load_note_number(load, NOTE_ATTRIBUTE, ATTRIBUTE_USER | (status ? 0 : ATTRIBUTE_UMASK | ATTRIBUTE_GROUP));
    if (!status && (load->flags & NOTES_SHARED))
        return load_refuse(load, thread, "creates", path);
    return watch(load, (flags & O_APPEND) && (flags & O_ACCMODE) == O_WRONLY ? NOTE_APPENDED : NOTE_FILE,
                 path);
}

static int judge_open_to_read(Load *load, Thread *thread, const struct stat *status) {
    const char *path = thread->path;

    thread->expectation = EXPECT_ANY_FILE;
    if (is_kernel_file(path))
        return 0;
    if (status && S_ISDIR(status->st_mode)) {
        thread->expectation = EXPECT_FOLDER;
        return apply_guard(load, thread, path, guard_check_passage) ?: watch(load, NOTE_FILE, path);
    }

    int r = apply_guard(load, thread, path, guard_check_file);
    if (r < 0)
        return r;
    thread->expectation = r == GUARD_TRUSTED ? EXPECT_TRUSTED_FILE : EXPECT_FAILURE;
    return watch(load, NOTE_FILE, path);
}

static int read_open_flags(Load *load, const Thread *thread, struct open_how *ret) {
    unsigned argument = thread->call->class->detail;

    *ret = (struct open_how){ (uint32_t)thread_argument(thread, argument),
                              thread_argument(thread, argument + 1) };
    if (streq(thread->call->name, "openat2") &&
        (tracee_read(thread->tid, thread_argument(thread, argument), ret, sizeof(*ret)) < 0 ||
         (ret->resolve & RESOLVE_IN_ROOT)))
        return load_refuse(load, thread, "names a file that the observer cannot find", NULL);
    return 0;
}

int judge_open(Load *load, Thread *thread) {
    const char *path = thread->path;
    struct open_how how;
    struct stat found;

    int r = read_open_flags(load, thread, &how);
    if (r >= 0)
        r = read_own_path(load, thread);
    if (r <= 0)
        return r;

    bool writes = (how.flags & O_ACCMODE) != O_RDONLY || (how.flags & (O_CREAT | O_TRUNC));
    if (!is_own_kernel_file(load, thread, path))
        note_access(load, path, how.flags & O_PATH ? 0 : S_IROTH | (writes ? S_IWOTH : 0));

    if ((how.flags & O_TMPFILE) == O_TMPFILE)
        return apply_guard(load, thread, path, guard_check_shared_folder) ?: watch(load, NOTE_FILE, path);
    if (how.flags & O_PATH)
        return is_kernel_file(path) && !strstr(path, "/..") ? judge_kernel_file(load, thread, path, false)
                                    : guard_way(load, thread, guard_check_way) ?: watch(load, NOTE_FILE, path);

    const struct stat *status = stat(path, &found) == 0 ? &found : NULL;
    if (status && load_is_stream(load, status))
        return load_refuse(load, thread, "opens a standard stream", NULL);
    if (status && is_stateless_device(status))
        return startswith(path, "/dev/") && !strchr(path + strlen("/dev/"), '/')
                   ? 0
                   : apply_guard(load, thread, path, guard_check_name) ?: watch(load, NOTE_FILE, path);
    /* A zygote has no terminal, and a launch that has one goes by exec. */
    if (streq(path, "/dev/tty")) {
        thread->expectation = EXPECT_FAILURE;
        return load_note(load, NOTE_TERMINAL, "/dev/tty");
    }
    /* Opening a FIFO or a device can have an effect by itself. */
    if (status && !S_ISREG(status->st_mode) && !S_ISDIR(status->st_mode))
        return !is_guarded(load) && eaccess(path, writes ? W_OK : R_OK) < 0
                   ? expect_failure(load, thread)
                   : load_refuse(load, thread, "opens", path);

    return writes ? judge_open_to_write(load, thread, how.flags, how.mode, status)
                  : judge_open_to_read(load, thread, status);
}

int judge_opened(Load *load, const Thread *thread, int fd) {
    char path[PATH_MAX];
    struct stat status;

    if (thread->expectation == EXPECT_SCRATCH_FILE)
        return scratch_add(&load->scratch, thread->path) < 0 ? error_set_oom(&load->refusal) : 0;

    /* The path may have led elsewhere than it seemed to, as /etc/mtab does. */
    int has_name = tracee_fd_path(thread->tid, fd, path);
    if (has_name < 0 || tracee_stat_fd(thread->tid, fd, &status) < 0)
        return load_refuse(load, thread, "opens a file that the observer cannot find", NULL);
    if (thread->expectation == EXPECT_FOLDER && !S_ISDIR(status.st_mode))
        return load_refuse(load, thread, "opens a folder that is replaced during the call:", thread->path);
    if (has_name && is_kernel_file(path))
        return judge_kernel_file(load, thread, path, true);
    if (!is_guarded(load) || thread->expectation == EXPECT_FOLDER ||
        (has_name && load_is_own_file(load, path)) || scratch_contains(&load->scratch, thread->path))
        return has_name && is_kernel_file(thread->path) ? watch(load, NOTE_FILE, path) : 0;

    /* Its own descriptors, opened again, are all that a load can reach without a trusted path. */
    char own[32];
    (void)snprintf(own, sizeof(own), "/proc/%d/fd/", (int)thread->tid);
    const char *number = startswith(thread->path, own);
    if (!has_name && number && !number[strspn(number, TEXT_DIGITS)])
        return 0;
    /* A file without a name may lie in a folder that is closed to us, so that its path was not checked. */
    if (thread->expectation != EXPECT_TRUSTED_FILE || !has_name || guard_check_object(&status) < 0) {
        error_format(&load->refusal, EPERM, false,
                     "%s can be changed by a user other than root, so a privileged zygote will not load it",
                     thread->path);
        return load_refuse_untrusted(load, thread);
    }
    return 0;
}

/* The kernel opens the interpreter of a script without a system call of the thread's. */
static bool read_interpreter(const char *script, char ret[static SHEBANG_SIZE]) {
    char line[SHEBANG_SIZE] = "";
    struct stat status;

    if (stat(script, &status) < 0 || !S_ISREG(status.st_mode))
        return false;
    _cleanup_close_ int fd = plain_path_open(AT_FDCWD, script, O_RDONLY | O_NOCTTY | O_NONBLOCK);
    if (fd < 0 || read(fd, line, sizeof(line) - 1) < 0 || !startswith(line, "#!"))
        return false;

    const char *word = line + 2 + strspn(line + 2, " \t");
    (void)snprintf(ret, SHEBANG_SIZE, "%.*s", (int)strcspn(word, " \t\n"), word);
    return *ret;
}

/* Without the mark, only an environment of nothing but the locale is surely the preload's own. */
static bool inherits_environment(const Load *load, const Thread *thread) {
    uint64_t vector = thread_argument(thread, thread->call->class->detail), entry;
    char start[sizeof(ZYGOTE_PARTIAL_VARIABLE "=")];

    for (; vector != 0; vector += thread->word_size) {
        if (tracee_read_word(thread->tid, vector, thread->word_size, &entry) < 0)
            return true;
        if (entry == 0)
            break;
        int r = tracee_read_string(thread->tid, entry, start, sizeof(start));
        start[r < 0 && r != -ENAMETOOLONG ? 0 : sizeof(start) - 1] = '\0';
        if (load->flags & NOTES_WHOLE_ENVIRONMENT ? !startswith(start, "LC_") && !startswith(start, "LANG")
                                                  : streq(start, ZYGOTE_PARTIAL_VARIABLE "="))
            return true;
    }
    return false;
}

int judge_execute(Load *load, Thread *thread) {
    char path[PATH_MAX], interpreter[SHEBANG_SIZE];
    bool uses_cwd;

    if (thread->in_zygote && !load->may_execute)
        return load_refuse(load, thread, "replaces the program", NULL);
    /* What a program reads of its environment cannot be seen. */
    if (!thread->in_zygote && inherits_environment(load, thread))
        load_note(load, NOTE_ALL_VARIABLES, "");

    int r = read_own_path(load, thread);
    if (r == 0 && tracee_fd_path(thread->tid, thread_fd(thread), thread->path) <= 0)
        return load_refuse(load, thread, "runs a program that has no name", NULL);
    if (r < 0)
        return r;

    memcpy(path, thread->path, strlen(thread->path) + 1);
    for (unsigned i = 0; i < INTERPRETERS_MAX; i++) {
        r = apply_guard(load, thread, path, guard_check_file);
        if (r < 0)
            return r;
        if (r == GUARD_MUST_FAIL)
            thread->expectation = EXPECT_FAILURE;
        note_access(load, path, S_IXOTH);
        watch(load, NOTE_FILE, path);

        if (!read_interpreter(path, interpreter))
            break;
        if (tracee_resolve_path(thread->tid, AT_FDCWD, interpreter, path, &uses_cwd) < 0)
            return load_refuse(load, thread, "names a file that the observer cannot find", NULL);
        if (uses_cwd)
            load_note(load, NOTE_CWD, "");
    }
    return 0;
}

typedef struct Execution {
    Load *load;
    const Thread *thread;
} Execution;

static int judge_mapped_file(const char *path, void *userdata) {
    const Execution *execution = userdata;

    int r = apply_guard(execution->load, execution->thread, path, guard_check_file);
    if (r == GUARD_MUST_FAIL)
        return load_refuse(execution->load, execution->thread, "runs a program that has no name", NULL);
    return r < 0 ? r : watch(execution->load, NOTE_FILE, path);
}

int judge_executed(Load *load, const Thread *thread) {
    if (!tracee_program_has_name(thread->tid))
        return load_refuse(load, thread, "runs a program that has no name", NULL);

    load->refusal = (Error){};
    int r = tracee_visit_mapped_files(thread->tid, judge_mapped_file, &(Execution){ load, thread });
    if (r < 0 && !load->refusal.message[0])
        return load_refuse(load, thread, "runs a program that the observer cannot inspect:", thread->path);
    return r;
}

int judge_list(Load *load, Thread *thread) {
    const char *path = thread->path;

    int r = tracee_fd_path(thread->tid, thread_fd(thread), thread->path);
    if (r <= 0)
        return r == -ENOENT ? 0
                            : load_refuse(load, thread, "lists a folder that the observer cannot find", NULL);
    if (streq(path, "/proc"))
        return load_refuse(load, thread, "lists the processes in", path);
    if (is_kernel_file(path))
        return 0;

    r = apply_guard(load, thread, path, guard_check_folder);
    return r < 0
               ? r
               : watch(load, thread->in_zygote && load->notes->searching ? NOTE_SEARCHED : NOTE_LISTED, path);
}

/* For rename(), whose other path is its argument `detail`. */
static int judge_destination(Load *load, const Thread *thread) {
    const CallClass *class = thread->call->class;
    char path[PATH_MAX];

    int r = read_path(load, thread, class->fd ? class->detail - 1 : 0, class->detail, path);
    if (r <= 0)
        return r;
    return is_bytecode(path) ? apply_guard(load, thread, path, guard_check_name)
                             : load_refuse(load, thread, "writes to", path);
}

/* sem_open() gives a temporary file a second name, which is then just as temporary. */
static bool links_scratch_file(Load *load, const Thread *thread) {
    char source[PATH_MAX];
    bool is_at = streq(thread->call->name, "linkat");

    return (is_at || streq(thread->call->name, "link")) &&
           read_path(load, thread, is_at, 1 + is_at, source) > 0 && scratch_contains(&load->scratch, source);
}

int judge_change(Load *load, Thread *thread) {
    const CallClass *class = thread->call->class;
    const char *path = thread->path;
    struct stat status;

    int r = read_own_path(load, thread);
    if (r == 0)
        r = tracee_fd_path(thread->tid, thread_fd(thread), thread->path) > 0;
    if (r <= 0)
        return r;
    /* mkdir() takes a name with slashes after it. */
    for (size_t length = strlen(path); length > 1 && path[length - 1] == '/';)
        thread->path[--length] = '\0';
    note_access(load, path, S_IWOTH);

    /* Should someone else create it just now, unlink() would only remove their file. */
    bool exists = lstat(path, &status) == 0, is_unlink = class->rule == CALL_REMOVE_NAME && !class->detail;
    if (!exists && links_scratch_file(load, thread)) {
        thread->expectation = EXPECT_SCRATCH_FILE;
        return apply_guard(load, thread, path, guard_check_new_name);
    }
    r = apply_guard(load, thread, path, is_unlink && !exists ? guard_check_new_name : guard_check_name);
    if (r < 0)
        return r;

    if (class->rule == CALL_MAKE_NAME ? exists || !can_change_folder_of(path) : !exists)
        return expect_failure(load, thread);
    if (!path_is_disposable(load, path))
        return load_refuse(load, thread, class->action, path);
    return class->detail ? judge_destination(load, thread) : 0;
}
