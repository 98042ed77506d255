#include "zygote/fork-check.h"

#include <dirent.h>
#include <limits.h>
#include <stdio.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/proc.h"
#include "protocol/control.h"
#include "zygote/recorder.h"

#define FDS_MAX 512

static bool is_alive(pid_t thread) {
    char path[64];
    _cleanup_free_ char *text = NULL;
    uint64_t flags;

    (void)snprintf(path, sizeof(path), "/proc/self/task/%d/stat", (int)thread);
    return file_read(AT_FDCWD, path, 4096, &text, NULL) >= 0 &&
           file_stat_column(text, STAT_FLAGS, &flags) >= 0 && !(flags & PF_EXITING);
}

static bool has_other_threads(void) {
    DIR *tasks = opendir("/proc/self/task");
    bool found = !tasks;

    /* A thread that was just joined can still be listed while the kernel takes it down. */
    for (const struct dirent *entry; tasks && !found && (entry = readdir(tasks));) {
        pid_t thread = (pid_t)strtol(entry->d_name, NULL, 10);
        found = thread > 0 && thread != getpid() && is_alive(thread);
    }
    if (tasks)
        closedir(tasks);
    return found;
}

static int count_fds(void) {
    int fds[FDS_MAX];
    return fd_list(fds, ELEMENTSOF(fds));
}

/* Some libraries, OpenBLAS for one, stop their threads in a fork handler. Only a fork shows what is left.
 * Without a thread, no handler runs. */
static int try_fork(const char *culprit, Error *error) {
    struct sigaction inherited;
    (void)sigaction(SIGCHLD, &(struct sigaction){ .sa_handler = SIG_DFL }, &inherited);

    int n_fds = count_fds(), status = 0;
    const bool has_threads = has_other_threads();
    /* The handlers are the preload's code. */
    recorder_notes()->forking = true;
    recorder_pause(false);
    int pid = check(has_threads ? fork() : _Fork());
    if (pid == 0)
        _exit(has_other_threads() || count_fds() > n_fds);
    recorder_pause(true);
    /* With both calls that a zygote needs for its children, since its policy may refuse either. */
    if (pid > 0 && (TEMP_FAILURE_RETRY(waitid(P_PID, (id_t)pid, &(siginfo_t){}, WEXITED | WNOWAIT)) < 0 ||
                    TEMP_FAILURE_RETRY(waitpid(pid, &status, 0)) < 0))
        pid = negative_errno();
    recorder_notes()->forking = false;
    (void)sigaction(SIGCHLD, &inherited, NULL);

    if (pid < 0)
        return error_set_errno(error, pid, "cannot fork and wait for the child");
    if (has_other_threads())
        return error_set(error, EBUSY, "%s leaves a thread running, which a fork would lose", culprit);
    if (status != 0)
        return error_set(error, EBUSY,
                         "%s has a fork handler that starts a thread, opens a descriptor or crashes",
                         culprit);
    return 0;
}

static bool holds_lock(int fd) {
    char path[64];
    _cleanup_free_ char *text = NULL;

    (void)snprintf(path, sizeof(path), "/proc/self/fdinfo/%d", fd);
    return file_read(AT_FDCWD, path, SIZE_MAX, &text, NULL) < 0 || file_field(text, "lock:");
}

static int keep_file(ForkCheck *state, int fd, const char *culprit, Error *error) {
    char path[PATH_MAX];
    struct stat status;
    int flags = fcntl(fd, F_GETFL);
    if (flags < 0 || fstat(fd, &status) < 0 || fd_describe(fd, path, sizeof(path)) < 0)
        return error_set_errno(error, errno, "cannot inspect descriptor %d, which %s keeps open", fd,
                               culprit);

    if (S_ISSOCK(status.st_mode))
        return error_set(error, EBUSY, "%s keeps a socket or connection open, which forks would share",
                         culprit);
    if (path[0] != '/' || S_ISFIFO(status.st_mode) || status.st_nlink == 0 || startswith(path, "/proc/"))
        return error_set(error, EBUSY, "%s keeps %s open, which forks would share", culprit, path);
    if (S_ISREG(status.st_mode) && (flags & O_ACCMODE) != O_RDONLY && !(flags & O_APPEND))
        return error_set(error, EBUSY, "%s keeps %s open for writing, and forks would overwrite each other",
                         culprit, path);
    if (holds_lock(fd))
        return error_set(error, EBUSY, "%s keeps a lock on %s, which forks would share", culprit, path);
    /* Other devices keep state that opening them again would lose. */
    if (!S_ISREG(status.st_mode) && !S_ISDIR(status.st_mode) && !streq(path, "/dev/null") &&
        !streq(path, "/dev/urandom") && !streq(path, "/dev/random") && !streq(path, "/dev/zero"))
        return error_set(error, EBUSY, "%s keeps the device %s open, which forks would share", culprit, path);

    KeptFile *files = reallocarray(state->kept_files, state->n_kept_files + 1, sizeof(*files));
    if (!files)
        return error_set_oom(error);
    state->kept_files = files;
    files[state->n_kept_files] = (KeptFile){
        .fd = fd,
        .flags = flags,
        .fd_flags = fcntl(fd, F_GETFD),
        .offset = MAX(lseek(fd, 0, SEEK_CUR), 0),
        .at_end = (flags & O_APPEND) && S_ISREG(status.st_mode) && lseek(fd, 0, SEEK_CUR) == status.st_size,
        .device = status.st_dev,
        .inode = status.st_ino,
        .path = strdup(path),
    };
    return files[state->n_kept_files++].path ? 0 : error_set_oom(error);
}

