/* The last that the keeper's spare does to become a zygote. It gets an observer and then executes the
 * program, so that the loader's work is observed from its first call. */
#pragma once

#include "zygote/hooks.h"

/* The spare is specialized. A failure is reported as the zygote's. */
_Noreturn void load_zygote(Child *child);
