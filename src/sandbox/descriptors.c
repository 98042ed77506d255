/* The program's descriptors: the plan's at their numbers, the preload's opened anew, and no other. */
#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fd.h"
#include "sandbox/steps.h"

int *specialization_fd(const Specialization *s, int number) {
    for (size_t i = 0; i < s->plan->n_fds; i++)
        if (s->plan->fd_numbers[i] == number)
            return &s->fds[i];
    return NULL;
}

/* A standard stream that the plan leaves out must read as closed, so those numbers are never ours either. */
static bool is_programs_number(const Specialization *s, int fd) {
    return fd <= STDERR_FILENO || specialization_fd(s, fd);
}

/* Leaves the old number open, to be overwritten or swept up. `*lowest` saves the next call from searching
 * the same numbers again. */
static int move_aside(const Specialization *s, int *fd, int *lowest) {
    if (*fd < 0 || !is_programs_number(s, *fd))
        return 0;

    for (;;) {
        int copy = fcntl(*fd, F_DUPFD_CLOEXEC, *lowest);
        if (copy < 0)
            return negative_errno();
        *lowest = copy + 1;
        if (!is_programs_number(s, copy)) {
            *fd = copy;
            return 0;
        }
        close(copy);
    }
}

static int place_all(Specialization *s) {
    const int32_t *numbers = s->plan->fd_numbers;
    int lowest = STDERR_FILENO + 1;

    int r = move_aside(s, &s->channel, &lowest);
    for (size_t i = 0; r >= 0 && i < s->plan->n_fds; i++)
        if (s->fds[i] != numbers[i] && numbers[i] != PLAN_FD_CWD)
            r = move_aside(s, &s->fds[i], &lowest);

    for (size_t i = 0; r >= 0 && i < s->plan->n_fds; i++)
        if (numbers[i] >= 0)
            r = check(s->fds[i] == numbers[i] ? fcntl(numbers[i], F_SETFD, 0)
                                              : dup3(s->fds[i], numbers[i], 0));
    return r;
}

static int close_the_rest(Specialization *s) {
    _cleanup_free_ int *keep = calloc(s->plan->n_fds + s->n_kept_files + 1, sizeof(*keep));
    if (!keep)
        return -ENOMEM;

    size_t n_keep = 0;
    keep[n_keep++] = s->channel;
    for (size_t i = 0; i < s->n_kept_files; i++)
        keep[n_keep++] = s->kept_files[i].fd;
    for (size_t i = 0; i < s->plan->n_fds; i++) {
        if (s->plan->fd_numbers[i] < PLAN_FD_CWD) {
            keep[n_keep++] = s->fds[i];
        } else {
            keep[n_keep++] = s->plan->fd_numbers[i];
            s->fds[i] = -1;
        }
    }
    return fd_close_others(keep, n_keep);
}

int step_descriptors(Specialization *s, Error *error) {
    for (size_t i = 0; i < s->n_kept_files; i++) {
        const KeptFile *file = &s->kept_files[i];
        if (is_programs_number(s, file->fd))
            return decline(s,
                           error_set(error, EBUSY, "the caller's descriptor %d is where the preload keeps %s",
                                     file->fd, file->path));
    }

    int r = place_all(s);
    if (r < 0)
        return error_set_errno(error, r, "cannot put the descriptors in place");
    r = close_the_rest(s);
    if (r < 0)
        return error_set_errno(error, r, "cannot close the zygote's descriptors");
    return 0;
}

static int reopen(const KeptFile *file, Error *error) {
    /* The path may name a FIFO by now, which must not hold the spare up. */
    int flags = file->flags & ~(O_CREAT | O_EXCL | O_TRUNC);
    _cleanup_close_ int fd = open(file->path, flags | O_CLOEXEC | O_NOCTTY | O_NONBLOCK, 0);
    struct stat status;
    if (fd < 0 || fstat(fd, &status) < 0)
        return error_set_errno(error, errno, "cannot open %s, which the preload keeps open", file->path);
    if (status.st_dev != file->device || status.st_ino != file->inode)
        return error_set(error, ESTALE, "%s is no longer the file that the preload keeps open", file->path);

    if ((!(flags & O_PATH) && fcntl(fd, F_SETFL, flags) < 0) ||
        (file->offset > 0 && lseek(fd, file->offset, SEEK_SET) < 0) ||
        (file->at_end && lseek(fd, 0, SEEK_END) < 0) ||
        dup3(fd, file->fd, file->fd_flags & FD_CLOEXEC ? O_CLOEXEC : 0) < 0)
        return error_set_errno(error, errno, "cannot restore %s, which the preload keeps open", file->path);
    return 0;
}

int step_kept_files(Specialization *s, Error *error) {
    for (size_t i = 0; i < s->n_kept_files; i++) {
        int r = reopen(&s->kept_files[i], error);
        if (r < 0)
            return decline(s, r);
    }
    return 0;
}

/* Without privilege by now, so the kernel grants only a terminal that is free and was opened for reading. */
int step_terminal(Specialization *s, Error *error) {
    int *fd = specialization_fd(s, PLAN_FD_TERMINAL);
    if (!fd)
        return 0;
    if (ioctl(*fd, TIOCSCTTY, 0) < 0)
        return error_set_errno(error, errno, "cannot take the controlling terminal");
    return 0;
}
