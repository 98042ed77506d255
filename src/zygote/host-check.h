/* The last look at a program before it is executed as a zygote. */
#pragma once

#include "zygote/hooks.h"

/* The dynamic loader only warns about an LD_PRELOAD that it cannot use, and the program would then run, with
 * the zygote's authority. So this makes sure that the runtime will take over, and for a privileged zygote
 * that the loader will read nothing that another user can write. It has the form of RuntimeHooks.adopt. */
int host_check(Child *child, Error *error);
