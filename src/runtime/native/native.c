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

#if __has_attribute(zero_call_used_regs)
#define CLEARS_REGISTERS __attribute__((zero_call_used_regs("all")))
#else
#define CLEARS_REGISTERS
#endif

/* The start-up code of each library calls this hook of the profiler before its constructors. By then libc has
 * searched the program's name, which differs between twins. What that leaves in registers would be saved on
 * the stack by lazy binding, and copied from there with the padding of a struct. */
_public_ void __gmon_start__(void); /* NOLINT(bugprone-reserved-identifier) */
CLEARS_REGISTERS void __gmon_start__(void) {
#ifdef __x86_64__
    /* GCC leaves out the registers that AVX-512 adds. */
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx512vl"))
        __asm__ volatile(".irp n, 16, 17, 18, 19, 20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31\n"
                         "vpxord %xmm\\n, %xmm\\n, %xmm\\n\n"
                         ".endr\n"
                         ".irp n, 0, 1, 2, 3, 4, 5, 6, 7\n"
                         "kxorw %k\\n, %k\\n, %k\\n\n"
                         ".endr");
#endif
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
