#include "zygote/dependencies.h"

#include <sys/stat.h>

#include "base/strv.h"

int dependencies_add(Dependencies *dependencies, const Notes *notes) {
    for (Note note = {}; notes_next(notes, &note);) {
        dependencies->host_name |= note.kind == NOTE_HOST_NAME;
        if (note.kind == NOTE_ACCOUNT && strv_add_unique(&dependencies->accounts, note.text) < 0)
            return -ENOMEM;
        if (note.kind >= NOTE_FILE && note.kind <= NOTE_APPENDED) {
            buffer_append(&dependencies->paths, &(char){ (char)note.kind }, 1);
            buffer_append(&dependencies->paths, note.text, strlen(note.text) + 1);
        }
    }
    return dependencies->paths.failed ? -ENOMEM : 0;
}

static bool is_kept(const char *path, const KeptFile *kept, size_t n_kept) {
    struct stat status;

    for (size_t i = 0; i < n_kept && lstat(path, &status) == 0; i++)
        if (kept[i].device == status.st_dev && kept[i].inode == status.st_ino)
            return true;
    return false;
}

int dependencies_watch(const Dependencies *dependencies, const KeptFile *kept, size_t n_kept, Watch *watch,
                       Error *error) {
    const Buffer *paths = &dependencies->paths;

    for (size_t at = 0; at < paths->size; at += strlen(paths->data + at) + 1) {
        NoteKind kind = (NoteKind)paths->data[at];
        const char *path = paths->data + at + 1;
        if (kind == NOTE_APPENDED && is_kept(path, kept, n_kept))
            continue;

        int r = watch_add(watch, path,
                          kind == NOTE_SEARCHED ? WATCH_SEARCH
                          : kind == NOTE_LISTED ? WATCH_NAMES
                                                : WATCH_FILE,
                          error);
        if (r < 0)
            return r;
    }
    return 0;
}
