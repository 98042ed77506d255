#include "config/lines.h"

#include <iconv.h>
#include <sys/stat.h>

#include "base/file.h"
#include "base/text.h"

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

/* UTF-32LE comes first, since its mark begins with that of UTF-16LE. */
static const struct {
    const char *name, *mark;
    size_t width;
} encodings[] = {
    { "UTF-32LE", "\xff\xfe\0\0", 4 },
    { "UTF-32BE", "\0\0\xfe\xff", 4 },
    { "UTF-16LE", "\xff\xfe", 2 },
    { "UTF-16BE", "\xfe\xff", 2 },
};

/* A unit that is no character becomes a byte that is not UTF-8, and so is reported with its line. */
static int convert(Buffer *text, const char *encoding, size_t width, char *data, size_t size) {
    size_t room = 2 * size;
    char *end = buffer_reserve(text, room);
    if (!end)
        return -ENOMEM;

    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return errno == EINVAL ? -ENOPKG : negative_errno();
    while (iconv(converter, &data, &size, &end, &room) == SIZE_MAX) {
        size_t skipped = MIN(width, size);
        data += skipped;
        size -= skipped;
        *end++ = '\xff';
        room--;
    }
    iconv_close(converter);
    *end = '\0';
    text->size = (size_t)(end - text->data);
    return 0;
}

int lines_from_data(Lines *lines, const void *data, size_t size) {
    for (size_t i = 0; i < ELEMENTSOF(encodings); i++)
        if (size >= encodings[i].width && memcmp(data, encodings[i].mark, encodings[i].width) == 0)
            return convert(&lines->text, encodings[i].name, encodings[i].width, (char *)data, size);

    buffer_append(&lines->text, data, size);
    return lines->text.failed ? -ENOMEM : 0;
}

int lines_from_file(Lines *lines, const char *path, Error *error) {
    struct stat status;
    if (stat(path, &status) < 0)
        return error_set_errno(error, errno, "%s: cannot be read", path);
    if (!S_ISREG(status.st_mode))
        return error_set(error, EINVAL, "%s: not a regular file", path);

    _cleanup_free_ char *data = NULL;
    size_t size = 0;
    int r = file_read(AT_FDCWD, path, LINES_FILE_MAX, &data, &size);
    if (r == -EFBIG)
        return error_set(error, r, "%s: larger than %zu KiB", path, LINES_FILE_MAX / 1024);
    if (r >= 0)
        r = lines_from_data(lines, data, size);
    if (r == -ENOPKG)
        return error_set(error, EILSEQ,
                         "%s: this system's iconv(3) lacks UTF-16 and UTF-32; save it as UTF-8", path);
    return r < 0 ? error_set_errno(error, r, "%s: cannot be read", path) : 0;
}

void lines_done(Lines *lines) {
    buffer_done(&lines->text);
    buffer_done(&lines->line);
}

char *line_strip(char *text) {
    text += strspn(text, " \t");
    size_t length = strlen(text);
    while (length > 0 && (text[length - 1] == ' ' || text[length - 1] == '\t'))
        length--;
    text[length] = '\0';
    return text;
}

/* Cuts the next line, as an editor counts them, out of the text.
 *
 * Returns NULL for the first line with a NUL. All NULs are then dropped and that line comes again, since the
 * rest of a bad file must still tell which program its sandbox was meant for. */
static char *cut_line(Lines *lines) {
    char *start = lines->text.data + lines->position, *limit = lines->text.data + lines->text.size;
    char *end = start + strcspn(start, "\r\n");

    if (end < limit && *end == '\0') {
        for (const char *at = end; at < limit; at++)
            if (*at != '\0')
                *end++ = *at;
        *end = '\0';
        lines->text.size = (size_t)(end - lines->text.data);
        return NULL;
    }
    lines->n_read++;
    lines->position += (size_t)(end - start) + (end[0] == '\r' && end[1] == '\n' ? 2 : 1);
    *end = '\0';

    /* On any line, since cat(1) leaves marks in the middle. */
    while (startswith(start, BYTE_ORDER_MARK))
        start += strlen(BYTE_ORDER_MARK);
    return line_strip(start);
}

static int check_characters(const char *text, Error *error) {
    while (*text) {
        uint32_t character;
        size_t length = utf8_decode(text, &character);
        if (length == 0)
            return error_set(error, EILSEQ,
                             "the byte 0x%02x is not valid text; save the file as UTF-8, or convert it with "
                             "`iconv -f ENCODING -t UTF-8`",
                             (unsigned char)*text);
        if ((character < ' ' && character != '\t') || character == 0x7f)
            return error_set(error, EILSEQ, "the line holds the control character 0x%02x; remove it",
                             character);
        text += length;
    }
    return 0;
}

static bool is_continued(const char *text) {
    size_t length = strlen(text), n_backslashes = 0;
    while (n_backslashes < length && text[length - 1 - n_backslashes] == '\\')
        n_backslashes++;
    return n_backslashes % 2 == 1;
}

int lines_next(Lines *lines, char **ret, Error *error) {
    lines->line.size = 0;

    while (lines->position < lines->text.size) {
        char *text = cut_line(lines);
        if (!text) {
            lines->number = lines->n_read + 1;
            return error_set(
                error, EILSEQ,
                "the line holds a NUL byte; remove it, or if the file is UTF-16, convert it with "
                "`iconv -f UTF-16LE -t UTF-8`");
        }
        if (*text == '#' || *text == ';')
            continue;

        int r = check_characters(text, error);
        if (r < 0 || lines->line.size == 0)
            lines->number = lines->n_read;
        if (r < 0)
            return r;

        bool continued = is_continued(text);
        if (continued)
            text[strlen(text) - 1] = '\0';
        text = line_strip(text);
        if (*text && lines->line.size > 0)
            buffer_append(&lines->line, " ", 1);
        buffer_append(&lines->line, text, strlen(text));
        if (!continued && lines->line.size > 0)
            break;
    }

    if (lines->line.failed)
        return error_set_oom(error);
    *ret = lines->line.data;
    return lines->line.size > 0;
}
