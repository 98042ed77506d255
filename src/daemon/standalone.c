#include "daemon/standalone.h"

#include <dirent.h>
#include <inttypes.h>
#include <linux/magic.h>
#include <spawn.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/proc.h"
#include "base/strv.h"
#include "base/text.h"
#include "base/walk.h"
#include "cgroup/cgroup.h"

struct Standalone {
    char *folder, *cgroup; /* `cgroup` is NULL if there is no v2 tree */
    int lock_fd;
    bool is_session;
    pid_t keeper;
};

static int take_folder(Standalone *standalone, const char *folder, struct stat *ret_status, Error *error) {
    if ((mkdir(folder, 0755) < 0 && errno != EEXIST) || !(standalone->folder = realpath(folder, NULL)) ||
        (standalone->lock_fd = open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) < 0 ||
        fstat(standalone->lock_fd, ret_status) < 0)
        return error_set_errno(error, errno, "cannot use --standalone=%s", folder);
    /* Files in it are changed by path, and whoever can replace the socket gets the clients' descriptors. */
    Error cause;
    if (geteuid() == 0 && path_check_roots_alone(standalone->folder, 0, &cause) < 0)
        return error_set(error, EPERM, "cannot use --standalone=%s as root: %s", folder, cause.message);
    if (ret_status->st_uid != geteuid())
        return error_set(error, EPERM, "cannot use --standalone=%s, which belongs to uid %u", folder,
                         (unsigned)ret_status->st_uid);
    if (flock(standalone->lock_fd, LOCK_EX | LOCK_NB) < 0)
        return error_set(error, EBUSY, "another zygoted is using %s", folder);
    return 0;
}

static bool folder_is_empty(const char *path) {
    DIR *folder = opendir(path);
    if (!folder)
        return false;

    unsigned n_entries = 0;
    while (readdir(folder))
        n_entries++;
    closedir(folder);
    return n_entries <= 2;
}

static int name_cgroup(Standalone *standalone, const char *given, const struct stat *folder, Error *error) {
    _cleanup_free_ char *parent = given ? realpath(given, NULL) : NULL;
    struct statfs status;

    if (given && (!parent || statfs(parent, &status) < 0))
        return error_set_errno(error, errno, "cannot use --cgroup=%s", given);
    if (given && status.f_type != CGROUP2_SUPER_MAGIC)
        return error_set(error, EINVAL, "--cgroup=%s is not a folder in the cgroup v2 tree", given);
    if (!given && cgroup_own_folder(&parent) < 0)
        return 0;

    /* Named after our folder, so that a later start there clears away what a killed one left. */
    standalone->cgroup =
        text_format("%s/zygote-%jx-%jx", parent, (uintmax_t)folder->st_dev, (uintmax_t)folder->st_ino);
    _cleanup_free_ char *control = text_format("%s/cgroup.subtree_control", parent);
    if (!standalone->cgroup || !control)
        return error_set_oom(error);

    /* A group that we were given is ours to set up. Which controllers that got us shows later. */
    STRV_FOREACH(controller, given ? STRV("+memory", "+pids", "+cpu", "+io") : NULL)
        (void)file_write(AT_FDCWD, control, *controller);
    return 0;
}

int standalone_new(const char *folder, const char *cgroup, bool is_session, Standalone **ret, Error *error) {
    Standalone *standalone = malloc(sizeof(*standalone));
    if (!standalone)
        return error_set_oom(error);
    *standalone = (Standalone){ .lock_fd = -1 };

    struct stat status;
    int r = take_folder(standalone, folder, &status, error);
    /* Since it is removed in the end. */
    if (r >= 0 && is_session && !folder_is_empty(standalone->folder))
        r = error_set(error, ENOTEMPTY, "--session needs an empty folder, and %s is not", folder);
    if (r >= 0 && !is_session)
        r = name_cgroup(standalone, cgroup, &status, error);
    if (r < 0) {
        standalone_free(standalone);
        return r;
    }
    standalone->is_session = is_session;
    *ret = standalone;
    return 0;
}

static void clear_away(Standalone *standalone) {
    _cleanup_free_ char *freeze =
        standalone->cgroup ? text_format("%s/keeper/cgroup.freeze", standalone->cgroup) : NULL;

    if (standalone->keeper > 0) {
        if (freeze)
            (void)file_write(AT_FDCWD, freeze, "0");
        (void)kill(standalone->keeper, SIGCONT);
        (void)TEMP_FAILURE_RETRY(waitpid(standalone->keeper, NULL, 0));
    }
    standalone->keeper = 0;
    if (standalone->cgroup)
        (void)cgroup_remove_tree(AT_FDCWD, standalone->cgroup);
}

Standalone *standalone_free(Standalone *standalone) {
    if (!standalone)
        return NULL;
    clear_away(standalone);
    if (standalone->is_session)
        (void)folder_remove(standalone->folder);
    fd_close(standalone->lock_fd);
    free(standalone->folder);
    free(standalone->cgroup);
    free(standalone);
    return NULL;
}

const char *standalone_folder(const Standalone *standalone) {
    return standalone->folder;
}

static int spawn(Standalone *standalone, const char *path, int fd, char **environment) {
    posix_spawn_file_actions_t actions;
    posix_spawnattr_t attributes;
    sigset_t none, all;
    sigemptyset(&none);
    sigfillset(&all);

    /* In a session of its own, a terminal's signals reach it only by way of our orderly end. */
    int r = posix_spawn_file_actions_init(&actions) ?: posix_spawnattr_init(&attributes);
    r = r
            ?: posix_spawnattr_setflags(&attributes,
                                        POSIX_SPAWN_SETSID | POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);
    r = r ?: posix_spawnattr_setsigmask(&attributes, &none) ?: posix_spawnattr_setsigdefault(&attributes, &all);
    r = r ?: posix_spawn_file_actions_adddup2(&actions, fd, 3) ?: posix_spawn_file_actions_addclosefrom_np(&actions, 4);
    r = r ?: posix_spawn_file_actions_addchdir_np(&actions, "/");
    r = r
            ?: posix_spawn(
                   &standalone->keeper, path, &actions, &attributes,
                   STRV(path, standalone->is_session ? "--session" : "--standalone", standalone->cgroup),
                   environment);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&actions);
    return -r;
}

int standalone_start_keeper(Standalone *standalone, const char *libexec_folder, Error *error) {
    _cleanup_free_ char *path = text_format("%s/zygote-keeper", libexec_folder);
    _cleanup_strv_ char **environment = NULL;
    if (!path || strv_extend(&environment, environ) < 0)
        return error_set_oom(error);
    env_unset(environment, "NOTIFY_SOCKET");

    /* If the group cannot be made, the keeper finds that and we say what is lost. */
    clear_away(standalone);
    if (standalone->cgroup)
        (void)mkdir(standalone->cgroup, 0755);

    int pair[2];
    if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, pair) < 0)
        return error_set_errno(error, errno, "cannot start the keeper");
    _cleanup_close_ int ours = pair[0], theirs = pair[1];
    int r = spawn(standalone, path, theirs, environment);
    return r < 0 ? error_set(error, ENOTCONN, "cannot start %s: %s", path, strerror(-r)) : TAKE_FD(ours);
}
