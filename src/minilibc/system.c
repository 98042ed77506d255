/* The functions that do a little more than a system call: for signals, terminals, folders and commands. */

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <termios.h>
#include <unistd.h>

#include "minilibc/minilibc.h"

/* 32 and 33 are glibc's own. A program should find them as it would after any other launcher. */
#define OUR_SIGNALS (~(UINT64_C(3) << 31))
/* glibc's headers do not have it. */
#define KERNEL_SA_RESTORER 0x04000000

static uint64_t bit_of(int number) {
    uint64_t bit = number >= 1 && number < NSIG ? UINT64_C(1) << (number - 1) : 0;
    if (!(bit & OUR_SIGNALS))
        errno = EINVAL;
    return bit;
}

int sigemptyset(sigset_t *set) {
    set->__val[0] = 0;
    return 0;
}

int sigfillset(sigset_t *set) {
    set->__val[0] = OUR_SIGNALS;
    return 0;
}

int sigaddset(sigset_t *set, int number) {
    set->__val[0] |= bit_of(number) & OUR_SIGNALS;
    return bit_of(number) & OUR_SIGNALS ? 0 : -1;
}

int sigdelset(sigset_t *set, int number) {
    set->__val[0] &= ~(bit_of(number) & OUR_SIGNALS);
    return bit_of(number) & OUR_SIGNALS ? 0 : -1;
}

int sigismember(const sigset_t *set, int number) {
    return bit_of(number) ? (set->__val[0] & bit_of(number)) != 0 : -1;
}

/* A handler returns to this. 15 is SYS_rt_sigreturn. */
__attribute__((visibility("hidden"))) void minilibc_leave_handler(void);
__asm__(".pushsection .text\n"
        "minilibc_leave_handler: mov $15, %eax\n"
        "    syscall\n"
        ".popsection\n");

/* Of an action, only the handler is set and returned. */
int sigaction(int number, const struct sigaction *action, struct sigaction *ret_old) {
    struct {
        sighandler_t handler;
        uint64_t flags;
        void (*restorer)(void);
        uint64_t mask;
    } wanted = { action ? action->sa_handler : SIG_DFL, KERNEL_SA_RESTORER, minilibc_leave_handler },
      old = {};

    if (action && (action->sa_flags != 0 || action->sa_mask.__val[0] != 0))
        minilibc_fail("the flags and mask of a signal handler are not supported\n");
    if (!(bit_of(number) & OUR_SIGNALS) ||
        syscall(SYS_rt_sigaction, number, action ? &wanted : NULL, &old, sizeof(old.mask)) < 0)
        return -1;
    if (ret_old)
        *ret_old = (struct sigaction){ .sa_handler = old.handler };
    return 0;
}

/* The kernel's struct termios is the beginning of glibc's. */
int tcgetattr(int fd, struct termios *ret) {
    struct termios settings;

    memset(&settings, 0, sizeof(settings));
    if (ioctl(fd, TCGETS, &settings) < 0)
        return -1;
    settings.c_ispeed = settings.c_ospeed = settings.c_cflag & CBAUD;
    memcpy(ret, &settings, sizeof(settings));
    return 0;
}

int tcsetattr(int fd, int when, const struct termios *settings) {
    return ioctl(fd, when == TCSANOW ? TCSETS : when == TCSADRAIN ? TCSETSW : TCSETSF, settings);
}

int tcflush(int fd, int queue) {
    return ioctl(fd, TCFLSH, (long)queue);
}

pid_t tcgetpgrp(int fd) {
    pid_t group = 0;
    return ioctl(fd, TIOCGPGRP, &group) < 0 ? -1 : group;
}

int isatty(int fd) {
    return tcgetattr(fd, &(struct termios){}) == 0;
}

int unlockpt(int fd) {
    return ioctl(fd, TIOCSPTLCK, &(int){ 0 });
}

/* For CMSG_NXTHDR(), where the compiler does not take glibc's inline one. */
struct cmsghdr *__cmsg_nxthdr(struct msghdr *message, struct cmsghdr *header) {
    size_t left = message->msg_controllen - (size_t)((char *)header - (char *)message->msg_control);

    if (header->cmsg_len < sizeof(*header) || header->cmsg_len > left ||
        CMSG_ALIGN(header->cmsg_len) + sizeof(*header) > left)
        return NULL;
    return (struct cmsghdr *)((char *)header + CMSG_ALIGN(header->cmsg_len));
}

struct __dirstream {
    int fd;
    ssize_t at, size;
    _Alignas(struct dirent) char entries[2000];
};

DIR *opendir(const char *path) {
    DIR *folder = calloc(1, sizeof(*folder));
    if (folder && (folder->fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) >= 0)
        return folder;
    free(folder);
    return NULL;
}

struct dirent *readdir(DIR *folder) {
    if (folder->at >= folder->size) {
        folder->at = 0;
        folder->size = getdents64(folder->fd, folder->entries, sizeof(folder->entries));
    }
    if (folder->size <= 0)
        return NULL;

    struct dirent *entry = (struct dirent *)(folder->entries + folder->at);
    folder->at += entry->d_reclen;
    return entry;
}

int dirfd(DIR *folder) {
    return folder->fd;
}

int closedir(DIR *folder) {
    int fd = folder->fd;
    free(folder);
    return close(fd);
}

/* Only getcwd(NULL, 0). A name beyond PATH_MAX counts as none. */
char *getcwd(char *unused, size_t unused_size) {
    char path[PATH_MAX];

    path[0] = '\0';
    if (syscall(SYS_getcwd, path, sizeof(path)) < 0)
        return NULL;
    if (path[0] == '/')
        return strdup(path);
    errno = ENOENT;
    return NULL;
}

char *getenv(const char *name) {
    size_t length = strlen(name);
    for (char **entry = environ; *entry; entry++)
        if (strncmp(*entry, name, length) == 0 && (*entry)[length] == '=')
            return *entry + length + 1;
    return NULL;
}

char *secure_getenv(const char *name) {
    return minilibc_is_secure ? NULL : getenv(name);
}

/* A file that the kernel cannot run is a shell script. */
static int execute(const char *path, char *const *argv) {
    size_t argc = 1;

    if (execve(path, argv, environ) < 0 && errno != ENOEXEC)
        return -1;
    while (argv[argc])
        argc++;
    const char **words = calloc(argc + 2, sizeof(*words));
    if (!words)
        return -1;
    words[0] = "/bin/sh";
    words[1] = path;
    memcpy(words + 2, argv + 1, (argc - 1) * sizeof(*words));
    (void)execve(words[0], (char *const *)words, environ);
    free(words);
    return -1;
}

int execvp(const char *command, char *const argv[]) {
    bool was_denied = false;

    if (!*command || strchr(command, '/'))
        return execute(command, argv);
    for (const char *entry = getenv("PATH") ?: "/bin:/usr/bin";; entry++) {
        char path[PATH_MAX];
        int length = (int)strcspn(entry, ":");

        errno = ENOENT;
        if (snprintf(path, sizeof(path), "%.*s%s%s", length, entry, length > 0 ? "/" : "", command) <
            PATH_MAX)
            (void)execute(path, argv);
        was_denied |= errno == EACCES;
        if (errno != EACCES && errno != ENOENT && errno != ENOTDIR && errno != ESTALE && errno != ENODEV &&
            errno != ETIMEDOUT)
            return -1;
        if (!*(entry += length))
            break;
    }
    errno = was_denied ? EACCES : errno;
    return -1;
}
