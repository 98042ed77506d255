/* As LD_PRELOAD, turns each allocation into a harmless system call that nothing else here makes, so that
 * harness/supervisor.py can count it and make it fail. */
#include <dlfcn.h>
#include <errno.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define EXPORT __attribute__((visibility("default")))
#define NEXT(name)                                                                                           \
    ({                                                                                                       \
        static __typeof__(name) *next;                                                                       \
        next = next ?: (__typeof__(next))dlsym(RTLD_NEXT, #name);                                            \
    })

static bool fails(void) {
    int saved = errno;
    if (syscall(SYS_sched_get_priority_min, 0) < 0 && errno == ENOMEM)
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
