/* The notes of one load: all that a preload has looked at.
 *
 * They are a memory file that zygoted makes, and that the zygote and the observer both map while the load
 * lasts. The observer notes what it sees at the kernel. The runtime notes what is no system call, such as a
 * read of a variable. Adding a note takes no lock and calls no malloc(), so any thread may do it, even from
 * inside an allocator. The layout is the same for 32-bit and 64-bit programs. */
#pragma once

#include <stdatomic.h>

#include "observer/pairing.h"
#include "observer/stamp.h"
#include "protocol/control.h"

#define NOTES_NAME "zygote-notes"

typedef enum NoteKind {
    NOTE_FORGOTTEN = 1,

    /* Keys: a caller must agree with the zygote on these. */
    NOTE_VARIABLE, /* the text is its name, in which a closing * stands for any ending */
    NOTE_ALL_VARIABLES,
    NOTE_CWD,          /* the text is a relative path that was only looked at or read, or is empty */
    NOTE_TERMINAL,     /* the text is the call */
    NOTE_PROGRAM_NAME, /* the text is what was read */
    NOTE_ATTRIBUTE,    /* the text is an Attribute, in decimal */
    NOTE_LIMIT,        /* the text is an RLIMIT_*, in decimal */
    NOTE_SIGNAL,       /* whether it is ignored; the text is its number */
    NOTE_HOST_NAME,    /* each fork checks it */
    NOTE_ACCOUNT,      /* the same; see zygote/accounts.c for the text */

    /* Paths to watch. In place of an author, the observer gives the text of a Stamp. */
    NOTE_FILE,     /* its content, or its absence */
    NOTE_SEARCHED, /* a folder that was listed to find code */
    NOTE_LISTED,
    NOTE_APPENDED, /* a file that was opened to append, and may have been created */

    /* This belongs to one launch, unless the library that the text names is fork-aware. */
    NOTE_STREAM_TYPE,
    /* This belongs to one launch. The text says what the module does. */
    NOTE_REFUSAL,
} NoteKind;

enum {
    /* Nothing that a user other than root controls may be run, read or written. */
    NOTES_GUARDED = 1 << 0,
    /* The zygote serves many users, and has ids that none of them has. */
    NOTES_SHARED = 1 << 1,
    /* It has all of its caller's variables, and so no ZYGOTE_PARTIAL_VARIABLE. */
    NOTES_WHOLE_ENVIRONMENT = 1 << 2,
};

#define NOTES_NAME_SIZE 256
#define NOTES_DATA_SIZE ((size_t)8 * 1024 * 1024)

typedef struct Notes {
    uint32_t flags; /* set by zygoted */
    atomic_uint used;

    atomic_bool released; /* set by the observer, once it has let go of the zygote */

    /* Set by the runtime. */
    atomic_bool runtime_started; /* until then, only the loader and libraries' constructors have run */
    atomic_bool paused;          /* the calls of the main thread are the runtime's own */
    atomic_bool searching;       /* a folder is listed to find code */
    atomic_bool forking;         /* fork handlers run */
    atomic_bool finished, abandoned;
    atomic_uint n_checkpoints;    /* how often it has finished a step of the load */
    char entry[NOTES_NAME_SIZE];  /* the word of Preload= that is loading, or empty */
    char module[NOTES_NAME_SIZE]; /* the innermost module that is loading for it, or empty */

    Pairing pairing;

    /* Each note is a NoteKind in one byte, the text, and who made the call; each string ends in a NUL. */
    char data[NOTES_DATA_SIZE + 2];
} Notes;

typedef struct Note {
    NoteKind kind;
    const char *text, *author;
} Note;

static inline WatchKind note_watch_kind(NoteKind kind) {
    return kind == NOTE_SEARCHED ? WATCH_SEARCH : kind == NOTE_LISTED ? WATCH_NAMES : WATCH_FILE;
}

/* Returns a descriptor. The file also has the set-up, for the zygote, its twins and the observer to read. */
int notes_create(uint32_t flags, const ZygoteSetup *setup);
/* `setup` starts zeroed, and needs record_done() even after a failure. */
int notes_read_setup(int fd, ZygoteSetup *setup, Error *error);
/* Returns NULL unless the descriptor is such a file. */
Notes *notes_map(int fd);
Notes *notes_unmap(Notes *notes);
void notes_copy(Notes *to, const Notes *from);

void notes_add(Notes *notes, NoteKind kind, const char *text);
void notes_add_path(Notes *notes, NoteKind kind, const char *path, Stamp stamp);
/* Takes back the notes of this kind and text, or of any text with NULL. */
void notes_forget(Notes *notes, NoteKind kind, const char *text);
void notes_forget_one(Notes *notes, const Note *note);

/* Steps to the next note. Start with a zeroed one. */
bool notes_next(const Notes *notes, Note *note);

/* Names what is loading, as the subject of a sentence. */
#define NOTES_START_UP "the program's own start-up"
#define NOTES_AUTHOR_SIZE (2 * NOTES_NAME_SIZE + 32)
void notes_name_author(const Notes *notes, char author[static NOTES_AUTHOR_SIZE]);

/* `traits` starts zeroed, and needs record_done() even after a failure. */
int notes_get_traits(const Notes *notes, Traits *traits, Error *error);
