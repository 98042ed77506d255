/* One load as the observer knows it, and the threads that take part in it. The rules read these, and say what
 * they find through the functions here. */
#pragma once

#include <limits.h>
#include <sys/stat.h>

#include "base/hashmap.h"
#include "observer/calls.h"
#include "observer/notes.h"
#include "observer/scratch.h"

typedef struct Load {
    Notes *notes;
    uint32_t flags; /* as they were before any of the preload ran */
    pid_t zygote;
    pid_t pid; /* of the process that loads: the zygote or a twin */
    const char *libexec_folder;

    struct stat input, output; /* the zygote's standard streams */
    bool streams_copied;       /* they may be behind any descriptor by now */
    bool has_bound;            /* to a port of the kernel's choice */
    bool has_opened_status;    /* a file in /proc that shows a thread's attributes */
    bool may_execute;          /* the zygote has yet to become its program */
    Scratch scratch;
    Hashmap noted;                /* a set of the hashes of notes */
    char public_folder[PATH_MAX]; /* see access.h */

    Error refusal;
} Load;

/* What must hold when a call returns. */
typedef enum Expectation {
    EXPECT_NOTHING,
    EXPECT_FAILURE,
    EXPECT_TRUSTED_FILE, /* open() returns a file whose path was found to be root's alone */
    EXPECT_FOLDER,
    EXPECT_ANY_FILE, /* open() returns a file that has yet to be judged */
    EXPECT_SCRATCH_FILE,
    EXPECT_END, /* the load ends once this call has had its effect */
} Expectation;

typedef struct Thread {
    pid_t tid;
    bool in_zygote; /* else it belongs to a process that the preload started */

    /* The call that it is in. */
    const Call *call;
    uint64_t arguments[6], stack;
    size_t word_size;
    Expectation expectation;
    bool needs_affinity; /* see pinning.h */
    bool yields;
    Range drawn;                              /* where a draw has just been written */
    uint64_t deadline_address, deadline_nsec; /* see clocks.h */
    uint64_t expiry_usec;                     /* the same */
    char path[PATH_MAX];                      /* if the call has one */
} Thread;

void load_done(Load *load);
/* For a twin, once the notes are as they were when `earlier` was copied from the load. */
void load_rewind(Load *load, const Load *earlier);

/* Arguments are counted from 1. */
static inline uint64_t thread_argument(const Thread *thread, unsigned number) {
    return number > 0 ? thread->arguments[number - 1] : 0;
}

static inline int thread_fd(const Thread *thread) {
    return thread->call->class->fd ? (int)thread_argument(thread, thread->call->class->fd) : -1;
}

/* These return 0. */
int load_note(Load *load, NoteKind kind, const char *text);
int load_note_number(Load *load, NoteKind kind, unsigned number);
/* The text is the name of the library that made the call. The runtime's own calls are left out. */
int load_note_caller(Load *load, const Thread *thread, NoteKind kind);

/* Finds the library on whose behalf the thread is in its call. */
int load_find_caller(const Load *load, const Thread *thread, char caller[static PATH_MAX]);
/* As notes_name_author(). Before the first word of Preload= it names that library. */
void load_name_author(const Load *load, const Thread *thread, char author[static NOTES_AUTHOR_SIZE]);

/* Sets the refusal, "MODULE ACTION OBJECT (CALL)", and returns a negative errno. `object` may be NULL. */
int load_refuse(Load *load, const Thread *thread, const char *action, const char *object);
/* The same for the words of the guard, which are in load->refusal already. */
int load_refuse_untrusted(Load *load, const Thread *thread);

bool load_is_stream(const Load *load, const struct stat *status);
/* Returns STDIN_FILENO if the descriptor is the zygote's input, STDOUT_FILENO if it is its output, else -1.
 */
int load_find_stream(const Load *load, const Thread *thread, int fd);
/* Whether the path is one of our own programs or runtimes, which are as trusted as the keeper. */
bool load_is_own_file(const Load *load, const char *path);
