#include "zygote/per-launch.h"

int per_launch_check(const Notes *notes, char *const *fork_aware, Error *error) {
    for (Note note = {}; notes_next(notes, &note);) {
        if (note.kind == NOTE_REFUSAL)
            return error_set(error, EPERM, "%s %s, which each launch must do for itself", note.author,
                             note.text);
        if (note.kind == NOTE_STREAM_TYPE && !fork_aware_lists(fork_aware, "streams", note.text))
            return error_set(
                error, EPERM,
                "%s looks at what stdin, stdout or stderr is (fstat, in %s), which differs in each "
                "launch; see fork-aware.map in zygote.zygote(5)",
                note.author, note.text);
    }
    return 0;
}
