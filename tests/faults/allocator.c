/* As LD_PRELOAD, turns each allocation into a system call that no kernel has, so that harness/supervisor.py
 * can count it and make it fail. */
#include <dlfcn.h>
#include <errno.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define SYS_allocate 1000
#define EXPORT __attribute__((visibility("default")))
#define NEXT(name)                                                                                           \
    ({                                                                                                       \
        static __typeof__(name) *next;                                                                       \
        next = next ?: (__typeof__(next))dlsym(RTLD_NEXT, #name);                                            \
    })

static bool fails(void) {
    int saved = errno;
    if (syscall(SYS_allocate) < 0 && errno == ENOMEM)
        return true;
    errno = saved;
    return false;
}

EXPORT void *malloc(size_t size) {
    return fails() ? NULL : NEXT(malloc)(size);
}

EXPORT void *calloc(size_t count, size_t size) {
    return fails() ? NULL : NEXT(calloc)(count, size);
}

EXPORT void *realloc(void *old, size_t size) {
    return size > 0 && fails() ? NULL : NEXT(realloc)(old, size);
}
