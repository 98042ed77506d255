#include "cli/ctl/journal.h"

#include <pwd.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <systemd/sd-journal.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"
#include "cli/ctl/pager.h"
#include "launch/common/messages.h"
#include "protocol/message.h"

#define LAUNCHES_MAX 100

static char *field_of(sd_journal *journal, const char *name) {
    const void *data = NULL;
    size_t size = 0, skipped = strlen(name) + 1;
    if (sd_journal_get_data(journal, name, &data, &size) < 0)
        size = skipped;
    return must(size > skipped ? strndup((const char *)data + skipped, size - skipped) : strdup(""));
}

/* What a process sends to journald itself, as GLib and syslog() do, does not carry the app's name. An app's
 * own uid identifies all of it. Where the uid is shared, the last launches are identified one by one: by
 * their cgroup, and by their pid, since journald misses the cgroup of a process that has already ended. */
static int add_app_matches(const Ctl *ctl, const char *app, char ***command) {
    _cleanup_(sd_journal_closep) sd_journal *journal = NULL;
    _cleanup_free_ char *account = must(text_format("app-%s", app)),
                        *match = must(text_format("ZYGOTE_APP=%s", app)),
                        *sender = must(text_format("_UID=%u", ctl->user ? geteuid() : 0));
    const struct passwd *user = ctl->user ? NULL : getpwnam(account);

    int r = user ? strv_add(command, "+") ?: strv_addf(command, "_UID=%u", user->pw_uid) : 0;
    if (sd_journal_open(&journal, SD_JOURNAL_LOCAL_ONLY) < 0 || sd_journal_add_match(journal, match, 0) < 0 ||
        sd_journal_add_match(journal, sender, 0) < 0 ||
        sd_journal_add_match(journal, "MESSAGE_ID=" MESSAGE_PROGRAM_STARTED, 0) < 0 ||
        sd_journal_seek_tail(journal) < 0)
        return r;

    for (unsigned i = 0; r >= 0 && i < LAUNCHES_MAX && sd_journal_previous(journal) > 0; i++) {
        _cleanup_free_ char *boot = field_of(journal, "_BOOT_ID"), *uid = field_of(journal, "ZYGOTE_UID"),
                            *pid = field_of(journal, "ZYGOTE_PID"),
                            *cgroup = field_of(journal, "ZYGOTE_CGROUP");
        if (user && strtoul(uid, NULL, 10) == user->pw_uid)
            continue;
        r = strv_add(command, "+") ?: strv_addf(command, "_BOOT_ID=%s", boot) ?: strv_addf(command, "_UID=%s", uid)
                ?: strv_addf(command, "_PID=%s", pid);
        if (r >= 0 && *cgroup)
            r = strv_add(command, "+") ?: strv_addf(command, "_BOOT_ID=%s", boot)
                    ?: strv_addf(command, "_SYSTEMD_CGROUP=%s", cgroup);
    }
    return r;
}

static int add_matches(const Ctl *ctl, const char *name, char ***command) {
    if (!name)
        return strv_extend(command, STRV("--unit=zygote.service", "--unit=zygote-apps.service"));

    /* What zygoted says about it, and what it printed. */
    int r = 0;
    STRV_FOREACH(field, STRV("ZYGOTE_APP", "ZYGOTE_PROGRAM", "ZYGOTE_NAME"))
        r = r ?: strv_addf(command, "%s=%s", *field, name) ?: strv_add(command, "+");
    return r ?: strv_addf(command, "SYSLOG_IDENTIFIER=%s", name) ?: add_app_matches(ctl, name, command);
}

static bool may_read_system_journal(void) {
    _cleanup_(sd_journal_closep) sd_journal *journal = NULL;
    return geteuid() == 0 || (sd_journal_open(&journal, SD_JOURNAL_LOCAL_ONLY | SD_JOURNAL_SYSTEM) >= 0 &&
                              sd_journal_next(journal) > 0);
}

static int ask_for_own(const JournalQuery *query) {
    const struct sockaddr_un address = { AF_UNIX, JOURNAL_SOCKET };

    _cleanup_close_ int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0 || connect(fd, (const struct sockaddr *)&address, sizeof(address)) < 0)
        return negative_errno();
    int r = message_send(fd, JOURNAL_QUERY, journal_query_fields, query, NULL, 0);
    return r < 0 ? r : TAKE_FD(fd);
}

static int copy_answer(int fd, bool may_page, Error *error) {
    _cleanup_(pager_end) Pager pager = {};
    char data[16384];
    int r;

    if (may_page)
        pager_begin(&pager);
    while ((r = check(read(fd, data, sizeof(data)))) > 0 &&
           (r = fd_write_all(STDOUT_FILENO, data, (size_t)r)) >= 0)
        ;
    return r < 0 ? error_set_errno(error, r, "cannot pass on the entries from " JOURNAL_SOCKET) : 0;
}

int journal_show(const Ctl *ctl, const JournalQuery *query, bool is_last, Error *error) {
    _cleanup_strv_ char **command = NULL;
    bool may_page = is_last && !ctl->no_pager;

    if (ctl_is_standalone(ctl))
        return error_set(error, ENOTSUP, "a standalone zygoted logs to its stderr, not to the journal");
    (void)fflush(stdout);
    _cleanup_close_ int fd = ctl->user || may_read_system_journal() ? -1 : ask_for_own(query);
    if (fd >= 0)
        return copy_answer(fd, may_page && !query->follow, error);

    if (journal_query_start_command(query, &command) < 0 || (ctl->user && strv_add(&command, "--user") < 0) ||
        (!may_page && strv_add(&command, "--no-pager") < 0) ||
        (ctl->no_legend && strv_add(&command, "--quiet") < 0) || add_matches(ctl, query->name, &command) < 0)
        return error_set_oom(error);
    if (!is_last)
        return ctl_run(command, STDOUT_FILENO, error);
    execvp(command[0], command);
    return error_set_errno(error, errno, "cannot run journalctl");
}
