#include "base/text.h"
#include "runtime/runtime.h"

/* /PATH/NAME.so:SYMBOL */
static bool names_an_entry(const char *word) {
    const char *name = path_name(word), *colon = strrchr(name, ':'), *suffix = strstr(name, ".so");
    return *word == '/' && colon && suffix && suffix < colon && colon[1] &&
           !colon[1 + strspn(colon + 1, TEXT_ALPHANUMERIC "_")];
}

const Runtime library_runtime = {
    .name = "library",
    .module = "native",
    .host = "zygote-library",
    .needs_host = names_an_entry,
};
