/* The zygote's side of the notes (observer/notes.h): adds what the observer cannot see, and tells it how far
 * the load has come.
 *
 * It is called from the first library constructor on, from any thread, and perhaps from inside an allocator.
 * Outside of a load each call returns at once. */
#pragma once

#include "observer/notes.h"
#include "zygote/dependencies.h"

/* Returns NULL unless this process is a zygote that is loading. */
Notes *recorder_notes(void);
/* For a zygote that knows that it is one: before libc has `environ`, or when a child's notes have arrived. */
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
/* The same for the innermost module. */
void recorder_begin_module(const char *name);
/* The CPU time so far. That in the kernel is left out, since much of it is the observer's doing. */
uint64_t recorder_user_usec(void);
/* The observer reads the notes' flags when the first thread makes a call. */
void recorder_wake_observer(void);

/* Once the observer has detached. `traits` is as for notes_get_traits(). */
int recorder_finish(Dependencies *dependencies, Traits *traits, Error *error);
/* For a load that has failed. The observer stays, and removes the load's temporary files. */
void recorder_abandon(Traits *traits);
