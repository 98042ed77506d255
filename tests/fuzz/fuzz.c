#include "fuzz.h"

#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/log.h"
#include "base/text.h"

static char *folders[2];

void fuzz_fail(const char *condition, const char *file, int line) {
    text_complain("%s:%d: %s does not hold", file, line, condition);
    abort();
}

int LLVMFuzzerInitialize(int *argc, char ***argv) {
    log_set_level(LOG_CRIT);
    return 0;
}

int fuzz_dispatch(const FuzzReader *readers, const uint8_t *data, size_t size) {
    for (const FuzzReader *reader = readers; size > 0 && reader->read; reader++)
        if (reader->letter == (char)data[0])
            reader->read(data + 1, size - 1);
    return 0;
}

static int remove_one(const char *path, const struct stat *status, int type, struct FTW *place) {
    return remove(path);
}

static void remove_folder(void) {
    (void)nftw(folders[0], remove_one, 4, FTW_DEPTH | FTW_PHYS);
}

char *const *fuzz_folders(void) {
    if (!folders[0]) {
        folders[0] = text_format("%s/zygote-fuzz-XXXXXX", getenv("TMPDIR") ?: "/tmp");
        REQUIRE(folders[0] && mkdtemp(folders[0]) && atexit(remove_folder) == 0);
    }
    return folders;
}

void fuzz_write_part(const char *name, const uint8_t **data, size_t *size) {
    _cleanup_free_ char *path = text_format("%s/%s", fuzz_folders()[0], name);
    REQUIRE(path);
    _cleanup_free_ char *folder = strndup(path, (size_t)(path_name(path) - path));
    REQUIRE(folder && (mkdir(folder, 0700) == 0 || errno == EEXIST));

    const uint8_t *end = *size > 0 ? memchr(*data, '\f', *size) : NULL;
    size_t length = end ? (size_t)(end - *data) : *size;
    /* Some file systems flush a file that is truncated and rewritten. */
    (void)unlink(path);
    _cleanup_close_ int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    REQUIRE(fd >= 0 && fd_write_all(fd, *data, length) >= 0);
    *data += length + (end != NULL);
    *size -= length + (end != NULL);
}

bool fuzz_same_bytes(const Buffer *a, const Buffer *b) {
    return a->size == b->size && (a->size == 0 || memcmp(a->data, b->data, a->size) == 0);
}

bool fuzz_same_record(const Field *fields, const void *a, const void *b) {
    _cleanup_(buffer_done) Buffer first = {}, second = {};
    record_encode(fields, a, &first);
    record_encode(fields, b, &second);
    return fuzz_same_bytes(&first, &second);
}

char **fuzz_words(const uint8_t *data, size_t size) {
    char **words = NULL;
    for (size_t at = 0, length = 0; at < size; at += length + 1) {
        length = strnlen((const char *)data + at, size - at);
        REQUIRE(strv_consume(&words, strndup((const char *)data + at, length)) == 0);
    }
    return words;
}

size_t fuzz_take_part(const uint8_t **data, size_t *size) {
    static const char separator[] = "\n--\n";
    const uint8_t *end = memmem(*data, *size, separator, strlen(separator));
    size_t length = end ? (size_t)(end - *data) : *size, used = length + (end ? strlen(separator) : 0);
    *data += used;
    *size -= used;
    return length;
}

void fuzz_check_record(const Field *fields, size_t object_size, const void *data, size_t size) {
    _cleanup_free_ void *object = calloc(1, object_size), *copy = calloc(1, object_size);
    REQUIRE(object && copy);

    int r = record_decode(fields, data, size, object);
    REQUIRE(r == 0 || r == -EBADMSG);
    if (r == 0)
        REQUIRE(record_copy(fields, object, copy) == 0 && fuzz_same_record(fields, object, copy));
    record_done(fields, object);
    record_done(fields, copy);
}

bool fuzz_send(int fd, uint16_t type, const void *body, size_t size, int passed_fd) {
    _cleanup_(buffer_done) Buffer frame = {};
    buffer_append(&frame, &(MessageHeader){ MESSAGE_VERSION, type, (uint32_t)size }, sizeof(MessageHeader));
    buffer_append(&frame, body, size);
    REQUIRE(!frame.failed);
    return message_send_part(fd, frame.data, frame.size, &passed_fd, passed_fd >= 0, MSG_DONTWAIT) ==
           (int)frame.size;
}

sd_event *fuzz_event(void) {
    static sd_event *event;
    REQUIRE(event || sd_event_new(&event) >= 0);
    return event;
}
