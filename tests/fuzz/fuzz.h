/* What the fuzz targets share. */
#pragma once

#include <systemd/sd-event.h>

#include "base/strv.h"
#include "protocol/message.h"

int LLVMFuzzerInitialize(int *argc, char ***argv);
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* For a target that has several readers. The input's first byte chooses one, which gets the rest. */
typedef struct FuzzReader {
    char letter;
    void (*read)(const uint8_t *data, size_t size);
} FuzzReader;
/* `readers` end with an empty one. */
int fuzz_dispatch(const FuzzReader *readers, const uint8_t *data, size_t size);

#define REQUIRE(condition) ((condition) ? (void)0 : fuzz_fail(#condition, __FILE__, __LINE__))
_Noreturn void fuzz_fail(const char *condition, const char *file, int line);

/* A search path of one scratch folder, which is removed at exit. */
char *const *fuzz_folders(void);

/* Writes the input up to the next form feed to a file in that folder, and moves past it. The name may have
 * one folder in front. */
void fuzz_write_part(const char *name, const uint8_t **data, size_t *size);

bool fuzz_same_bytes(const Buffer *a, const Buffer *b);
bool fuzz_same_record(const Field *fields, const void *a, const void *b);

/* Splits the input at each NUL. */
char **fuzz_words(const uint8_t *data, size_t size);

/* Returns the length of the input up to the next line "--", and moves past both. */
size_t fuzz_take_part(const uint8_t **data, size_t *size);

/* If the data is a record of that table, it must come out of a round trip unchanged. */
void fuzz_check_record(const Field *fields, size_t object_size, const void *data, size_t size);

/* Sends a message with any body, and with `passed_fd` unless that is negative. Tells whether all of it went.
 */
bool fuzz_send(int fd, uint16_t type, const void *body, size_t size, int passed_fd);

/* An event loop with no sources but those of the present input. */
sd_event *fuzz_event(void);
