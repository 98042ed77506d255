#include "cli/ctl/shim-file.h"

#include <sys/stat.h>
#include <unistd.h>

#include "base/buffer.h"
#include "base/file.h"
#include "base/text.h"
#include "cli/ctl/node.h"

#define HEADER "#!/bin/sh\n# Written by `zygotectl shim`, which also removes it.\n"

#define BEFORE_PROGRAM " --fallback -- '"
#define QUOTE "'\\''"

char *shim_read(const char *path) {
    _cleanup_free_ char *text = NULL;
    Buffer program = {};

    if (file_read(AT_FDCWD, path, 65536, &text, NULL) < 0 || !startswith(text, HEADER))
        return NULL;
    const char *at = startswith(strstr(text, BEFORE_PROGRAM) ?: "", BEFORE_PROGRAM) ?: "";
    for (; *at && (*at != '\'' || startswith(at, QUOTE)); at += *at == '\'' ? strlen(QUOTE) : 1)
        buffer_append(&program, at, 1);
    buffer_append(&program, "", 1);
    return must(buffer_take(&program));
}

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

static void append_quoted(Buffer *script, const char *word) {
    buffer_printf(script, "'");
    for (const char *at = word; *at; at++)
        buffer_append(script, *at == '\'' ? "'\\''" : at, *at == '\'' ? 4 : 1);
    buffer_printf(script, "' ");
}

char *shim_format(const char *client, bool user, const char *program) {
    Buffer script = {};

    /* The shim outlives the package. */
    buffer_printf(&script, HEADER "test -x ");
    append_quoted(&script, client);
    buffer_printf(&script, "|| exec ");
    append_quoted(&script, program);
    buffer_printf(&script, "\"$@\"\nexec ");
    append_quoted(&script, client);
    buffer_printf(&script, "%s--fallback -- ", user ? "--user " : "");
    append_quoted(&script, program);
    buffer_printf(&script, "\"$@\"\n");
    return must(buffer_take(&script));
}
