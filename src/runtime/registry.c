#include "runtime/registry.h"

#include <assert.h>

#include "base/strv.h"

#include "runtime/runtime-list.h"

#define DECLARE(name) extern const Runtime name##_runtime;
#define ADDRESS(name) &name##_runtime,

RUNTIME_LIST(DECLARE)

const Runtime *const runtimes[] = { RUNTIME_LIST(ADDRESS) NULL };

const Runtime *runtime_for_program(const char *program) {
    const Runtime *general = NULL;

    RUNTIME_FOREACH(each) {
        const Runtime *runtime = *each;
        if (runtime->learn && !runtime->recognizes)
            general = runtime;
        else if (runtime->learn && runtime->recognizes(program))
            return runtime;
    }
    assert(general);
    return general;
}

int runtime_add_host(const char *libexec_folder, char ***argv) {
    RUNTIME_FOREACH(each) {
        const Runtime *runtime = *each;
        if (!runtime->needs_host || !runtime->needs_host((*argv)[0]))
            continue;

        _cleanup_strv_ char **hosted = NULL;
        if (strv_addf(&hosted, "%s/%s", libexec_folder, runtime->host) < 0 || strv_extend(&hosted, *argv) < 0)
            return -ENOMEM;
        strv_free(*argv);
        *argv = TAKE_PTR(hosted);
        break;
    }
    return 0;
}
