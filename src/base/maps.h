/* Parses the text of /proc/PID/maps. */
#pragma once

#include "base/text.h"

/* A larger mapping is address space that is held in reserve, as by a sanitizer. */
#define MAPPING_SIZE_MAX ((size_t)2 * 1024 * 1024 * 1024)

typedef struct MapsLine {
    char *start, *end;
    bool is_readable, is_writable, is_executable, is_private;
    const char *path, *file; /* with and without its folder; NULL if no file is behind it */
    const char *rest;        /* of the line, which ends in a name such as "[heap]" */
} MapsLine;

/* Takes the first line off `*text`, which it modifies. Returns false at the end. */
static inline bool maps_next(char **text, MapsLine *ret) {
    char *line = strsep(text, "\n");
    if (!line || !*line)
        return false;

    /* NOLINTBEGIN(performance-no-int-to-ptr) */
    char *start = (char *)strtoul(line, &line, 16), *end = (char *)strtoul(line + 1, &line, 16);
    /* NOLINTEND(performance-no-int-to-ptr) */
    const char *path = strchr(line, '/');
    *ret = (MapsLine){
        start,          end,
        line[1] == 'r', line[2] == 'w',
        line[3] == 'x', line[4] == 'p',
        path,           path ? path_name(path) : NULL,
        line,
    };
    return true;
}
