#include "observer/notes.h"

#include <fcntl.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/signal.h"
#include "base/strv.h"
#include "base/text.h"

#define SEALS (F_SEAL_GROW | F_SEAL_SHRINK | F_SEAL_SEAL)
#define SETUP_OFFSET ((off_t)sizeof(Notes))

int notes_create(uint32_t flags, const ZygoteSetup *setup) {
    _cleanup_(buffer_done) Buffer body = {};

    record_encode(zygote_setup_fields, setup, &body);
    if (body.failed)
        return -ENOMEM;
    _cleanup_close_ int fd = memfd_create(NOTES_NAME, MFD_CLOEXEC | MFD_ALLOW_SEALING);
    if (fd < 0 || ftruncate(fd, SETUP_OFFSET) < 0)
        return negative_errno();

    int r = fd_write_all(fd, &flags, sizeof(flags));
    if (r >= 0)
        r = lseek(fd, 0, SEEK_END) < 0 ? negative_errno() : fd_write_all(fd, body.data, body.size);
    if (r >= 0)
        r = check(fcntl(fd, F_ADD_SEALS, SEALS));
    return r < 0 ? r : TAKE_FD(fd);
}

int notes_read_setup(int fd, ZygoteSetup *setup, Error *error) {
    struct stat status;

    if (fstat(fd, &status) < 0)
        return error_set_errno(error, errno, "cannot read the set-up");
    const size_t size = (size_t)MIN(MAX(status.st_size - SETUP_OFFSET, 0), (off_t)MESSAGE_SIZE_MAX);
    _cleanup_free_ char *body = malloc(size + 1);
    int r = !body ? -ENOMEM
            : pread(fd, body, size, SETUP_OFFSET) != (ssize_t)size
                ? -EIO
                : record_decode(zygote_setup_fields, body, size, setup);
    return r < 0 ? error_set_errno(error, r, "cannot read the set-up") : 0;
}

Notes *notes_map(int fd) {
    struct stat status;

    int seals = fcntl(fd, F_GET_SEALS);
    if (seals < 0 || (seals & SEALS) != SEALS || fstat(fd, &status) < 0 || status.st_size < SETUP_OFFSET)
        return NULL;

    void *memory = mmap(NULL, sizeof(Notes), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    return memory == MAP_FAILED ? NULL : memory;
}

Notes *notes_unmap(Notes *notes) {
    if (notes)
        (void)munmap(notes, sizeof(*notes));
    return NULL;
}

void notes_copy(Notes *to, const Notes *from) {
    const size_t old_size = MIN((size_t)to->used, NOTES_DATA_SIZE),
                 size = MIN((size_t)from->used, NOTES_DATA_SIZE);

    memset(to->data, 0, old_size);
    memcpy((void *)to, from, offsetof(Notes, data) + size);
}

static char *append(char *to, const char *text, size_t most) {
    return mempcpy(to, text, strnlen(text, most));
}

void notes_name_author(const Notes *notes, char author[static NOTES_AUTHOR_SIZE]) {
    const size_t most = NOTES_NAME_SIZE - 1;
    char *end = author;

    if (notes->module[0] && notes->entry[0] && strncmp(notes->module, notes->entry, most) != 0) {
        end = stpcpy(append(end, notes->module, most), " (for ");
        end = stpcpy(append(end, notes->entry, most), ")");
    } else
        end = append(end, notes->entry[0] ? notes->entry : NOTES_START_UP, most);
    *end = '\0';
}

static bool needs_author(NoteKind kind) {
    return kind == NOTE_TERMINAL || kind == NOTE_PROGRAM_NAME || kind >= NOTE_STREAM_TYPE;
}

static void add(Notes *notes, NoteKind kind, const char *text, const char *author) {
    size_t size = strlen(text) + strlen(author) + 3;
    if (notes->used > NOTES_DATA_SIZE)
        return;

    size_t at = atomic_fetch_add(&notes->used, (unsigned)MIN(size, NOTES_DATA_SIZE + 1));
    if (at + size > NOTES_DATA_SIZE)
        return;
    notes->data[at] = (char)kind;
    stpcpy(stpcpy(notes->data + at + 1, text) + 1, author);
}

void notes_add(Notes *notes, NoteKind kind, const char *text) {
    char author[NOTES_AUTHOR_SIZE];

    author[0] = '\0';
    if (needs_author(kind))
        notes_name_author(notes, author);
    add(notes, kind, text, author);
}

void notes_add_path(Notes *notes, NoteKind kind, const char *path, Stamp stamp) {
    char stamped[STAMP_TEXT_SIZE];

    stamp_format(stamp, stamped);
    add(notes, kind, path, stamped);
}

bool notes_next(const Notes *notes, Note *note) {
    const char *end = notes->data + MIN((size_t)notes->used, NOTES_DATA_SIZE);
    const char *at = note->author ? strchr(note->author, '\0') + 1 : notes->data;

    /* A thread may have reserved its place and not filled it yet. */
    while (at < end && *at == '\0')
        at++;
    const char *text_end = at < end ? memchr(at, '\0', (size_t)(end - at)) : NULL;
    if (!text_end || !memchr(text_end + 1, '\0', (size_t)(end - text_end - 1)))
        return false;

    *note = (Note){ (NoteKind)*at, at + 1, text_end + 1 };
    return true;
}

void notes_forget_one(Notes *notes, const Note *note) {
    notes->data[note->text - notes->data - 1] = NOTE_FORGOTTEN;
}

void notes_forget(Notes *notes, NoteKind kind, const char *text) {
    for (Note note = {}; notes_next(notes, &note);)
        if (note.kind == kind && (!text || streq(note.text, text)))
            notes_forget_one(notes, &note);
}

static uint64_t number_of(const Note *note, uint64_t maximum) {
    uint64_t number = 0;
    (void)text_to_number(note->text, maximum, &number);
    return number;
}

static int describe_first(char **cause, const Note *note, const char *action) {
    if (!*cause && !(*cause = text_format("%s %s (%s)", note->author, action, note->text)))
        return -ENOMEM;
    return 0;
}

static int add_trait(Traits *traits, const Note *note) {
    switch (note->kind) {
    case NOTE_VARIABLE:
        return strv_add_unique(&traits->variables, note->text);
    case NOTE_ALL_VARIABLES:
        traits->all_variables = true;
        return 0;
    case NOTE_CWD:
        traits->cwd = true;
        return 0;
    case NOTE_TERMINAL:
        traits->terminal = true;
        return describe_first(&traits->terminal_cause, note,
                              "asks whether stdin, stdout or stderr is a terminal");
    case NOTE_PROGRAM_NAME:
        return describe_first(&traits->program_name_cause, note, "looks at the program's name");
    case NOTE_ATTRIBUTE:
        traits->attributes |= (uint32_t)number_of(note, UINT32_MAX);
        return 0;
    case NOTE_LIMIT:
        traits->limits |= UINT32_C(1) << number_of(note, RLIM_NLIMITS - 1);
        return 0;
    case NOTE_SIGNAL:
        traits->signals |= signal_bit((int)MAX(number_of(note, 64), 1U));
        return 0;
    default:
        return 0;
    }
}

int notes_get_traits(const Notes *notes, Traits *traits, Error *error) {
    if (notes->used > NOTES_DATA_SIZE)
        return error_set(error, ENOBUFS, "the preload looks at more files than can be tracked");

    for (Note note = {}; notes_next(notes, &note);)
        if (add_trait(traits, &note) < 0)
            return error_set_oom(error);
    return 0;
}
