#include "observer/scratch.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/strv.h"
#include "base/text.h"
#include "observer/plain-path.h"

bool scratch_is_temporary(uint64_t flags, uint64_t mode) {
    return (flags & (O_ACCMODE | O_CREAT | O_EXCL)) == (O_RDWR | O_CREAT | O_EXCL) && (mode & 07777) == 0600;
}

int scratch_add(Scratch *scratch, const char *path) {
    return strv_add_unique(&scratch->paths, path);
}

/* Once ours is gone, another user can make a file of that name. */
static bool is_left(const char *path) {
    struct stat status;
    return lstat(path, &status) == 0 && status.st_uid == geteuid();
}

bool scratch_has_had(const Scratch *scratch, const char *path) {
    return strv_contains(scratch->paths, path);
}

bool scratch_contains(const Scratch *scratch, const char *path) {
    return scratch_has_had(scratch, path) && is_left(path);
}

const char *scratch_find_left(const Scratch *scratch) {
    STRV_FOREACH(path, scratch->paths)
        if (is_left(*path))
            return *path;
    return NULL;
}

static void remove_file(const char *path) {
    _cleanup_free_ char *above = strndup(path, (size_t)(path_name(path) - path));
    _cleanup_close_ int folder = above ? plain_path_open(AT_FDCWD, above, O_PATH | O_DIRECTORY) : -1;

    if (folder >= 0)
        (void)unlinkat(folder, path_name(path), 0);
}

void scratch_done(Scratch *scratch) {
    STRV_FOREACH(path, scratch->paths)
        if (!scratch->must_not_remove && is_left(*path))
            remove_file(*path);
    scratch->paths = strv_free(scratch->paths);
}
