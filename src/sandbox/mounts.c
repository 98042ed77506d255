/* The view is built in passes, so that rules nest in any order: first what is where, then what is writable,
 * then what is out of reach. A path is opened with the program's access, and each mount is made from and onto
 * such a descriptor. */
#include "sandbox/mounts.h"

#include <fcntl.h>
#include <limits.h>
#include <linux/mount.h>
#include <linux/openat2.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/capability.h"
#include "base/fd.h"
#include "base/text.h"

/* From <sys/mount.h>, which clashes with <linux/mount.h> and lacks the new calls before glibc 2.36. */
#define UNMOUNT_DETACH 2

#define FILE_ACCESS (CAPABILITY(CAP_DAC_OVERRIDE) | CAPABILITY(CAP_DAC_READ_SEARCH))

typedef struct View {
    MountRules *rules;
    Capabilities as_program, as_service;
} View;

static int tree_clone(int folder, const char *name, bool shallow) {
    return check(syscall(SYS_open_tree, folder, name,
                         OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC | AT_EMPTY_PATH | (shallow ? 0 : AT_RECURSIVE)));
}

static int tree_attach(int tree, int place) {
    return check(
        syscall(SYS_move_mount, tree, "", place, "", MOVE_MOUNT_F_EMPTY_PATH | MOVE_MOUNT_T_EMPTY_PATH));
}

static int tree_set_read_only(int tree, bool shallow) {
    /* Private, because what the host mounts here later would arrive writable. */
    struct mount_attr change = { .attr_set = MOUNT_ATTR_RDONLY, .propagation = MS_PRIVATE };
    return check(syscall(SYS_mount_setattr, tree, "", AT_EMPTY_PATH | (shallow ? 0 : AT_RECURSIVE), &change,
                         sizeof(change)));
}

static int tree_new_tmpfs(const char *mode) {
    _cleanup_close_ int context = (int)syscall(SYS_fsopen, "tmpfs", FSOPEN_CLOEXEC);
    if (context < 0 || syscall(SYS_fsconfig, context, FSCONFIG_SET_STRING, "mode", mode, 0) < 0 ||
        syscall(SYS_fsconfig, context, FSCONFIG_CMD_CREATE, NULL, NULL, 0) < 0)
        return negative_errno();
    return check(syscall(SYS_fsmount, context, FSMOUNT_CLOEXEC, MOUNT_ATTR_NOSUID | MOUNT_ATTR_NODEV));
}

/* An empty file of mode 0. Before Linux 6.15 only an attached mount can be cloned, so its tmpfs lies on top
 * of the root for a moment, where no lookup sees it. */
static int tree_new_file(void) {
    _cleanup_close_ int tmpfs = tree_new_tmpfs("0700");
    if (tmpfs < 0)
        return tmpfs;
    if (mknodat(tmpfs, "inaccessible", S_IFREG, 0) < 0 ||
        syscall(SYS_move_mount, tmpfs, "", AT_FDCWD, "/", MOVE_MOUNT_F_EMPTY_PATH) < 0)
        return negative_errno();

    _cleanup_close_ int tree = tree_clone(tmpfs, "inaccessible", true);
    if (fchdir(tmpfs) < 0 || syscall(SYS_umount2, ".", UNMOUNT_DETACH) < 0 || chdir("/") < 0)
        return negative_errno();
    return TAKE_FD(tree);
}

static bool is_folder(int fd) {
    struct stat status;
    return fstat(fd, &status) == 0 && S_ISDIR(status.st_mode);
}

static int open_path(const View *view, const MountRule *rule, const char *path) {
    /* Links such as /proc/self/fd/N would lead to what the zygote has open. A resolved path holds no links,
     * unless someone has swapped one in since. */
    struct open_how how = {
        .flags = O_PATH | O_CLOEXEC,
        .resolve = path == rule->resolved ? RESOLVE_NO_SYMLINKS : RESOLVE_NO_MAGICLINKS,
    };
    int r = rule->trusted ? capabilities_set(&view->as_service) : 0;
    if (r < 0)
        return r;
    _cleanup_close_ int fd = check(syscall(SYS_openat2, AT_FDCWD, path, &how, sizeof(how)));
    r = rule->trusted ? capabilities_set(&view->as_program) : 0;
    return r < 0 ? r : TAKE_FD(fd);
}

