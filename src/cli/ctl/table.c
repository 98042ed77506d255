#include "cli/ctl/table.h"

#include <inttypes.h>
#include <langinfo.h>
#include <libsmartcols.h>
#include <sys/ioctl.h>
#include <time.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/strv.h"
#include "base/text.h"

static char *format_number(int64_t number, Format format) {
    double amount = (double)number;
    char date[64] = "";
    struct tm local;

    switch (format) {
    case FORMAT_BYTES: {
        const char *unit = "BKMGT";
        for (; amount >= 1024 && unit[1]; unit++)
            amount /= 1024;
        return text_format("%.*f%c", *unit != 'B', amount, *unit);
    }
    case FORMAT_USEC:
        if (amount < 1e6)
            return text_format("%.1fms", amount / 1e3);
        if (amount < 1e8)
            return text_format("%.1fs", amount / 1e6);
        return amount < 6e9 ? text_format("%.0fmin", amount / 6e7) : text_format("%.1fh", amount / 3.6e9);
    case FORMAT_DATE:
        if (localtime_r(&(time_t){ number / (int64_t)USEC_PER_SEC }, &local))
            (void)strftime(date, sizeof(date), "%F %T", &local);
        return strdup(date);
    default:
        return text_format("%" PRId64 "%s", number, format == FORMAT_PERCENT ? "%" : "");
    }
}

char *node_format(const Node *node, Format format) {
    if (node && node->kind == NODE_NUMBER)
        return must(format_number(node->number, format));
    if (node && node->kind == NODE_BOOL)
        return must(strdup(node->number ? "yes" : "no"));
    return must(text_escape(node && node->text && *node->text ? node->text
                            : format == FORMAT_REMARK         ? ""
                                                              : "-"));
}

static const char *colour_of(const char *state) {
    if (strv_contains(STRV("ready", "running", "resumed", "ok"), state))
        return "green";
    if (strv_contains(STRV("failed", "bad", "crash", "not-responding", "missing"), state))
        return "red";
    return strv_contains(STRV("starting", "frozen", "updating", "limited"), state) ? "yellow" : NULL;
}

static bool has_any(const Node *rows, const char *key) {
    NODE_FOREACH(row, rows)
        if (*node_text(row, key))
            return true;
    return false;
}

static int flags_of(const Column *column, const Node *first_row) {
    const Node *sample = first_row ? node_get(first_row, column->key) : NULL;
    if (column->format == FORMAT_REMARK)
        return SCOLS_FL_WRAP;
    if (column->format > FORMAT_REMARK || (sample && sample->kind == NODE_NUMBER))
        return column->format == FORMAT_DATE ? 0 : SCOLS_FL_RIGHT;
    return column->format == FORMAT_PLAIN ? SCOLS_FL_TRUNC : 0;
}

TableStyle table_style(bool no_legend) {
    const char *no_colour = getenv("NO_COLOR");
    struct winsize size = {};
    bool is_terminal = ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0;

    return (TableStyle){
        .width = is_terminal ? size.ws_col ?: 80 : 0,
        .has_colour = is_terminal && !(no_colour && *no_colour) && !streq_null(getenv("TERM"), "dumb"),
        .has_legend = !no_legend,
    };
}

void table_print(const TableStyle *style, const Node *rows, const Column *columns, size_t most) {
    struct libscols_table *table = must(scols_new_table());
    scols_table_enable_colors(table, style->has_colour);
    scols_table_enable_noheadings(table, !style->has_legend);
    scols_table_set_termforce(table, style->width > 0 ? SCOLS_TERMFORCE_ALWAYS : SCOLS_TERMFORCE_NEVER);
    scols_table_set_termwidth(table, style->width);
    /* The text is escaped already, and its backslashes are meant. But libsmartcols then loops for ever on
     * bytes that the locale cannot decode. */
    scols_table_enable_noencoding(table, streq(nl_langinfo(CODESET), "UTF-8"));

    for (const Column *column = columns; column->title; column++) {
        bool empty = column->format == FORMAT_REMARK && !has_any(rows, column->key);
        must(scols_table_new_column(table, column->title, column->format == FORMAT_REMARK ? 0.3 : 0,
                                    flags_of(column, LIST_FIRST(&rows->items, Node, link)) |
                                        (empty ? SCOLS_FL_HIDDEN : 0)));
    }

    NODE_FOREACH(row, rows) {
        if (most > 0 && scols_table_get_nlines(table) == most)
            break;
        struct libscols_line *line = must(scols_table_new_line(table, NULL));
        for (size_t i = 0; columns[i].title; i++) {
            char *text = node_format(node_get(row, columns[i].key), columns[i].format);
            if (columns[i].format == FORMAT_STATE)
                scols_cell_set_color(scols_line_get_cell(line, i), colour_of(text));
            scols_line_refer_data(line, i, text);
        }
    }

    if (!list_is_empty(&rows->items))
        scols_print_table(table);
    else if (style->has_legend)
        puts("None.");
    scols_unref_table(table);
}

void fields_print(const Node *object, const Column *columns) {
    int width = 0;
    for (const Column *column = columns; column->title; column++)
        width = MAX(width, (int)strlen(column->title));

    for (const Column *column = columns; column->title; column++) {
        const Node *node = node_get(object, column->key);
        if (node && node->kind == NODE_LIST) {
            NODE_FOREACH(item, node) {
                _cleanup_free_ char *text = node_format(item, column->format);
                printf("%*s: %s\n", width, column->title, text);
            }
        } else if (node) {
            _cleanup_free_ char *text = node_format(node, column->format);
            printf("%*s: %s\n", width, column->title, text);
        }
    }
}
