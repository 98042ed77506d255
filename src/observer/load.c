#include "observer/load.h"

#include <stdio.h>
#include <unistd.h>

#include "base/text.h"
#include "observer/tracee.h"

void load_done(Load *load) {
    scratch_done(&load->scratch);
    hashmap_done(&load->noted);
}

void load_rewind(Load *load, const Load *earlier) {
    const bool must_not_remove = load->scratch.must_not_remove;

    load_done(load);
    *load = *earlier;
    load->pid = 0;
    load->scratch = (Scratch){ .must_not_remove = must_not_remove };
    load->noted = (Hashmap){};
    for (Note note = {}; notes_next(load->notes, &note);)
        (void)hashmap_put(&load->noted, text_hash(note.kind, note.text), load);
}

int load_note(Load *load, NoteKind kind, const char *text) {
    if (kind < NOTE_FILE || kind > NOTE_APPENDED) {
        notes_add(load->notes, kind, text);
        return 0;
    }

    /* Only paths come by the thousand, and the runtime never takes those back. */
    uint64_t hash = text_hash(kind, text);
    if (hashmap_get(&load->noted, hash))
        return 0;
    (void)hashmap_put(&load->noted, hash, load);
    notes_add_path(load->notes, kind, text, stamp_take(text, note_watch_kind(kind)));
    return 0;
}

int load_note_number(Load *load, NoteKind kind, unsigned number) {
    char text[16];
    (void)snprintf(text, sizeof(text), "%u", number);
    return load_note(load, kind, text);
}

bool load_is_own_file(const Load *load, const char *path) {
    const char *name = startswith(path, load->libexec_folder);
    return name && startswith(name, "/zygote-") && !strchr(name + 1, '/');
}

/* The runtime stands in for many functions of libc, so its frames may lie above the real caller's. */
int load_find_caller(const Load *load, const Thread *thread, char caller[static PATH_MAX]) {
    char runtimes[PATH_MAX];

    (void)snprintf(runtimes, sizeof(runtimes), "%s/zygote-", load->libexec_folder);
    return tracee_find_caller(thread->tid, thread->stack, thread->word_size, runtimes, caller);
}

int load_note_caller(Load *load, const Thread *thread, NoteKind kind) {
    char caller[PATH_MAX];

    if (load_find_caller(load, thread, caller) < 0)
        return load_note(load, kind, "unknown code");
    return load_is_own_file(load, caller) ? 0 : load_note(load, kind, path_name(caller));
}

void load_name_author(const Load *load, const Thread *thread, char author[static NOTES_AUTHOR_SIZE]) {
    char caller[PATH_MAX];

    notes_name_author(load->notes, author);
    if (!load->notes->runtime_started && thread->in_zygote && !load->may_execute &&
        load_find_caller(load, thread, caller) >= 0 && strstr(path_name(caller), ".so"))
        (void)snprintf(author, NOTES_AUTHOR_SIZE, "%.255s", path_name(caller));
}

int load_refuse(Load *load, const Thread *thread, const char *action, const char *object) {
    char author[NOTES_AUTHOR_SIZE];

    load_name_author(load, thread, author);
    return error_set(&load->refusal, EPERM, "%s %s%s%s%s (%s), which each launch must do for itself", author,
                     thread->in_zygote ? "" : "starts a process that ", action, object ? " " : "",
                     object ?: "", thread->call->name);
}

int load_refuse_untrusted(Load *load, const Thread *thread) {
    char author[NOTES_AUTHOR_SIZE];

    notes_name_author(load->notes, author);
    return error_set(&load->refusal, EPERM, "%s is stopped in %s: %s", author, thread->call->name,
                     load->refusal.message);
}

static bool same_file(const struct stat *a, const struct stat *b) {
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

bool load_is_stream(const Load *load, const struct stat *status) {
    return same_file(status, &load->input) || same_file(status, &load->output);
}

int load_find_stream(const Load *load, const Thread *thread, int fd) {
    struct stat status;

    if (fd < 0 || (fd > STDERR_FILENO && !load->streams_copied) ||
        tracee_stat_fd(thread->tid, fd, &status) < 0)
        return -1;
    return same_file(&status, &load->input)    ? STDIN_FILENO
           : same_file(&status, &load->output) ? STDOUT_FILENO
                                               : -1;
}
