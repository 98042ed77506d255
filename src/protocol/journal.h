/* What zygotectl asks of zygote-logs, which shows users the journal entries of their own launches. The client
 * sends one JOURNAL_QUERY and then reads journalctl's output. */
#pragma once

#include "protocol/record.h"

#define JOURNAL_SOCKET "/run/zygote/logs"
#define JOURNAL_QUERY 1
#define JOURNAL_LINES_ALL UINT32_MAX

typedef struct JournalQuery {
    char *name; /* of a program or a zygote; NULL for all */
    uint32_t n_lines;
    bool follow, json;
} JournalQuery;

extern const Field journal_query_fields[];

/* Appends "journalctl" and the options for the query, but no matches. */
int journal_query_start_command(const JournalQuery *query, char ***command);
