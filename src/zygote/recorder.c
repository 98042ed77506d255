#include "zygote/recorder.h"

#include <sched.h>
#include <stdio.h>
#include <sys/resource.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/fd.h"
#include "base/strv.h"

static Notes *notes;
static bool has_looked, is_own;
static Note taken;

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
    return notes = notes_map(ZYGOTE_NOTES_FD);
}

int recorder_open_own(void) {
    _cleanup_close_ int fd = notes_create(0, &(ZygoteSetup){});

    is_own = true;
    return fd < 0 ? fd : (notes = notes_map(fd)) ? 0 : -ENOMEM;
}

/* learn runs without the observer. All that it can tell of a child process is that there was one. */
static void note_children(void) {
    static long n_faults;
    struct rusage usage;

    if (getrusage(RUSAGE_CHILDREN, &usage) < 0 || usage.ru_minflt == n_faults)
        return;
    n_faults = usage.ru_minflt;
    recorder_note(NOTE_ALL_VARIABLES, "");
    recorder_note(NOTE_CWD, "");
}

bool recorder_take(Note *ret) {
    if (is_own)
        note_children();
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

void recorder_pause(bool paused) {
    notes->paused = paused;
}

uint64_t recorder_user_usec(void) {
    const bool was_paused = atomic_exchange(&notes->paused, true);
    struct rusage usage = {};

    (void)getrusage(RUSAGE_SELF, &usage);
    notes->paused = was_paused;
    return (uint64_t)usage.ru_utime.tv_sec * USEC_PER_SEC + (uint64_t)usage.ru_utime.tv_usec;
}

void recorder_wake_observer(void) {
    (void)sched_yield();
}

void recorder_begin_module(const char *name) {
    (void)snprintf(notes->module, sizeof(notes->module), "%s", name);
    notes->pairing.n_stops++;
    notes->pairing.has_residue = true;
    if (!is_own)
        recorder_wake_observer();
}

void recorder_begin_entry(const char *name) {
    /* The trial forks are our own. */
    notes->paused = true;
    (void)snprintf(notes->entry, sizeof(notes->entry), "%s", name);
    recorder_begin_module("");
}

int recorder_finish(Dependencies *dependencies, Traits *traits, Error *error) {
    int r = notes_get_traits(notes, traits, error);
    if (r >= 0 && dependencies_add(dependencies, notes) < 0)
        r = error_set_oom(error);
    notes = notes_unmap(notes);
    return r;
}

void recorder_abandon(Traits *traits) {
    if (!notes)
        return;
    notes->paused = true;
    notes->abandoned = true;
    recorder_wake_observer();
    (void)notes_get_traits(notes, traits, NULL);
}
