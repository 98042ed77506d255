/* printf() with the conversions c, s, d, u, x and f, a precision, and for u and x a width.
 * From any other conversion on, the format is printed as it stands. */

#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "minilibc/minilibc.h"

/* `length` goes on counting when there is no more room. */
typedef struct Output {
    char *text;
    size_t room, length;
} Output;

static void put(Output *output, const char *text, size_t length) {
    size_t left = output->length < output->room ? output->room - output->length : 0;
    if (left > 0)
        memcpy(output->text + output->length, text, length < left ? length : left);
    output->length += length;
}

static void put_number(Output *output, uint64_t number, unsigned base, long width, char padding) {
    char digits[20], *const end = digits + sizeof(digits), *first = end;

    do
        *--first = "0123456789abcdef"[number % base];
    while ((number /= base) > 0);
    for (; width > end - first; width--)
        put(output, &padding, 1);
    put(output, first, (size_t)(end - first));
}

/* For times and sizes: a number that is not negative, and fits 64 bits with its decimals. */
static void put_decimal(Output *output, double number, long n_decimals) {
    uint64_t scale = 1;
    for (long i = 0; i < n_decimals; i++)
        scale *= 10;

    uint64_t scaled = (uint64_t)(number * (double)scale * 2 + 1) / 2;
    put_number(output, scaled / scale, 10, 0, 0);
    if (n_decimals > 0) {
        put(output, ".", 1);
        put_number(output, scaled % scale, 10, n_decimals, '0');
    }
}

/* `at` is after the percent sign. Returns where the conversion ends, or NULL if it is unknown. */
static const char *convert(Output *output, char *at, va_list *list) {
    char padding = *at == '0' ? '0' : ' ';
    long width = *at >= '0' && *at <= '9' ? strtol(at, &at, 10) : 0, precision = -1;

    if (at[0] == '.' && at[1] == '*') {
        precision = va_arg(*list, int);
        at += 2;
    } else if (at[0] == '.')
        precision = strtol(at + 1, &at, 10);
    size_t n_size_letters = strspn(at, "lzj");
    at += n_size_letters;
    if (!*at || !strchr(width > 0 ? "ux" : "uxdsfc%", *at))
        return NULL;

    if (*at == 'u' || *at == 'x') {
        uint64_t number = n_size_letters > 0 ? va_arg(*list, uint64_t) : va_arg(*list, unsigned);
        put_number(output, number, *at == 'u' ? 10 : 16, width, padding);
    } else if (*at == 'd') {
        int64_t number = n_size_letters > 0 ? va_arg(*list, int64_t) : va_arg(*list, int);
        put(output, "-", number < 0);
        put_number(output, number < 0 ? -(uint64_t)number : (uint64_t)number, 10, 0, 0);
    } else if (*at == 's') {
        const char *text = va_arg(*list, const char *) ?: "(null)";
        put(output, text, strnlen(text, precision < 0 ? SIZE_MAX : (size_t)precision));
    } else if (*at == 'f')
        put_decimal(output, va_arg(*list, double), precision < 0 ? 6 : precision);
    else
        put(output, &(char){ *at == 'c' ? (char)va_arg(*list, int) : '%' }, 1);
    return at + 1;
}

int vsnprintf(char *text, size_t size, const char *format, va_list arguments) {
    Output output = { text, size > 0 ? size - 1 : 0 };
    va_list list;

    va_copy(list, arguments);
    while (*format) {
        const char *next = *format == '%' ? convert(&output, (char *)format + 1, &list) : NULL;
        if (!next) {
            next = strchrnul(format, *format == '%' ? '\0' : '%');
            put(&output, format, (size_t)(next - format));
        }
        format = next;
    }
    va_end(list);

    if (size > 0)
        text[output.length < size ? output.length : size - 1] = '\0';
    return (int)output.length;
}

int vasprintf(char **ret, const char *format, va_list list) {
    size_t size = (size_t)vsnprintf(NULL, 0, format, list) + 1;
    *ret = malloc(size);
    return *ret ? vsnprintf(*ret, size, format, list) : -1;
}

int vdprintf(int fd, const char *format, va_list list) {
    char *text;
    int length = vasprintf(&text, format, list);

    for (ssize_t done = 0, size; done < length; done += size)
        if ((size = write(fd, text + done, (size_t)(length - done))) < 0)
            length = -1, size = 0;
    free(text);
    return length;
}

int snprintf(char *text, size_t size, const char *format, ...) {
    RETURN_WITH_LIST(format, vsnprintf(text, size, format, list));
}

int dprintf(int fd, const char *format, ...) {
    RETURN_WITH_LIST(format, vdprintf(fd, format, list));
}
