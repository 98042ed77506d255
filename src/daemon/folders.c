#include "daemon/folders.h"

#include <sys/stat.h>
#include <unistd.h>

#include "base/file.h"
#include "base/strv.h"
#include "base/text.h"

/* Where `zygotectl learn` writes in a user's session. Without a home, that lasts only as long as the session.
 */
static char *session_config(const char *folder) {
    _cleanup_free_ char *own = user_folder("XDG_CONFIG_HOME", ".config");
    const char *base = getenv("XDG_CONFIG_HOME") ?: getenv("HOME") ?: "";
    return own && (access(own, R_OK) == 0 || access(base, W_OK) == 0) ? TAKE_PTR(own)
                                                                      : text_format("%s/config", folder);
}

int folders_find(Folders *folders, bool per_user, bool session, const char *standalone, const char *config,
                 Error *error) {
    _cleanup_free_ char *user_config = NULL;

    if (per_user) {
        folders->runtime = user_folder("XDG_RUNTIME_DIR", NULL);
        folders->state = user_folder("XDG_STATE_HOME", ".local/state");
        user_config = user_folder("XDG_CONFIG_HOME", ".config");
        if (!folders->runtime || !folders->state || !user_config)
            return error_set(error, EINVAL, "--user needs XDG_RUNTIME_DIR and HOME");
    } else {
        folders->runtime = strdup(standalone ?: "/run/zygote");
        folders->state = strdup(standalone ?: "/var/lib/zygote");
    }

    _cleanup_free_ char *chosen = config ? realpath(config, NULL) : NULL;
    if (config && !chosen)
        return error_set_errno(error, errno, "cannot use --config-dir=%s", config);
    const char *first = chosen ?: user_config ?: "/etc/zygote";
    const char *second = per_user ? folders->runtime : "/run/zygote";
    if (session && !config && geteuid() != 0 &&
        strv_consume(&folders->config, session_config(standalone)) < 0)
        return error_set_oom(error);
    if (!folders->runtime || !folders->state || vendor_folder(&folders->vendor) < 0 ||
        libexec_folder(&folders->libexec) < 0 ||
        strv_extend(&folders->config, STRV(first, second, folders->vendor)) < 0)
        return error_set_oom(error);
    if (standalone)
        return 0;

    if (!(folders->records = text_format("%s/processes", folders->runtime)))
        return error_set_oom(error);
    if (mkdir(folders->records, 0700) < 0 && errno != EEXIST)
        return error_set_errno(error, errno, "cannot make %s (is zygote.socket started?)", folders->records);
    return 0;
}

void folders_done(Folders *folders) {
    free(folders->runtime);
    free(folders->state);
    free(folders->vendor);
    free(folders->libexec);
    free(folders->records);
    strv_free(folders->config);
    *folders = (Folders){};
}
