/* The observer traces a zygote, with its threads and children, while it loads.
 *
 * It has the zygote's ids and view, but not its filter. It adds what it sees to the notes, and ends the load,
 * before the call acts, at anything that belongs to one launch or that the guard forbids. It then tells
 * zygoted why. If it dies, the kernel kills what it traces, so no load goes on unobserved. */
#pragma once

#include "protocol/warden.h"

/* In a new child of the warden, for a WARDEN_OBSERVE from `zygote`. `folder` is the libexec folder. */
_Noreturn void observer_run(pid_t zygote, const int fds[static OBSERVE_COUNT], const char *folder,
                            bool has_label);
