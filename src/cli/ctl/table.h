/* Human-readable tables and labelled lines. They fit the terminal, honour NO_COLOR and escape control
 * characters.
 */
#pragma once

#include "cli/ctl/node.h"

typedef enum Format {
    FORMAT_PLAIN,
    FORMAT_STATE,  /* coloured by what the word means */
    FORMAT_REMARK, /* long: wraps, and its column is left out while it is empty */
    FORMAT_BYTES,
    FORMAT_USEC,
    FORMAT_PERCENT,
    FORMAT_DATE, /* microseconds since 1970 */
} Format;

/* A list of columns ends with an empty one. */
typedef struct Column {
    const char *title, *key;
    Format format;
} Column;

/* The caller frees it. "-" for NULL. */
char *node_format(const Node *node, Format format);

typedef struct TableStyle {
    size_t width; /* of the terminal, or 0 if stdout is none */
    bool has_colour, has_legend;
} TableStyle;

/* For stdout as it is now, so before a pager takes its place. */
TableStyle table_style(bool no_legend);
/* At most `most` rows, with 0 for all. */
void table_print(const TableStyle *style, const Node *rows, const Column *columns, size_t most);
/* One object, a line for each column that it has. */
void fields_print(const Node *object, const Column *columns);
