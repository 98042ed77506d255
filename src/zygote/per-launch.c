#include "zygote/per-launch.h"

#include "base/strv.h"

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

int per_launch_check(const Notes *notes, char *const *fork_aware, Error *error) {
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
