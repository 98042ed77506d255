#include "zygote/dependencies.h"

#include <sys/stat.h>

#include "base/strv.h"
#include "observer/stamp.h"

typedef struct Dependency {
    Stamp stamp;
    size_t path; /* its place in Dependencies.paths */
    WatchKind kind;
    bool is_appended, is_unwatched;
} Dependency;

#define DEPENDENCY_FOREACH(each, dependencies)                                                               \
    for (Dependency *each = (Dependency *)(dependencies)->files.data;                                        \
         each && (char *)each < (dependencies)->files.data + (dependencies)->files.size; each++)

static int add(Dependencies *dependencies, const char *path, Dependency dependency) {
    dependency.path = dependencies->paths.size;
    buffer_append(&dependencies->paths, path, strlen(path) + 1);
    buffer_append(&dependencies->files, &dependency, sizeof(dependency));
    return dependencies->paths.failed || dependencies->files.failed ? -ENOMEM : 0;
}

int dependencies_add_tree(Dependencies *dependencies, const char *path) {
    return add(dependencies, path, (Dependency){ stamp_take(path, WATCH_TREE), .kind = WATCH_TREE });
}

int dependencies_add(Dependencies *dependencies, const Notes *notes) {
    for (Note note = {}; notes_next(notes, &note);) {
        dependencies->host_name |= note.kind == NOTE_HOST_NAME;
        if (note.kind == NOTE_ACCOUNT && strv_add_unique(&dependencies->accounts, note.text) < 0)
            return -ENOMEM;
        if (note.kind < NOTE_FILE || note.kind > NOTE_APPENDED)
            continue;

        Dependency file = { .kind = note_watch_kind(note.kind), .is_appended = note.kind == NOTE_APPENDED };
        /* The load may have created a file that it appends to. */
        if (file.is_appended || !stamp_parse(note.author, &file.stamp))
            file.stamp = stamp_take(note.text, file.kind);
        if (add(dependencies, note.text, file) < 0)
            return -ENOMEM;
    }
    return 0;
}

static bool is_kept(const char *path, const KeptFile *kept, size_t n_kept) {
    struct stat status;

    for (size_t i = 0; i < n_kept && lstat(path, &status) == 0; i++)
        if (kept[i].device == status.st_dev && kept[i].inode == status.st_ino)
            return true;
    return false;
}

int dependencies_watch(Dependencies *dependencies, const KeptFile *kept, size_t n_kept, Watch *watch,
                       Error *error) {
    Dependency *end = (Dependency *)dependencies->files.data;

    dependencies->has_unwatched = false;
    DEPENDENCY_FOREACH(file, dependencies) {
        const char *path = dependencies->paths.data + file->path;
        if (file->is_appended && is_kept(path, kept, n_kept))
            continue;

        int r = watch_add(watch, path, file->kind, error);
        if (r < 0)
            return r;
        dependencies->has_unwatched |= file->is_unwatched = r == WATCH_UNRELIABLE;
        *end++ = *file;
    }
    dependencies->files.size = (size_t)((char *)end - dependencies->files.data);
    return 0;
}

const char *dependencies_find_changed(const Dependencies *dependencies, Comparison comparison) {
    if (comparison == COMPARE_UNWATCHED && !dependencies->has_unwatched)
        return NULL;

    DEPENDENCY_FOREACH(file, dependencies) {
        const char *path = dependencies->paths.data + file->path;
        if (comparison == COMPARE_UNWATCHED && !file->is_unwatched)
            continue;

        const Stamp now = stamp_take(path, file->kind);
        if (now.content != file->stamp.content ||
            (comparison != COMPARE_VIEW && now.place != file->stamp.place))
            return path;
    }
    return NULL;
}
