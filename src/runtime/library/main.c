/* The library runtime: runs `int SYMBOL(int argc, char **argv)` from a shared library. To zygoted this is a
 * native program like any other, so every such app can fork from one zygote that holds their common
 * libraries. The app's own library is loaded only in the child, once that is confined. */
#include <dlfcn.h>
#include <stdio.h>

#include "protocol/run.h"

int main(int argc, char **argv) {
    char *colon = argc > 1 ? strrchr(argv[1], ':') : NULL;
    if (!colon || argv[1][0] != '/') {
        (void)fputs("Usage: zygote-library /PATH/LIBRARY.so:SYMBOL [ARG...]\n", stderr);
        return EXIT_LAUNCH_FAILED;
    }

    *colon = '\0';
    void *library = dlopen(argv[1], RTLD_NOW | RTLD_GLOBAL);
    *colon = ':';
    int (*entry)(int, char **) = library ? (int (*)(int, char **))dlsym(library, colon + 1) : NULL;
    if (!entry) {
        (void)fprintf(stderr, "zygote-library: %s\n", dlerror());
        return EXIT_NOT_FOUND;
    }
    return entry(argc - 1, argv + 1);
}
