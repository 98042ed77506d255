/* What a preload controls of the observer's input: its system calls, and the notes that the two share. The
 * calls are only judged, with this process as the tracee. None is made. */
#include <seccomp.h>
#include <sys/mman.h>
#include <unistd.h>

#include "fuzz.h"
#include "observer/judge.h"

static Notes *new_notes(void) {
    Notes *notes = mmap(NULL, sizeof(Notes), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    REQUIRE(notes != MAP_FAILED);
    return notes;
}

static void check_notes(const Notes *notes) {
    Traits traits = {};
    Error error = {};

    for (Note note = {}; notes_next(notes, &note);)
        REQUIRE(note.text >= notes->data &&
                note.author + strlen(note.author) < notes->data + sizeof(notes->data));
    REQUIRE(notes_get_traits(notes, &traits, &error) >= 0 || error.message[0]);
    record_done(traits_fields, &traits);
}

static void read_notes(const uint8_t *data, size_t size) {
    Notes *notes = new_notes();

    memcpy(notes->data, data, MIN(size, NOTES_DATA_SIZE));
    notes->used = size > 0 && data[0] == 0xff ? UINT32_MAX : (uint32_t)size;
    check_notes(notes);
    REQUIRE(munmap(notes, sizeof(Notes)) == 0);
}

/* NAME RESULT ARGUMENT..., where an argument that is no number stands for the address of its text. */
static int judge_line(Load *load, Thread *thread, char *line) {
    int number = seccomp_syscall_resolve_name(strsep(&line, " "));
    int64_t result = strtoll(strsep(&line, " ") ?: "", NULL, 0);

    REQUIRE((thread->call = call_find(seccomp_arch_native(), (uint64_t)number)));
    for (size_t i = 0; i < ELEMENTSOF(thread->arguments); i++) {
        char *word = strsep(&line, " "), *end = NULL;
        uint64_t value = word ? strtoull(word, &end, 0) : 0;
        thread->arguments[i] = end && *end ? (uintptr_t)word : value;
    }

    int r = judge_entry(load, thread);
    REQUIRE(r < 0 || thread->call->class->rule != CALL_PER_LAUNCH);
    return r < 0 ? r : judge_exit(load, thread, result);
}

static void judge_calls(const uint8_t *data, size_t size, uint32_t flags) {
    _cleanup_free_ char *text = strndup((const char *)data, size);
    Load load = {
        .notes = new_notes(), .flags = flags, .pid = getpid(), .libexec_folder = "/usr/libexec/zygote"
    };
    Thread thread = { .tid = getpid(), .in_zygote = true, .word_size = sizeof(void *) };
    int r = 0;

    for (char *rest = text, *line; r >= 0 && (line = strsep(&rest, "\n")) && *line;)
        r = judge_line(&load, &thread, line);
    if (r >= 0)
        r = judge_checkpoint(&load, false);
    REQUIRE(r >= 0 || load.refusal.message[0]);

    check_notes(load.notes);
    REQUIRE(munmap(load.notes, sizeof(Notes)) == 0);
    /* The observer would remove these files, which no call has made. */
    load.scratch.paths = strv_free(load.scratch.paths);
    load_done(&load);
}

static void read_calls(const uint8_t *data, size_t size) {
    judge_calls(data, size, 0);
    judge_calls(data, size, NOTES_GUARDED | NOTES_SHARED);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static const FuzzReader readers[] = { { 'c', read_calls }, { 'n', read_notes }, {} };
    return fuzz_dispatch(readers, data, size);
}
