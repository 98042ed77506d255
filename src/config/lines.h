/* The one place where a file, as an editor saved it, becomes lines of UTF-8. Takes UTF-8, or UTF-16 and
 * UTF-32 with a byte order mark, and LF, CRLF or CR. Drops blank lines, comments ("#" or ";" first on the
 * line) and the blanks around a line, and joins a line that ends in a backslash to the next. */
#pragma once

#include "base/buffer.h"
#include "base/error.h"

#define LINES_FILE_MAX ((size_t)1024 * 1024)

/* Start zeroed. */
typedef struct Lines {
    Buffer text, line;
    size_t position;
    unsigned n_read;
    unsigned number; /* where the last line began, or where its error is */
} Lines;

int lines_from_data(Lines *lines, const void *data, size_t size);
/* Takes regular files only. The error names the path. */
int lines_from_file(Lines *lines, const char *path, Error *error);
void lines_done(Lines *lines);

/* Returns 1 and a line, which the caller may change and keep until the next call; or 0 at the end. After
 * -EILSEQ, for bytes that are not text, reading may go on. */
int lines_next(Lines *lines, char **ret, Error *error);

/* Cuts the blanks from both ends, in place. */
char *line_strip(char *text);

/* Whether a file that failed with this code may hold text. One that is missing, or no regular file, does not.
 */
static inline bool lines_may_exist(int code) {
    return code != -ENOENT && code != -ENOTDIR && code != -ELOOP && code != -EINVAL;
}