/* Opens the rule's path, and makes what is missing of it, always with the program's access. */
static int make_path(const View *view, const MountRule *rule, bool folder) {
    _cleanup_free_ char *path = strdup(rule->path);
    if (!path)
        return -ENOMEM;

    _cleanup_close_ int parent = open_path(view, rule, "/");
    for (size_t end = 0; parent >= 0 && rule->path[end];) {
        path[end] = '/';
        end += 1 + strcspn(rule->path + end + 1, "/");
        path[end] = '\0';

        int fd = open_path(view, rule, path);
        if (fd == -ENOENT) {
            int r = folder || rule->path[end] ? mkdirat(parent, path_name(path), 0755)
                                              : mknodat(parent, path_name(path), S_IFREG | 0644, 0);
            fd = r < 0 && errno != EEXIST ? negative_errno() : open_path(view, rule, path);
        }
        fd_close(parent);
        parent = fd;
    }
    return TAKE_FD(parent);
}

/* Takes a descriptor for the rule's path, or the failure to get one, and notes where the path leads. */
static int resolve(MountRule *rule, int fd) {
    char path[PATH_MAX];
    int r = fd < 0 ? fd : fd_describe(fd, path, sizeof(path));
    if (r >= 0)
        r = text_replace(&rule->resolved, path);
    return r;
}

/* Returns 0 for a rule that may be left out. */
static int skip_if_optional(MountRule *rule, int code) {
    rule->skipped = rule->optional && (code == -ENOENT || code == -ENOTDIR);
    return rule->skipped ? 0 : code;
}

static bool is_root(const MountRule *rule) {
    return streq(rule->resolved, "/");
}

static bool brings_own_tree(const MountRule *rule) {
    return rule->kind <= MOUNT_EMPTY;
}

/* Before anything is mounted, so that a source is always the host's. */
static int take_source(const View *view, MountRule *rule) {
    if (rule->kind != MOUNT_BIND)
        return 0;
    _cleanup_close_ int source = open_path(view, rule, rule->source);
    if (source < 0)
        return skip_if_optional(rule, source);

    struct stat status;
    if (fstat(source, &status) < 0)
        return negative_errno();
    rule->source_device = status.st_dev;
    rule->source_inode = status.st_ino;
    rule->tree = tree_clone(source, "", rule->shallow);
    return rule->tree;
}

static int place_tree(const View *view, MountRule *rule) {
    static const char *const modes[] = {
        [MOUNT_TEMPORARY] = "1777", [MOUNT_PRIVATE] = "0700", [MOUNT_EMPTY] = "0755"
    };
    if (!brings_own_tree(rule))
        return 0;

    _cleanup_close_ int place = open_path(view, rule, rule->path);
    if (place == -ENOENT && (rule->kind == MOUNT_BIND || rule->kind == MOUNT_PRIVATE))
        place = make_path(view, rule, rule->kind == MOUNT_PRIVATE || is_folder(rule->tree));
    else if (place < 0 && rule->kind != MOUNT_BIND)
        return skip_if_optional(rule, place);

    int r = resolve(rule, place);
    if (r < 0)
        return r;
    /* A mount on the root would succeed and change nothing that the process sees. */
    if (is_root(rule))
        return -EINVAL;

    if (rule->kind != MOUNT_BIND)
        rule->tree = tree_new_tmpfs(modes[rule->kind]);
    if (rule->tree >= 0 && is_folder(rule->tree) != is_folder(place))
        return is_folder(place) ? -EISDIR : -ENOTDIR;
    return rule->tree < 0 ? rule->tree : tree_attach(rule->tree, place);
}

/* Now that every mount point is made, and every path leads where it will for the program. */
static int settle(const View *view, MountRule *rule) {
    if (brings_own_tree(rule)) {
        int r = rule->kind == MOUNT_EMPTY ? tree_set_read_only(rule->tree, true) : 0;
        fd_closep(&rule->tree);
        return r;
    }
    _cleanup_close_ int fd = open_path(view, rule, rule->path);
    return fd < 0 ? skip_if_optional(rule, fd) : resolve(rule, fd);
}

static bool is_below_read_only(const View *view, const MountRule *rule) {
    for (const MountRule *other = view->rules->rules; other < rule; other++) {
        if (other->skipped || other->kind != MOUNT_READ_ONLY)
            continue;
        const char *rest = startswith(rule->resolved, other->resolved);
        if (rest && (*rest == '/' || is_root(other)))
            return true;
    }
    return false;
}

