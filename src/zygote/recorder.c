#include "zygote/recorder.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <link.h>
#include <sched.h>
#include <stdio.h>
#include <sys/auxv.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/strv.h"
#include "base/text.h"
#include "zygote/untraced.h"

static Notes *notes;
static bool has_looked, is_own;
static Note taken;
static long n_children_faults;

/* The first call comes before the process has a second thread. */
Notes *recorder_notes(void) {
    if (notes || has_looked || !environ)
        return notes;

    int saved = errno;
    const char *host = env_get(environ, ZYGOTE_PID_VARIABLE);
    has_looked = true;
    if (host && strtol(host, NULL, 10) == getpid())
        notes = notes_map(ZYGOTE_NOTES_FD);
    errno = saved;
    return notes;
}

Notes *recorder_reopen(void) {
    taken = (Note){};
    n_children_faults = 0;
    return notes = notes_map(ZYGOTE_NOTES_FD);
}

int recorder_open_own(void) {
    _cleanup_close_ int fd = notes_create(0);

    is_own = true;
    return fd < 0 ? fd : (notes = notes_map(fd)) ? 0 : -ENOMEM;
}

bool recorder_take(Note *ret) {
    if (notes && notes_next(notes, &taken)) {
        *ret = taken;
        return true;
    }
    if (is_own && notes) {
        memset(notes->data, 0, MIN((size_t)notes->used, NOTES_DATA_SIZE));
        notes->used = 0;
        taken = (Note){};
    }
    return false;
}

void recorder_note(NoteKind kind, const char *text) {
    if (recorder_notes() && !notes->paused)
        notes_add(notes, kind, text);
}

void recorder_note_variable(const char *name) {
    recorder_note(NOTE_VARIABLE, name ?: "");
}

static bool is_untraced(void) {
    return recorder_notes() && !notes->traced;
}

static void note_path(NoteKind kind, const char *path) {
    if (!path || !*path || startswith(path, "/proc/") || startswith(path, "/sys/") ||
        strstr(path, "/__pycache__") || (startswith(path, "/dev/") && !startswith(path, "/dev/shm/")))
        return;
    if (path[0] != '/')
        recorder_note(NOTE_CWD, path);
    recorder_note(kind, path);
}

void untraced_look(const char *path) {
    if (is_untraced())
        note_path(NOTE_FILE, path);
}

void untraced_open(const char *path, int flags, bool succeeded) {
    bool appends = succeeded && (flags & O_APPEND) && (flags & O_ACCMODE) == O_WRONLY;
    if (!is_untraced())
        return;
    if (path && path[0] != '/' && (flags & (O_ACCMODE | O_CREAT)))
        recorder_note(NOTE_CWD, "");
    note_path(appends ? NOTE_APPENDED : NOTE_FILE, path);
}

void untraced_list(const char *path) {
    if (is_untraced())
        note_path(notes->searching ? NOTE_SEARCHED : NOTE_LISTED, path);
}

void untraced_make_folder(const char *path) {
    /* After a run for learn the folder is there, and a zygote may accept the module. */
    if (is_untraced() && !is_own && !endswith(path, "/__pycache__"))
        recorder_note(NOTE_REFUSAL, "makes a folder (mkdir)");
}

void untraced_look_at_cwd(void) {
    if (is_untraced())
        recorder_note(NOTE_CWD, "");
}

void untraced_look_at_terminal(int fd) {
    if (fd >= STDIN_FILENO && fd <= STDERR_FILENO && is_untraced())
        recorder_note(NOTE_TERMINAL, "isatty");
}

void recorder_pause(bool paused) {
    notes->paused = paused;
}

void recorder_begin_entry(const char *name) {
    (void)snprintf(notes->entry, sizeof(notes->entry), "%s", name);
    notes->module[0] = '\0';
    /* The trial forks are our own. */
    notes->paused = true;
    recorder_note_children();
}

void recorder_note_children(void) {
    struct rusage usage;

    if (!is_untraced() || getrusage(RUSAGE_CHILDREN, &usage) < 0 || usage.ru_minflt == n_children_faults)
        return;
    n_children_faults = usage.ru_minflt;
    recorder_note(NOTE_ALL_VARIABLES, "");
    recorder_note(NOTE_CWD, "");
}

