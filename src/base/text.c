#include "base/text.h"

#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "base/buffer.h"
#include "base/fd.h"

size_t utf8_decode(const char *text, uint32_t *ret) {
    static const uint32_t smallest[] = { [2] = 0x80, [3] = 0x800, [4] = 0x10000 };
    const unsigned char *bytes = (const unsigned char *)text;

    if (bytes[0] < 0x80) {
        *ret = bytes[0];
        return 1;
    }
    if (bytes[0] < 0xc0 || bytes[0] >= 0xf8)
        return 0;

    size_t length = bytes[0] < 0xe0 ? 2 : bytes[0] < 0xf0 ? 3 : 4;
    uint32_t character = bytes[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        character = character << 6 | (bytes[i] & 0x3fU);
    }
    if (character < smallest[length] || character > 0x10ffff || (character >= 0xd800 && character <= 0xdfff))
        return 0;
    *ret = character;
    return length;
}

static bool bus_accepts(uint32_t c) {
    return (c < 0xfdd0 || c > 0xfdef) && (c & 0xfffe) != 0xfffe;
}

bool character_is_harmless(uint32_t c) {
    bool control = c < 0x20 || (c >= 0x7f && c < 0xa0);
    bool reorders = (c >= 0x2028 && c <= 0x202e) || (c >= 0x2066 && c <= 0x2069);
    return !control && !reorders && bus_accepts(c);
}

bool utf8_is_valid(const char *text) {
    while (text && *text) {
        uint32_t c;
        size_t length = utf8_decode(text, &c);
        if (length == 0 || !bus_accepts(c))
            return false;
        text += length;
    }
    return true;
}

static char *escape_unless(bool (*is_kept)(uint32_t c), const char *text) {
    Buffer escaped = {};
    while (*text) {
        uint32_t character;
        size_t length = utf8_decode(text, &character);
        if (length > 0 && is_kept(character)) {
            buffer_append(&escaped, text, length);
            text += length;
        } else
            buffer_printf(&escaped, "\\x%02x", (unsigned char)*text++);
    }
    return buffer_take(&escaped);
}

char *utf8_make_valid(const char *text) {
    return escape_unless(bus_accepts, text);
}

char *text_escape(const char *text) {
    return escape_unless(character_is_harmless, text);
}

void text_complain(const char *format, ...) {
    char message[4096];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(message, sizeof(message), format, arguments);
    va_end(arguments);

    _cleanup_free_ char *escaped = text_escape(message);
    _cleanup_free_ char *line = text_format("%s: %s\n", program_invocation_short_name, escaped ?: format);
    if (line)
        (void)fd_write_all(STDERR_FILENO, line, strlen(line));
}

int text_to_number(const char *text, uint64_t maximum, uint64_t *ret) {
    if (!*text || text[strspn(text, "0123456789")])
        return -EINVAL;

    errno = 0;
    uint64_t number = strtoull(text, NULL, 10);
    if (errno != 0 || number > maximum)
        return -ERANGE;
    *ret = number;
    return 0;
}

int text_replace(char **field, const char *text) {
    char *copy = text ? strdup(text) : NULL;
    if (text && !copy)
        return -ENOMEM;
    free(*field);
    *field = copy;
    return 0;
}

char *text_format(const char *format, ...) {
    char *text;
    va_list arguments;
    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    return length < 0 ? NULL : text;
}

const char *path_name(const char *path) {
    const char *slash = strrchr(path, '/');
    return slash ? slash + 1 : path;
}

uint64_t text_hash(unsigned seed, const char *text) {
    uint64_t hash = UINT64_C(14695981039346656037) ^ seed;
    for (const char *at = text; *at; at++)
        hash = (hash * UINT64_C(1099511628211)) ^ (unsigned char)*at;
    return hash;
}
