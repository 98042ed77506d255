#include "protocol/shim.h"

#include <fcntl.h>

#include "base/buffer.h"
#include "base/file.h"

#define HEADER "#!/bin/sh\n# Written by `zygotectl shim`, which also removes it.\n"
#define BEFORE_PROGRAM " --fallback -- '"
#define QUOTE "'\\''"
#define SHIM_SIZE_MAX 65536

char *shim_read(const char *path) {
    _cleanup_free_ char *text = NULL;
    Buffer program = {};

    if (file_read(AT_FDCWD, path, SHIM_SIZE_MAX, &text, NULL) < 0 || !startswith(text, HEADER))
        return NULL;
    const char *at = startswith(strstr(text, BEFORE_PROGRAM) ?: "", BEFORE_PROGRAM) ?: "";
    for (; *at && (*at != '\'' || startswith(at, QUOTE)); at += *at == '\'' ? strlen(QUOTE) : 1)
        buffer_append(&program, at, 1);
    buffer_append(&program, "", 1);
    return buffer_take(&program);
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
    return buffer_take(&script);
}
