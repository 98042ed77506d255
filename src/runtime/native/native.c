/* The native runtime: the zygote is the program itself, held where its entry point calls libc. Its libraries
 * are loaded, relocated and constructed; its own constructors and main() run in each child. */

#include <dlfcn.h>

#include "zygote/arguments.h"
#include "zygote/ending.h"
#include "zygote/environ-trap.h"
#include "zygote/host.h"

static int preload(const char *name, Error *error) {
    /* Local, so that it changes no symbol lookup: the program finds it loaded when it asks for it. */
    if (!dlopen(name, RTLD_NOW | RTLD_LOCAL))
        return error_set(error, ELIBACC, "cannot load %s: %s", name, dlerror());
    return 0;
}

/* The module is linked with -z initfirst, so this comes before any library's constructor. */
__attribute__((constructor)) static void set_traps(int argc, char **argv, char **envp) {
    if (!host_is_zygote(envp))
        return;
    arguments_hide(argc, argv);
    environ_trap_set(envp);
    host_construct(argc, argv, envp);
}

static Host host;

int __libc_start_main(MainFunction main, int argc, char **argv, MainFunction init, void (*fini)(void),
                      void (*loader_fini)(void), void *stack_end) {
    static const RuntimeHooks runtime = { .preload = preload };
    StartFunction *start = host_next_start();

    if (host_begin()) {
        host_run(&host, &runtime);
        argc = host.child.specialization.argc;
        argv = host.child.specialization.argv;
        if (host.setup.fast_exit) {
            loader_fini = NULL;
            ending_make_fast();
        }
        errno = 0;
    }
    return start(main, argc, argv, init, fini, loader_fini, stack_end);
}
