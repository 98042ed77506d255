#include "protocol/journal.h"

#include "base/strv.h"

const Field journal_query_fields[] = {
    FIELD_STRING(JournalQuery, name),
    FIELD_PLAIN(JournalQuery, n_lines),
    FIELD_BOOL(JournalQuery, follow),
    FIELD_BOOL(JournalQuery, json),
    FIELD_END,
};

int journal_query_start_command(const JournalQuery *query, char ***command) {
    int r = strv_extend(command, STRV("journalctl", query->json ? "--output=json" : "--output=short"));
    if (r >= 0 && query->follow)
        r = strv_add(command, "--follow");
    if (r < 0)
        return r;
    return query->n_lines == JOURNAL_LINES_ALL ? strv_add(command, "--no-tail")
                                               : strv_addf(command, "--lines=%u", query->n_lines);
}
