#include "base/file.h"

#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "base/buffer.h"
#include "base/fd.h"
#include "base/text.h"

int file_read(int folder, const char *path, size_t limit, char **ret, size_t *ret_size) {
    _cleanup_close_ int fd = openat(folder, path, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    if (fd < 0)
        return negative_errno();

    _cleanup_(buffer_done) Buffer buffer = {};
    for (;;) {
        char *place = buffer_reserve(&buffer, 4096);
        if (!place)
            return -ENOMEM;
        ssize_t size = TEMP_FAILURE_RETRY(read(fd, place, 4096));
        if (size < 0)
            return negative_errno();
        if (size == 0)
            break;
        buffer.size += (size_t)size;
        if (buffer.size > limit)
            return -EFBIG;
    }

    buffer.data[buffer.size] = '\0';
    if (ret_size)
        *ret_size = buffer.size;
    *ret = TAKE_PTR(buffer.data);
    return 0;
}

int file_write(int folder, const char *path, const char *text) {
    _cleanup_close_ int fd = openat(folder, path, O_WRONLY | O_CLOEXEC | O_NOCTTY);
    if (fd < 0)
        return negative_errno();

    ssize_t written = write(fd, text, strlen(text));
    if (written < 0)
        return negative_errno();
    return (size_t)written == strlen(text) ? 0 : -EIO;
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place) {
    return remove(path);
}

int folder_remove(const char *path) {
    return check(nftw(path, remove_entry, 16, FTW_DEPTH | FTW_PHYS | FTW_MOUNT));
}

const char *file_field(const char *text, const char *key) {
    for (const char *line = text; *line;) {
        const char *rest = startswith(line, key);
        if (rest && (*rest == ' ' || *rest == '\t'))
            return rest + strspn(rest, " \t");
        line = strchrnul(line, '\n');
        line += *line == '\n';
    }
    return NULL;
}

int file_stat_column(const char *text, unsigned column, uint64_t *ret) {
    /* The second column is the process's name, in which any character may stand. */
    const char *at = strrchr(text, ')');
    for (unsigned i = 2; at && i < column; i++)
        at = strchr(at + 1, ' ');
    if (!at)
        return -EBADMSG;
    *ret = strtoull(at + 1, NULL, 10);
    return 0;
}

/* A folder is known by one of its files. The places are relative to the running program. */
static int find_own_folder(const char *file, const char *place, const char *installed, char **ret) {
    const char *const places[] = { ".", place };
    char program[PATH_MAX] = "", path[PATH_MAX + 64];
    char *found = NULL;

    char *slash = readlink("/proc/self/exe", program, sizeof(program) - 1) > 0 ? strrchr(program, '/') : NULL;
    for (size_t i = 0; slash && !found && i < ELEMENTSOF(places); i++) {
        (void)snprintf(path, sizeof(path), "%.*s/%s/%s", (int)(slash - program), program, places[i], file);
        if (access(path, F_OK) == 0) {
            *strrchr(path, '/') = '\0';
            found = realpath(path, NULL);
        }
    }

    found = found ?: strdup(installed);
    if (!found)
        return -ENOMEM;
    *ret = found;
    return 0;
}

int libexec_folder(char **ret) {
    return find_own_folder("zygote-keeper", "../libexec/zygote", LIBEXEC_DIR, ret);
}

int vendor_folder(char **ret) {
    return find_own_folder("default.seccomp", "../lib/zygote", VENDOR_DIR, ret);
}

char *user_folder(const char *variable, const char *below_home) {
    const char *base = getenv(variable), *home = getenv("HOME");
    if (base && base[0] == '/')
        return text_format("%s/zygote", base);
    return home && below_home ? text_format("%s/%s/zygote", home, below_home) : NULL;
}
