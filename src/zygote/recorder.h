/* The zygote's side of the notes (observer/notes.h): adds what the observer cannot see, and turns all of them
 * into traits and watches when the load is done.
 *
 * It is called from the first library constructor on, from any thread, and perhaps from inside an allocator.
 * Outside of a load each call returns at once. */
#pragma once

#include "base/watch.h"
#include "observer/notes.h"
#include "sandbox/specialization.h"

/* Returns NULL unless this process is a zygote that is loading. */
Notes *recorder_notes(void);
/* For a child zygote, whose own notes have just arrived. */
Notes *recorder_reopen(void);

/* For `zygotectl learn`: makes notes that nobody else reads, and that are dropped once they are taken. */
int recorder_open_own(void);

/* Steps to the next note that this function has not returned yet. */
bool recorder_take(Note *ret);

/* Keeps errno. */
void recorder_note(NoteKind kind, const char *text);

/* While it is paused, the calls of this thread are the runtime's own, and are not recorded. */
void recorder_pause(bool paused);
/* Names the word of Preload= that is loading from now on. */
void recorder_begin_entry(const char *name);
/* Without the observer, all that can be known of a child process is that there was one. This notes any that
 * have ended since the last call. */
void recorder_note_children(void);
/* Without the observer: notes the program, the libraries that are loaded, and where the loader looks for
 * them. */
void recorder_note_libraries(void);

/* Fails if a note so far shows something that belongs to one launch. `fork_aware` is as in ZygoteSetup. */
int recorder_check(char *const *fork_aware, Error *error);

/* What the loads of this zygote and its ancestors depend on, besides their traits. A zeroed one is empty. */
typedef struct Dependencies {
    Buffer paths;    /* each is a NoteKind in one byte, and a string */
    char **accounts; /* the texts of NOTE_ACCOUNT */
    bool host_name;
} Dependencies;

/* Ends the load, and waits for the observer to detach. `traits` is as for notes_get_traits(). */
int recorder_finish(Dependencies *dependencies, Traits *traits, Error *error);
/* For a load that has failed. The observer stays, and removes the load's temporary files. */
void recorder_abandon(Traits *traits);

/* A file that was opened to append and is still open needs no watch, since each fork opens it again. */
int dependencies_watch(const Dependencies *dependencies, const KeptFile *kept, size_t n_kept, Watch *watch,
                       Error *error);
