/* A zygote's part in measuring what its load keeps of the moment; see observer/pairing.h.
 *
 * From the split to the end of the load, all code here and in the runtime must do the same in each twin,
 * down to the order of its allocations. Only the runtime's static variables may differ. */
#pragma once

#include "zygote/arguments.h"

/* Before a load, with one thread. It returns in the zygote at once, and later in each twin, with the
 * arguments that libraries are to see. */
int twin_split(const char *name, char *const *envp, Arguments *ret, Error *error);
/* As the last step of the load. A twin ends here. */
int twin_join(Error *error);
