/* For functions of libc that a runtime puts its own in front of. */
#pragma once

#include <dlfcn.h>

/* Defines `name`, which calls the next definition of that name and then runs `note` with `result` in scope.
 * That is found ahead, since within the program dlsym() would clear dlerror() and take the loader's lock. */
#define INTERPOSE(type, name, parameters, prologue, arguments, note)                                         \
    __attribute__((visibility("default"))) type name parameters;                                             \
    static __typeof__(name) *next_##name;                                                                    \
    __attribute__((constructor)) static void find_##name(void) {                                             \
        next_##name = dlsym(RTLD_NEXT, #name);                                                               \
    }                                                                                                        \
    type name parameters {                                                                                   \
        if (!next_##name)                                                                                    \
            find_##name();                                                                                   \
        prologue;                                                                                            \
        type result = next_##name arguments;                                                                 \
        note;                                                                                                \
        return result;                                                                                       \
    }
