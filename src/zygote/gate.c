/* An audit module of the loader (rtld-audit(7)), for the trial load of a privileged zygote. The runtime
 * cannot see what the loader opens by itself, such as a library on a RUNPATH. This hears of each library
 * before any of its code runs. */

#include <link.h>
#include <unistd.h>

#include "base/strv.h"
#include "base/walk.h"
#include "protocol/control.h"

#define EXPORT __attribute__((visibility("default")))

/* Ours, and so as trusted as the keeper. */
static char *runtime;

static _Noreturn void refuse(const char *reason) {
    (void)message_send(ZYGOTE_CONTROL_FD, ZYGOTE_REFUSED, zygote_report_fields,
                       &(ZygoteReport){ .text = (char *)reason }, NULL, 0);
    _exit(EXIT_FAILURE);
}

EXPORT unsigned la_version(unsigned version) {
    const char *list = env_get(environ, "LD_PRELOAD") ?: "";
    if (!(runtime = strndup(list, strcspn(list, ":"))))
        refuse("out of memory");
    return MIN(version, (unsigned)LAV_CURRENT);
}

EXPORT unsigned la_objopen(struct link_map *map, Lmid_t list, uintptr_t *cookie) {
    Error error;
    if (strchr(map->l_name, '/') && !streq(map->l_name, runtime) &&
        path_check_trusted(map->l_name, false, &error) < 0)
        refuse(error.message);
    return 0;
}
