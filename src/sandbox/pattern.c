#include "sandbox/pattern.h"

#include <fcntl.h>
#include <linux/openat2.h>
#include <poll.h>
#include <sched.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"
#include "sandbox/isolation.h"
#include "sandbox/mounts.h"
#include "sandbox/steps.h"

/* Where a path leads. */
typedef struct Place {
    int code;
    uint64_t mount, inode;
    bool is_mount_root;
} Place;

struct Pattern {
    const Isolation *isolation;
    int host_root, host_table, own_mounts;
    uint64_t table_hash;
    bool table_differs;
    MountRules rules;
    Place *places; /* one for each rule */
};

static int hash_table(int fd, uint64_t *ret) {
    _cleanup_(buffer_done) Buffer text = {};
    char part[4096];
    ssize_t size = lseek(fd, 0, SEEK_SET);

    while (size >= 0 && (size = read(fd, part, sizeof(part))) > 0)
        buffer_append(&text, part, (size_t)size);
    if (size < 0 || text.failed)
        return size < 0 ? negative_errno() : -ENOMEM;
    *ret = text_hash(0, text.data ?: "");
    return 0;
}

int pattern_new(const Isolation *isolation, Pattern **ret, Error *error) {
    Pattern *pattern = malloc(sizeof(*pattern));
    if (!pattern)
        return error_set_oom(error);
    *pattern = (Pattern){ isolation, .host_root = -1, .host_table = -1, .own_mounts = -1 };

    int r = 0;
    if (isolation_needs_mounts(isolation) &&
        (r = pattern->host_root = check(open("/", O_PATH | O_CLOEXEC))) >= 0 &&
        (r = pattern->host_table = check(open("/proc/self/mountinfo", O_RDONLY | O_CLOEXEC))) >= 0)
        r = hash_table(pattern->host_table, &pattern->table_hash);
    if (r < 0) {
        pattern_free(pattern);
        return error_set_errno(error, r, "cannot read the table of mounts");
    }
    *ret = pattern;
    return 0;
}

Pattern *pattern_free(Pattern *pattern) {
    if (!pattern)
        return NULL;
    fd_close(pattern->host_root);
    fd_close(pattern->host_table);
    fd_close(pattern->own_mounts);
    mount_rules_done(&pattern->rules);
    free(pattern->places);
    free(pattern);
    return NULL;
}

void pattern_take_rules(Pattern *pattern, MountRules *rules) {
    pattern->rules = *rules;
    *rules = (MountRules){};
    for (size_t i = 0; i < pattern->rules.n_rules; i++)
        fd_closep(&pattern->rules.rules[i].tree);
}

static Place find_place(const char *path) {
    struct statx status;
    if (statx(AT_FDCWD, path, 0, STATX_INO | STATX_MNT_ID, &status) < 0)
        return (Place){ errno };
    return (Place){ 0, status.stx_mnt_id, status.stx_ino, status.stx_attributes & STATX_ATTR_MOUNT_ROOT };
}

static int changed(const char *path, Error *error) {
    return error_set(error, ESTALE, "%s is no longer what it was when the sandbox was built", path);
}

int pattern_settle(Pattern *pattern, Error *error) {
    if (pattern->rules.n_rules == 0)
        return 0;
    if (!(pattern->places = calloc(pattern->rules.n_rules, sizeof(Place))))
        return error_set_oom(error);
    if ((pattern->own_mounts = open("/proc/self/ns/mnt", O_RDONLY | O_CLOEXEC)) < 0)
        return error_set_errno(error, errno, "cannot open the mount namespace");

    /* The kernel drops a mount when another namespace replaces its file, which may have happened already. */
    for (size_t i = 0; i < pattern->rules.n_rules; i++) {
        const MountRule *rule = &pattern->rules.rules[i];
        const Place place = pattern->places[i] = find_place(rule->path);
        if (place.code == 0 && rule->kind != MOUNT_READ_WRITE &&
            (rule->skipped ? rule->kind != MOUNT_BIND : !place.is_mount_root))
            return changed(rule->path, error);
    }
    return 0;
}

static bool source_holds(const Pattern *pattern, const MountRule *rule) {
    struct open_how how = { .flags = O_PATH | O_CLOEXEC, .resolve = RESOLVE_IN_ROOT | RESOLVE_NO_MAGICLINKS };
    struct stat status;

    _cleanup_close_ int fd = check(syscall(SYS_openat2, pattern->host_root, rule->source, &how, sizeof(how)));
    if (rule->skipped)
        return fd == -ENOENT || fd == -ENOTDIR;
    return fd >= 0 && fstat(fd, &status) == 0 && status.st_dev == rule->source_device &&
           status.st_ino == rule->source_inode;
}

