#include "records.h"

#include "support.h"

void random_bytes(uint64_t *seed, void *place, size_t size) {
    for (size_t i = 0; i < size; i++)
        ((unsigned char *)place)[i] = random_below(seed, 2) ? 0 : random_below(seed, 256);
}

static char *random_string(uint64_t *seed) {
    char text[8] = "";
    random_bytes(seed, text, sizeof(text) - 1);
    return strdup(text);
}

/* NOLINTBEGIN(misc-no-recursion): as deep as the tables. */
void random_record(uint64_t *seed, const Field *field, void *object) {
    for (; field->kind != FIELD_KIND_END; field++) {
        void *member = (char *)object + field->offset;
        size_t n = random_below(seed, 4);
        if (n == 0 || field->kind == FIELD_KIND_RETIRED)
            continue;

        if (field->kind == FIELD_KIND_PLAIN)
            random_bytes(seed, member, field->size);
        else if (field->kind == FIELD_KIND_BOOL)
            *(bool *)member = true;
        else if (field->kind == FIELD_KIND_STRING)
            *(char **)member = random_string(seed);
        else if (field->kind == FIELD_KIND_RECORD)
            random_record(seed, field->fields, member);
        else if (field->kind == FIELD_KIND_ARRAY) {
            *(size_t *)((char *)object + field->count_offset) = n;
            *(void **)member = calloc(n, field->size);
            random_bytes(seed, *(void **)member, n * field->size);
        } else
            while (n-- > 0)
                cr_assert_eq(strv_consume(member, random_string(seed)), 0);
    }
}

bool records_equal(const Field *field, const void *first, const void *second) {
    const char *a = first, *b = second;
    bool same = true;
    for (; same && field->kind != FIELD_KIND_END; field++) {
        const void *left = a + field->offset, *right = b + field->offset;

        if (field->kind == FIELD_KIND_STRING)
            same = streq_null(*(char *const *)left, *(char *const *)right);
        else if (field->kind == FIELD_KIND_STRV)
            same = strv_equal(*(char **const *)left, *(char **const *)right);
        else if (field->kind == FIELD_KIND_RECORD)
            same = records_equal(field->fields, left, right);
        else if (field->kind == FIELD_KIND_ARRAY) {
            size_t n = *(const size_t *)(a + field->count_offset);
            same = n == *(const size_t *)(b + field->count_offset) &&
                   (n == 0 || memcmp(*(void *const *)left, *(void *const *)right, n * field->size) == 0);
        } else
            same = memcmp(left, right, field->size) == 0;
    }
    return same;
}
/* NOLINTEND(misc-no-recursion) */
