#include "observer/start.h"

#include <sys/prctl.h>
#include <unistd.h>

#include "observer/notes.h"
#include "protocol/warden.h"

DEFINE_CLEANUP(Notes *, notes_unmap)

int observer_start(Error *error) {
    static const int fds[] = { ZYGOTE_CONTROL_FD, ZYGOTE_NOTES_FD, STDIN_FILENO, STDOUT_FILENO };
    _cleanup_(message_done) Message checked = {}, attached = {};

    _cleanup_(notes_unmapp) Notes *notes = notes_map(ZYGOTE_NOTES_FD);
    if (!notes)
        return error_set_oom(error);
    notes->paused = true;

    int r = warden_ask(ZYGOTE_WARDEN_FD, WARDEN_CHECK, NULL, 0, &checked, error);
    if (r < 0)
        return r;
    /* Under Yama, this lets the warden's children trace us. Without Yama it fails, and is not needed. */
    (void)prctl(PR_SET_PTRACER, checked.sender.pid, 0, 0, 0);
    r = warden_ask(ZYGOTE_WARDEN_FD, WARDEN_OBSERVE, fds, ELEMENTSOF(fds), &attached, error);
    (void)prctl(PR_SET_PTRACER, 0, 0, 0, 0);

    /* Some filters answer ptrace() by killing the process. */
    return r == -ECONNRESET
               ? error_set(error, EPERM,
                           "the observer was killed, perhaps because ptrace() is forbidden here; see "
                           "`zygotectl doctor`")
               : r;
}
