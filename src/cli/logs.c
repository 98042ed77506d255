/* zygote-logs serves one connection to zygote-logs.socket, as its stdin and stdout. It runs as a user of its
 * own who may read the journal, and shows the peer only what concerns that peer's launches. */

#include <sys/socket.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/strv.h"
#include "base/text.h"
#include "launch/common/messages.h"
#include "protocol/journal.h"
#include "protocol/message.h"

#define QUERY_SIZE_MAX 4096
#define QUERY_TIMEOUT_SEC 10

/* Only journald can set a field that begins with "_". The messages of failures are left out, since they may
 * quote a file that the user cannot read. */
static int add_matches(const JournalQuery *query, uid_t user, char ***command) {
    int r = strv_addf(command, "_UID=%u", user) ?: strv_add(command, "_SYSTEMD_UNIT=zygote-apps.service");
    if (r >= 0 && query->name)
        r = strv_addf(command, "SYSLOG_IDENTIFIER=%s", query->name);

    STRV_FOREACH(field, STRV("ZYGOTE_PROGRAM", "ZYGOTE_NAME")) {
        if (r >= 0)
            r = strv_extend(command,
                            STRV("+", "_UID=0", "MESSAGE_ID=" MESSAGE_PROGRAM_STARTED,
                                 "MESSAGE_ID=" MESSAGE_PROGRAM_ENDED, "MESSAGE_ID=" MESSAGE_LEFTOVERS_KILLED,
                                 "MESSAGE_ID=" MESSAGE_ZYGOTE_READY, "MESSAGE_ID=" MESSAGE_ZYGOTE_RETIRED))
                    ?: strv_addf(command, "ZYGOTE_CALLER_UID=%u", user);
        if (r >= 0 && query->name)
            r = strv_addf(command, "%s=%s", *field, query->name);
    }
    return r;
}

static int serve(void) {
    _cleanup_(message_done) Message message = {};
    _cleanup_strv_ char **command = NULL;
    JournalQuery query = {};

    uid_t user = fd_peer_uid(STDIN_FILENO);
    if (user == FD_UNKNOWN_SENDER)
        return -ENOTSOCK;
    alarm(QUERY_TIMEOUT_SEC);
    int r = message_receive(&message, STDIN_FILENO, QUERY_SIZE_MAX, 0);
    if (r >= 0)
        r = r > 0 && message.header.type == JOURNAL_QUERY
                ? message_decode(&message, journal_query_fields, &query)
                : -EBADMSG;
    if (r >= 0)
        r = journal_query_start_command(&query, &command) ?: add_matches(&query, user, &command);
    if (r >= 0) {
        alarm(0);
        r = check(execvp(command[0], command));
    }
    record_done(journal_query_fields, &query);
    return r;
}

int main(void) {
    text_complain("cannot serve a request for logs: %s", strerror(-serve()));
    return EXIT_FAILURE;
}
