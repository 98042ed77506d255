/* zygote-timer.so, which `zygotectl learn` preloads into a native program. It reports the time that a
 * zygote would save, and takes itself out of the environment. */

#include <dlfcn.h>
#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "base/clock.h"
#include "runtime/runtime.h"
#include "zygote/host.h"

int __libc_start_main(MainFunction main, int argc, char **argv, MainFunction init, void (*fini)(void),
                      void (*loader_fini)(void), void *stack_end) {
    (void)dprintf(LEARN_REPORT_FD, "loading %" PRIu64 "\n", clock_cpu_usec());
    close(LEARN_REPORT_FD);

    const char *others = strchr(getenv("LD_PRELOAD") ?: "", ':');
    (void)(others ? setenv("LD_PRELOAD", others + 1, 1) : unsetenv("LD_PRELOAD"));
    errno = 0;
    return ((StartFunction *)dlsym(RTLD_NEXT, "__libc_start_main"))(main, argc, argv, init, fini, loader_fini,
                                                                    stack_end);
}
