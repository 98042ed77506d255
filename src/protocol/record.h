/* Turns a struct into bytes and back, by a table of its fields. Every private wire format is built on this,
 * so there is one parser to trust.
 *
 * On the wire a field is a 32-bit tag, a 32-bit size and the bytes, in the machine's byte order; a field that
 * is all zero is left out. The tag is the field's place in the table, so a table may only grow at its end. An
 * unknown tag is an error, since it might have asked for a restriction. Plain fields and array elements are
 * copied as they are: use fixed-width types without padding, so that 32-bit and 64-bit peers agree, and check
 * their range after decoding. A decoded struct owns its strings and arrays. */
#pragma once

#include "base/buffer.h"

/* In one vector. With their pointers, more would not fit the kernel's room for a program's arguments. */
#define RECORD_STRINGS_MAX 700000

typedef enum FieldKind {
    FIELD_KIND_END,
    FIELD_KIND_PLAIN,
    FIELD_KIND_BOOL,
    FIELD_KIND_STRING,  /* char *, or NULL */
    FIELD_KIND_STRV,    /* char **, or NULL */
    FIELD_KIND_ARRAY,   /* a pointer to plain elements, and their number in a size_t */
    FIELD_KIND_RECORD,  /* an embedded struct with its own table */
    FIELD_KIND_RETIRED, /* keeps the tag of a field that is gone; its value is ignored */
} FieldKind;

typedef struct Field {
    FieldKind kind;
    size_t offset, size, count_offset;
    const struct Field *fields;
} Field;

/* clang-format off */
#define FIELD_PLAIN(type, member) { FIELD_KIND_PLAIN, offsetof(type, member), sizeof(((type *)0)->member) }
#define FIELD_BOOL(type, member) { FIELD_KIND_BOOL, offsetof(type, member), sizeof(bool) }
#define FIELD_STRING(type, member) { FIELD_KIND_STRING, offsetof(type, member) }
#define FIELD_STRV(type, member) { FIELD_KIND_STRV, offsetof(type, member) }
#define FIELD_ARRAY(type, member, count) \
    { FIELD_KIND_ARRAY, offsetof(type, member), sizeof(*((type *)0)->member), offsetof(type, count) }
#define FIELD_RECORD(type, member, table) { FIELD_KIND_RECORD, offsetof(type, member), .fields = (table) }
#define FIELD_RETIRED { FIELD_KIND_RETIRED }
#define FIELD_END { FIELD_KIND_END }
/* clang-format on */

void record_encode(const Field *fields, const void *object, Buffer *buffer);

/* `object` starts zeroed, and needs record_done() even after a failure. -EBADMSG for malformed data. */
int record_decode(const Field *fields, const void *data, size_t size, void *object);

/* A deep copy into a zeroed object, which needs record_done() even after a failure. */
int record_copy(const Field *fields, const void *from, void *to);

/* Frees what the fields own, and zeroes them. */
void record_done(const Field *fields, void *object);
