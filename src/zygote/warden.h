/* The warden does for a zygote what the zygote's own sandbox forbids. It starts the observers, watches over
 * the zygote's namespaces (sandbox/pattern.h), and answers the calls that its filter refuses.
 *
 * It is forked from the keeper's spare that becomes the zygote, and never runs a user's code. It has the
 * zygote's ids and cgroup, but is not dumpable, so no program can reach into it. It takes every request as
 * hostile, and ends when nobody has its socket any more. */
#pragma once

#include "sandbox/specialization.h"

/* For Specialization.start_warden. */
int warden_start(Specialization *specialization, Error *error);