static int check_descriptors(ForkCheck *state, const char *culprit, Error *error) {
    while (state->n_kept_files > 0)
        free(state->kept_files[--state->n_kept_files].path);

    int fds[FDS_MAX];
    int n_fds = fd_list(fds, ELEMENTSOF(fds));
    if (n_fds < 0)
        return error_set_errno(error, n_fds, "cannot list the descriptors that %s keeps open", culprit);

    for (int i = 0; i < n_fds; i++) {
        int r = fds[i] > ZYGOTE_LAST_RESERVED_FD ? keep_file(state, fds[i], culprit, error) : 0;
        if (r < 0)
            return r;
    }
    return 0;
}

/* A line at a time, since twins must allocate alike, and their maps differ in length. */
static int has_shared_memory(const char *path) {
    char line[PATH_MAX + 128];
    bool is_notes = false, found = false;

    FILE *maps = fopen(path, "re");
    if (!maps)
        return negative_errno();
    while (!found && fgets(line, sizeof(line), maps)) {
        /* In smaps, lines that begin with a name follow the line of each mapping. */
        if (line[strspn(line, "0123456789abcdef")] == '-')
            is_notes = strstr(line, " /memfd:" NOTES_NAME " ");
        found = !is_notes && (strstr(line, " rw-s ") || strstr(line, " rwxs ") || strstr(line, " sh mr "));
    }
    int r = ferror(maps) ? -EIO : found;
    (void)fclose(maps);
    return r;
}

static int check_memory_and_timers(const char *culprit, bool thorough, Error *error) {
    /* Only the slower file has the flag "sh", of a mapping that mprotect() could make writable. */
    const char *path = thorough ? "/proc/self/smaps" : "/proc/self/maps";
    int r = has_shared_memory(path);
    if (r < 0)
        return error_set_errno(error, r, "cannot read %s", path);
    if (r > 0)
        return error_set(error, EBUSY, "%s keeps shared memory mapped for writing, which forks would share",
                         culprit);

    for (int which = ITIMER_REAL; which <= ITIMER_PROF; which++) {
        struct itimerval timer;
        if (getitimer(which, &timer) == 0 && timerisset(&timer.it_value))
            return error_set(error, EBUSY, "%s leaves a timer running, which a fork would lose", culprit);
    }
    return 0;
}

static int check_context(ForkCheck *state, const char *culprit, Error *error) {
    struct stat status = {};
    (void)stat(".", &status);
    mode_t mask = umask(0);
    umask(mask);

    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++) {
        struct stat stream = {};
        (void)fstat(fd, &stream);
        if (state->cwd.inode != 0 &&
            (stream.st_dev != state->streams[fd].device || stream.st_ino != state->streams[fd].inode))
            return error_set(error, EBUSY,
                             "%s closes or replaces the standard streams, which belong to each launch",
                             culprit);
        state->streams[fd] = (FileId){ stream.st_dev, stream.st_ino };
    }
    if (state->cwd.inode != 0 && (!file_id_is(&state->cwd, ".") || mask != state->umask))
        return error_set(error, EBUSY,
                         "%s changes the working directory or the umask, which belong to each launch",
                         culprit);
    state->cwd = (FileId){ status.st_dev, status.st_ino };
    state->umask = mask;
    return 0;
}

int fork_check_run(ForkCheck *state, const char *culprit, bool thorough, Error *error) {
    int r = check_context(state, culprit, error);
    if (r < 0)
        return r;

    /* stdout and stderr are one memory file, from which zygoted quotes. */
    if (lseek(STDERR_FILENO, 0, SEEK_CUR) != 0)
        return error_set(error, EBUSY, "%s prints while it loads, and forks would not", culprit);

    siginfo_t info;
    if (waitid(P_ALL, 0, &info, WEXITED | WNOHANG | WNOWAIT | __WALL) == 0)
        return error_set(error, EBUSY, "%s leaves a child process behind, which forks would not have",
                         culprit);

    r = check_descriptors(state, culprit, error);
    if (r >= 0)
        r = check_memory_and_timers(culprit, thorough, error);
    return r >= 0 && (thorough || has_other_threads()) ? try_fork(culprit, error) : r;
}