/* Copies what a read-only rule is about to cover, to put it back with the flags that it has now. */
static int save_writable(const View *view, MountRule *rule) {
    if (rule->kind == MOUNT_EMPTY || rule->kind >= MOUNT_READ_ONLY || !is_below_read_only(view, rule))
        return 0;
    _cleanup_close_ int fd = open_path(view, rule, rule->resolved);
    rule->tree = fd < 0 ? -1 : tree_clone(fd, "", false);
    return fd < 0 ? fd : rule->tree;
}

static int set_writability(const View *view, MountRule *rule) {
    if (rule->kind != MOUNT_READ_ONLY && rule->tree < 0)
        return 0;
    _cleanup_close_ int place = open_path(view, rule, rule->resolved);
    if (place < 0)
        return place;

    if (rule->kind == MOUNT_READ_ONLY) {
        if (is_root(rule))
            return tree_set_read_only(place, false);
        rule->tree = tree_clone(place, "", false);
        int r = rule->tree < 0 ? rule->tree : tree_set_read_only(rule->tree, false);
        if (r < 0)
            return r;
    }
    return tree_attach(rule->tree, place);
}

static int cover(const View *view, MountRule *rule) {
    if (rule->kind != MOUNT_INACCESSIBLE)
        return 0;
    _cleanup_close_ int place = is_root(rule) ? -EINVAL : open_path(view, rule, rule->resolved);
    if (place < 0)
        return place;

    rule->tree = is_folder(place) ? tree_new_tmpfs("0") : tree_new_file();
    int r = rule->tree < 0 ? rule->tree : tree_set_read_only(rule->tree, true);
    return r < 0 ? r : tree_attach(rule->tree, place);
}

/* A folder sorts before all that is below it. */
static int compare_rules(const void *a, const void *b) {
    const MountRule *left = a, *right = b;
    return strcmp(left->resolved ?: left->path, right->resolved ?: right->path)
               ?: (int)left->kind - (int)right->kind;
}

static int explain(const MountRule *rule, int code, Error *error) {
    if (code == -EINVAL && rule->resolved && is_root(rule))
        return error_set(error, code, "%s: the root folder cannot be covered; name the folders below it",
                         rule->key);
    if (rule->source && !streq(rule->source, rule->path))
        return error_set_errno(error, code, "%s: cannot bind %s to %s", rule->key, rule->source, rule->path);
    return error_set_errno(error, code, "%s: cannot set up %s", rule->key, rule->path);
}

int mount_rules_apply(MountRules *rules, uint64_t access, Error *error) {
    static const struct {
        int (*run)(const View *view, MountRule *rule);
        bool deepest_first;
    } passes[] = {
        { take_source }, { place_tree }, { settle }, { save_writable }, { set_writability }, { cover, true },
    };

    View view = { rules };
    int r = capabilities_get(&view.as_service);
    if (r < 0)
        return error_set_errno(error, r, "cannot read the capabilities");
    view.as_program = view.as_service;
    view.as_service.effective = view.as_service.permitted & (CAPABILITY(CAP_SYS_ADMIN) | FILE_ACCESS);
    view.as_program.effective = view.as_service.effective & (CAPABILITY(CAP_SYS_ADMIN) | access);
    r = capabilities_set(&view.as_program);
    if (r < 0)
        return error_set_errno(error, r, "cannot take the program's access to files");

    umask(022);
    if (chdir("/") < 0 || syscall(SYS_mount, NULL, "/", NULL, MS_REC | MS_SLAVE, NULL) < 0)
        return error_set_errno(error, errno, "cannot keep mounts from reaching the host");

    for (size_t pass = 0; pass < ELEMENTSOF(passes); pass++) {
        qsort(rules->rules, rules->n_rules, sizeof(*rules->rules), compare_rules);
        for (size_t i = 0; i < rules->n_rules; i++) {
            MountRule *rule = &rules->rules[passes[pass].deepest_first ? rules->n_rules - 1 - i : i];
            r = rule->skipped ? 0 : passes[pass].run(&view, rule);
            if (r < 0)
                return explain(rule, r, error);
        }
    }
    return 0;
}
