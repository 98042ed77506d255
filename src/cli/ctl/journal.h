/* Shows entries of the journal, by way of journalctl. */
#pragma once

#include "cli/ctl/ctl.h"
#include "protocol/journal.h"

/* Prints those of the service, or of one app, program or zygote. With `is_last`, journalctl may take the
 * place of this process, and may use a pager. Returns its exit status. */
int journal_show(const Ctl *ctl, const JournalQuery *query, bool is_last, Error *error);
