#include "observer/renewal.h"

#include "base/clock.h"

#define DIGIT_BITS 30

static bool encode_digits(uint64_t value, size_t n_digits, uint32_t *digits) {
    for (size_t i = 0; i < n_digits; i++, value >>= DIGIT_BITS)
        digits[i] = (uint32_t)value & ((UINT32_C(1) << DIGIT_BITS) - 1);
    return value == 0 && n_digits > 0 && digits[n_digits - 1] != 0;
}

bool renewal_encode(const Renewal *renewal, uint64_t value, void *bytes) {
    const uint64_t unit = renewal->unit_nsec ?: 1;
    /* Each supported machine is little-endian, so a shorter integer is the first part of a longer one. */
    union {
        uint64_t integer;
        double real;
        uint32_t digits[RENEWAL_SIZE_MAX / sizeof(uint32_t)];
    } form = { .digits = {} };

    if (renewal->size > RENEWAL_SIZE_MAX)
        return false;
    if (renewal->shape == SHAPE_DOUBLE)
        form.real = (double)value / (double)unit;
    else if (renewal->shape != SHAPE_DIGITS)
        form.integer = (renewal->shape == SHAPE_FRACTION ? value % NSEC_PER_SEC : value) / unit;
    else if (!encode_digits(value / unit, renewal->size / sizeof(uint32_t), form.digits))
        return false;
    memcpy(bytes, &form, renewal->size);
    return true;
}

bool renewal_matches(const Renewal *renewal, uint64_t value, const void *bytes) {
    uint8_t expected[RENEWAL_SIZE_MAX];
    double real;

    if (renewal->shape != SHAPE_DOUBLE)
        return renewal_encode(renewal, value, expected) && memcmp(expected, bytes, renewal->size) == 0;

    /* Programs round in various ways, and some to microseconds first. */
    memcpy(&real, bytes, sizeof(real));
    const double error_nsec = real * renewal->unit_nsec - (double)value;
    return error_nsec > -1500 && error_nsec < 1500;
}
