#include "observer/guard.h"

#include "base/text.h"
#include "base/walk.h"

/* `error` comes with the cause. */
static int refuse(const char *verb, const char *path, Error *error) {
    return error_set(error, EPERM,
                     "%s, so a privileged zygote will not %s %s (let root alone own and write it)",
                     error->message, verb, path);
}

int guard_check_file(const char *path, Error *error) {
    struct stat status;

    if (path_check_roots_alone(path, PATH_MAY_BE_MISSING, error) >= 0)
        return GUARD_TRUSTED;
    return stat(path, &status) < 0 ? GUARD_MUST_FAIL : refuse("load", path, error);
}

int guard_check_object(const struct stat *status) {
    return status->st_uid == 0 && !(status->st_mode & S_IWOTH) ? 0 : -EPERM;
}

int guard_check_way(const char *path, Error *error) {
    struct stat status;

    if (path_check_roots_alone(path, PATH_MAY_BE_MISSING | PATH_MAY_BE_SHARED, error) >= 0)
        return GUARD_TRUSTED;
    return lstat(path, &status) < 0 ? GUARD_MUST_FAIL : refuse("follow", path, error);
}

int guard_check_folder(const char *path, Error *error) {
    return path_check_roots_alone(path, PATH_GROUP_MAY_WRITE, error) < 0 ? refuse("load", path, error) : 0;
}

int guard_check_passage(const char *path, Error *error) {
    return path_check_roots_alone(path, PATH_GROUP_MAY_WRITE | PATH_MAY_BE_SHARED, error) < 0
               ? refuse("load", path, error)
               : 0;
}

static int check_writable(const char *verb, const char *path, Error *error) {
    return path_check_roots_alone(path, PATH_MAY_BE_MISSING | PATH_MAY_BE_SHARED, error) < 0
               ? refuse(verb, path, error)
               : 0;
}

int guard_check_shared_folder(const char *path, Error *error) {
    return check_writable("write in", path, error);
}

int guard_check_new_name(const char *path, Error *error) {
    _cleanup_free_ char *folder = strndup(path, (size_t)(path_name(path) - path));
    return folder ? guard_check_shared_folder(folder, error) : error_set_oom(error);
}

int guard_check_name(const char *path, Error *error) {
    return check_writable("write", path, error);
}
