#include "protocol/record.h"

#include "base/strv.h"

typedef struct FieldHeader {
    uint32_t tag, size;
} FieldHeader;

#define MEMBER(type, object, offset) (*(type *)((char *)(object) + (offset)))

static bool is_zero(const char *bytes, size_t size) {
    return bytes[0] == 0 && memcmp(bytes, bytes + 1, size - 1) == 0;
}

/* NOLINTBEGIN(misc-no-recursion): the depth is that of our tables, whatever the data. */

static void encode_value(const Field *field, const void *object, Buffer *buffer) {
    const char *member = (const char *)object + field->offset;

    switch (field->kind) {
    case FIELD_KIND_PLAIN:
    case FIELD_KIND_BOOL:
        if (!is_zero(member, field->size))
            buffer_append(buffer, member, field->size);
        break;
    case FIELD_KIND_STRING:
        if (MEMBER(char *, member, 0))
            buffer_append(buffer, MEMBER(char *, member, 0), strlen(MEMBER(char *, member, 0)) + 1);
        break;
    case FIELD_KIND_STRV:
        STRV_FOREACH(item, MEMBER(char **, member, 0))
            buffer_append(buffer, *item, strlen(*item) + 1);
        break;
    case FIELD_KIND_ARRAY:
        buffer_append(buffer, MEMBER(void *, member, 0),
                      MEMBER(size_t, object, field->count_offset) * field->size);
        break;
    case FIELD_KIND_RECORD:
        record_encode(field->fields, member, buffer);
        break;
    case FIELD_KIND_RETIRED:
    case FIELD_KIND_END:
        break;
    }
}

void record_encode(const Field *fields, const void *object, Buffer *buffer) {
    for (uint32_t tag = 0; fields[tag].kind != FIELD_KIND_END; tag++) {
        FieldHeader header = { .tag = tag };
        size_t start = buffer->size;

        buffer_append(buffer, &header, sizeof(header));
        encode_value(&fields[tag], object, buffer);
        if (buffer->failed)
            return;

        header.size = (uint32_t)(buffer->size - start - sizeof(header));
        if (header.size > 0)
            memcpy(buffer->data + start, &header, sizeof(header));
        else
            buffer->data[buffer->size = start] = '\0';
    }
}

static int decode_strv(const char *data, size_t size, char ***ret) {
    if (data[size - 1] != '\0')
        return -EBADMSG;

    size_t length = 0;
    for (size_t at = 0; at < size; at += strlen(data + at) + 1)
        length++;
    if (length > RECORD_STRINGS_MAX)
        return -E2BIG;
    char **vector = *ret = calloc(length + 1, sizeof(char *));
    if (!vector)
        return -ENOMEM;
    for (size_t at = 0; at < size; at += strlen(data + at) + 1)
        if (!(*vector++ = strdup(data + at)))
            return -ENOMEM;
    return 0;
}

static int decode_value(const Field *field, const char *data, size_t size, void *object) {
    char *member = (char *)object + field->offset;

    switch (field->kind) {
    case FIELD_KIND_PLAIN:
    case FIELD_KIND_BOOL:
        if (size != field->size || (field->kind == FIELD_KIND_BOOL && *data != 1))
            return -EBADMSG;
        memcpy(member, data, size);
        return 0;
    case FIELD_KIND_STRING:
        if (strnlen(data, size) != size - 1)
            return -EBADMSG;
        return (MEMBER(char *, member, 0) = strdup(data)) ? 0 : -ENOMEM;
    case FIELD_KIND_STRV:
        return decode_strv(data, size, &MEMBER(char **, member, 0));
    case FIELD_KIND_ARRAY:
        if (size % field->size != 0)
            return -EBADMSG;
        if (!(MEMBER(void *, member, 0) = malloc(size)))
            return -ENOMEM;
        memcpy(MEMBER(void *, member, 0), data, size);
        MEMBER(size_t, object, field->count_offset) = size / field->size;
        return 0;
    case FIELD_KIND_RECORD:
        return record_decode(field->fields, data, size, member);
    case FIELD_KIND_RETIRED:
        return 0;
    case FIELD_KIND_END:
        break;
    }
    return -EBADMSG;
}

int record_decode(const Field *fields, const void *data, size_t size, void *object) {
    const char *rest = data;

    /* Tags must rise, so no field can come twice. */
    for (uint32_t tag = 0; size > 0; tag++) {
        FieldHeader header;
        if (size < sizeof(header))
            return -EBADMSG;
        memcpy(&header, rest, sizeof(header));
        rest += sizeof(header);
        size -= sizeof(header);

        while (tag < header.tag && fields[tag].kind != FIELD_KIND_END)
            tag++;
        if (tag != header.tag || header.size == 0 || header.size > size)
            return -EBADMSG;

        int r = decode_value(&fields[tag], rest, header.size, object);
        if (r < 0)
            return r;
        rest += header.size;
        size -= header.size;
    }
    return 0;
}

void record_done(const Field *fields, void *object) {
    for (const Field *field = fields; field->kind != FIELD_KIND_END; field++) {
        char *member = (char *)object + field->offset;

        if (field->kind == FIELD_KIND_PLAIN || field->kind == FIELD_KIND_BOOL)
            memset(member, 0, field->size);
        else if (field->kind == FIELD_KIND_RECORD)
            record_done(field->fields, member);
        else if (field->kind == FIELD_KIND_STRV)
            strv_free(TAKE_PTR(MEMBER(char **, member, 0)));
        else if (field->kind != FIELD_KIND_RETIRED)
            free(TAKE_PTR(MEMBER(void *, member, 0)));

        if (field->kind == FIELD_KIND_ARRAY)
            MEMBER(size_t, object, field->count_offset) = 0;
    }
}

/* NOLINTEND(misc-no-recursion) */

int record_copy(const Field *fields, const void *from, void *to) {
    _cleanup_(buffer_done) Buffer buffer = {};
    record_encode(fields, from, &buffer);
    return buffer.failed ? -ENOMEM : record_decode(fields, buffer.data, buffer.size, to);
}