static void note_search_path(const char *library, char ***seen) {
    void *handle = dlopen(*library ? library : NULL, RTLD_LAZY | RTLD_NOLOAD);
    if (!handle)
        return;

    Dl_serinfo sizes;
    _cleanup_free_ Dl_serinfo *info =
        dlinfo(handle, RTLD_DI_SERINFOSIZE, &sizes) == 0 ? malloc(sizes.dls_size) : NULL;
    if (info)
        *info = sizes;
    unsigned n_folders = info && dlinfo(handle, RTLD_DI_SERINFO, info) == 0 ? sizes.dls_cnt : 0;

    for (unsigned i = 0; i < n_folders; i++) {
        const char *folder = ((const Dl_serpath *)info->dls_serpath + i)->dls_name;
        if (!strv_contains(*seen, folder))
            note_path(NOTE_SEARCHED, folder);
        (void)strv_add_unique(seen, folder);
    }
    dlclose(handle);
}

void recorder_note_libraries(void) {
    if (!is_untraced())
        return;

    _cleanup_strv_ char **seen = NULL;
    Dl_info own = {};
    (void)dladdr(&notes, &own);

    note_path(NOTE_FILE, (const char *)getauxval(AT_EXECFN)); /* NOLINT(performance-no-int-to-ptr) */
    STRV_FOREACH(path, STRV("/etc/ld.so.cache", "/etc/ld.so.preload", "/etc/localtime"))
        note_path(NOTE_FILE, *path);

    for (const struct link_map *map = _r_debug.r_map; map; map = map->l_next) {
        if (streq_null(map->l_name, own.dli_fname))
            continue;
        if (strchr(map->l_name, '/'))
            note_path(NOTE_FILE, map->l_name);
        note_search_path(map->l_name, &seen);
    }
    (void)dlerror();
}

/* A listed name stands for its submodules, and for a library's versions and bundled copies. */
static bool is_fork_aware(char *const *list, const char *what, const char *name) {
    STRV_FOREACH(entry, list) {
        const char *listed = startswith(*entry, what), *rest = listed ? startswith(name, listed) : NULL;
        if (rest && (*rest == '\0' || *rest == '.' || *rest == '-'))
            return true;
    }
    return false;
}

/* Returns what a note shows of one launch, unless its module or library is listed as fork-aware. */
static const char *describe_per_launch(const Note *note, char *const *fork_aware) {
    if (note->kind == NOTE_STREAM_TYPE && !is_fork_aware(fork_aware, "streams ", note->text))
        return "what stdin, stdout or stderr is (fstat";
    if ((note->kind != NOTE_PID && note->kind != NOTE_STATUS) ||
        is_fork_aware(fork_aware, "pid ", note->text))
        return NULL;
    if (note->kind == NOTE_PID)
        return "the process id (getpid";
    return is_fork_aware(fork_aware, "status ", note->text) ? NULL
                                                            : "the process id (/proc/self/status or stat";
}

int recorder_check(char *const *fork_aware, Error *error) {
    for (Note note = {}; notes_next(notes, &note);) {
        if (note.kind == NOTE_REFUSAL)
            return error_set(error, EPERM, "%s %s, which each launch must do for itself", note.author,
                             note.text);
        const char *what = describe_per_launch(&note, fork_aware);
        if (what)
            return error_set(error, EPERM,
                             "%s looks at %s, in %s), which differs in each launch; see fork-aware.map in "
                             "zygote.zygote(5)",
                             note.author, what, note.text);
    }
    return 0;
}

/* The observer reads the notes' flags when this thread makes a call. */
static void wake_observer(void) {
    (void)sched_yield();
}

int recorder_finish(Dependencies *dependencies, Traits *traits, Error *error) {
    notes->finished = true;
    wake_observer();
    if (notes->traced && !notes->released)
        return error_set(error, EIO, "the observer did not detach");

    int r = notes_get_traits(notes, traits, error);
    for (Note note = {}; notes_next(notes, &note);) {
        dependencies->host_name |= note.kind == NOTE_HOST_NAME;
        if (note.kind == NOTE_ACCOUNT && strv_add_unique(&dependencies->accounts, note.text) < 0)
            r = error_set_oom(error);
        if (note.kind >= NOTE_FILE && note.kind <= NOTE_APPENDED) {
            buffer_append(&dependencies->paths, &(char){ (char)note.kind }, 1);
            buffer_append(&dependencies->paths, note.text, strlen(note.text) + 1);
        }
    }
    dependencies->host_name |= !notes->traced;
    notes = notes_unmap(notes);
    return r >= 0 && dependencies->paths.failed ? error_set_oom(error) : r;
}

void recorder_abandon(Traits *traits) {
    if (!notes)
        return;
    notes->paused = true;
    notes->abandoned = true;
    wake_observer();
    (void)notes_get_traits(notes, traits, NULL);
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