/* The host's new mounts do not reach a part that is read-only, and its old ones would stay busy. */
static bool table_holds(Pattern *pattern) {
    uint64_t hash = 0;

    if (poll(&(struct pollfd){ pattern->host_table, POLLPRI }, 1, 0) != 0)
        pattern->table_differs = hash_table(pattern->host_table, &hash) < 0 || hash != pattern->table_hash;
    return !pattern->table_differs;
}

int pattern_check(Pattern *pattern, Error *error) {
    if (pattern->rules.n_rules > 0 && !table_holds(pattern))
        return changed("the table of mounts", error);

    for (size_t i = 0; i < pattern->rules.n_rules; i++) {
        const MountRule *rule = &pattern->rules.rules[i];
        const Place now = find_place(rule->path), *then = &pattern->places[i];

        if (now.code != then->code || now.mount != then->mount || now.inode != then->inode)
            return changed(rule->path, error);
        if (rule->kind == MOUNT_BIND && !source_holds(pattern, rule))
            return changed(rule->source, error);
    }
    return 0;
}

static bool lies_in_new_tmpfs(const Pattern *pattern, const char *path) {
    for (size_t i = 0; i < pattern->rules.n_rules; i++) {
        const MountRule *rule = &pattern->rules.rules[i];
        const char *rest =
            rule->skipped || !mount_rule_is_per_launch(rule) ? NULL : startswith(path, rule->resolved);
        if (rest && (*rest == '/' || *rest == '\0'))
            return true;
    }
    return false;
}

/* Applies again the rules for each new tmpfs and for all that it covers. The host is out of reach, so a bind
 * takes its source from where it is now. */
static int renew_mounts(const Pattern *pattern, Error *error) {
    _cleanup_(mount_rules_done) MountRules again = {
        .rules = calloc(pattern->rules.n_rules, sizeof(MountRule)),
    };
    Capabilities capabilities;

    if (!again.rules || capabilities_get(&capabilities) < 0)
        return error_set_oom(error);
    for (size_t i = 0; i < pattern->rules.n_rules; i++) {
        const MountRule *rule = &pattern->rules.rules[i];
        if (!rule->skipped && pattern->places[i].code == 0 && lies_in_new_tmpfs(pattern, rule->resolved))
            again.rules[again.n_rules++] = (MountRule){
                rule->key, rule->kind, rule->resolved, rule->source ? rule->resolved : NULL, .tree = -1,
            };
    }

    int r = mount_rules_apply(&again, 0, error);
    return capabilities_set(&capabilities) < 0 ? error_set(error, EPERM, "cannot restore the capabilities")
                                               : r;
}

static int make_mounts(const Pattern *pattern, Error *error) {
    if (unshare(CLONE_NEWNS) < 0)
        return error_set_errno(error, errno, "cannot make a mount namespace");

    int r = renew_mounts(pattern, error);
    _cleanup_close_ int fd = r < 0 ? -1 : open("/proc/self/ns/mnt", O_RDONLY | O_CLOEXEC);
    if (r >= 0 && fd < 0)
        r = error_set_errno(error, errno, "cannot open the mount namespace");
    /* All later checks would look at the wrong view. */
    if (setns(pattern->own_mounts, CLONE_NEWNS) < 0)
        _exit(EXIT_FAILURE);
    return r < 0 ? r : TAKE_FD(fd);
}

static int make_network(Error *error) {
    int r = isolate_network(error);
    if (r >= 0 && (r = check(open("/proc/self/ns/net", O_RDONLY | O_CLOEXEC))) < 0)
        return error_set_errno(error, r, "cannot open the network namespace");
    return r;
}

int pattern_make_namespaces(Pattern *pattern, int fds[static PATTERN_NAMESPACES], Error *error) {
    _cleanup_close_ int mounts = -1;
    bool renews_mounts = false;
    int n_fds = 0;

    for (size_t i = 0; i < pattern->rules.n_rules; i++)
        renews_mounts |= mount_rule_is_per_launch(&pattern->rules.rules[i]);
    if (renews_mounts && (mounts = make_mounts(pattern, error)) < 0)
        return mounts;
    if (pattern->isolation->private_network && (fds[n_fds++] = make_network(error)) < 0)
        return fds[0];
    if (renews_mounts)
        fds[n_fds++] = TAKE_FD(mounts);
    return n_fds;
}
