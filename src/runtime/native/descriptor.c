#include "base/strv.h"
#include "base/text.h"
#include "runtime/runtime.h"

static int learn(const char *vendor_folder, const Target *target, char *const *argv, LearnCommand *command,
                 Error *error) {
    const char *others = env_get(command->environment, "LD_PRELOAD");
    _cleanup_free_ char *preload =
        text_format("%s/zygote-timer.so%s%s", vendor_folder, others ? ":" : "", others ?: "");

    if (!preload || env_set(&command->environment, "LD_PRELOAD", preload) < 0 ||
        text_replace(&command->path, target->file) < 0 || strv_extend(&command->argv, argv) < 0)
        return error_set_oom(error);
    /* The report has nothing but the time. */
    command->may_not_report = true;
    return 0;
}

const Runtime native_runtime = {
    .name = "native",
    .module = "native",
    .supports_fast_exit = true,
    .learn = learn,
};
