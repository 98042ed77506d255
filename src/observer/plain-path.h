/* The observer is outside the zygote's Landlock domain, so a link such as /proc/PID/root would lead it where
 * the zygote cannot go. What it reads or removes on the zygote's word, it opens this way. */
#pragma once

#include <fcntl.h>
#include <linux/openat2.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/macro.h"

static inline int plain_path_open(int folder, const char *path, int flags) {
    struct open_how how = { .flags = (uint64_t)(flags | O_CLOEXEC), .resolve = RESOLVE_NO_MAGICLINKS };
    int fd = check(syscall(SYS_openat2, folder, path, &how, sizeof(how)));

    /* RestrictSUIDSGID= refuses that call, and then nothing can have built a sandbox either. */
    return fd == -ENOSYS ? check(openat(folder, path, flags | O_CLOEXEC)) : fd;
}
