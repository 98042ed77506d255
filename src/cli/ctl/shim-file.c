#include "cli/ctl/shim-file.h"

#include <sys/stat.h>
#include <unistd.h>

#include "base/text.h"
#include "cli/ctl/node.h"

bool is_shim(const char *path) {
    _cleanup_free_ char *program = shim_read(path);
    return program;
}

char *shim_find_on_path(const char *name, bool with_shims) {
    _cleanup_free_ char *folders = must(strdup(getenv("PATH") ?: "/usr/bin:/bin"));

    for (char *rest = folders, *folder; (folder = strsep(&rest, ":"));) {
        _cleanup_free_ char *path = must(text_format("%s/%s", folder, name));
        struct stat status;
        if (folder[0] == '/' && stat(path, &status) == 0 && S_ISREG(status.st_mode) &&
            access(path, X_OK) == 0 && (with_shims || !is_shim(path)))
            return TAKE_PTR(path);
    }
    return NULL;
}
