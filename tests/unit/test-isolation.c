/* Each case runs twice: in a privileged spare, and in a user's, which takes a user namespace. */
#include <criterion/criterion.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <sched.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/strv.h"
#include "spare.h"

#define PATHS(...) ((char **)STRV(__VA_ARGS__))

/* The test plays the host in a mount namespace of its own, with shared mounts as under systemd. */
static void set_up(void) {
    if (geteuid() != 0 || unshare(CLONE_NEWNS) < 0)
        cr_skip_test("needs root and mount namespaces");
    cr_assert(mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0);
    cr_assert(mount(NULL, "/", NULL, MS_REC | MS_SHARED, NULL) == 0);
    STRV_FOREACH(path, STRV("/mnt", "/home", "/var/tmp"))
        cr_assert(mount("tmpfs", *path, "tmpfs", 0, "mode=0777") == 0);

    umask(0);
    STRV_FOREACH(path, STRV("/mnt/a", "/mnt/a/b", "/mnt/a/b/c", "/mnt/a/mounted", "/mnt/a/frozen", "/mnt/ab",
                            "/mnt/locked", "/mnt/locked/open", "/home/user"))
        cr_assert(mkdir(*path, 0777) == 0);
    cr_assert(mount("tmpfs", "/mnt/a/mounted", "tmpfs", 0, "mode=0777") == 0);
    cr_assert(mount("tmpfs", "/mnt/a/frozen", "tmpfs", MS_RDONLY, "mode=0777") == 0);
    STRV_FOREACH(path, STRV("/mnt/a/file", "/mnt/a/b/file", "/mnt/a/mounted/file", "/var/tmp/file"))
        cr_assert(mknod(*path, S_IFREG | 0666, 0) == 0);
    cr_assert(chmod("/mnt/locked", 0700) == 0 && symlink("a", "/mnt/z-link") == 0);
}

TestSuite(isolation, .init = set_up);

static bool exists(const char *path) {
    return access(path, F_OK) == 0;
}

static bool is_writable(const char *path) {
    return access(path, W_OK) == 0;
}

static bool is_read_only(const char *path) {
    return access(path, W_OK) < 0 && errno == EROFS;
}

static bool is_denied(const char *path) {
    return access(path, R_OK) < 0 && errno == EACCES && chmod(path, 0777) < 0;
}

static char *read_mounts(void) {
    char *text;
    cr_assert(file_read(AT_FDCWD, "/proc/self/mountinfo", 1 << 20, &text, NULL) >= 0);
    return text;
}

static void assert_view(Isolation isolation, void (*expect)(Spare *spare)) {
    _cleanup_free_ char *before = read_mounts();
    Spare spare = spare_default();
    spare.plan.isolation = isolation;
    spare.after = expect;
    spare_succeed(&spare);
    spare.before = spare_become_user;
    spare_succeed(&spare);

    _cleanup_free_ char *after = read_mounts();
    cr_assert_str_eq(before, after);
}

static void assert_refused(Isolation isolation, const char *words) {
    Spare spare = spare_default();
    spare.plan.isolation = isolation;
    for (int i = 0; i < 2; i++, spare.before = spare_become_user) {
        Outcome outcome = spare_run(&spare);
        cr_assert_str_eq(outcome.step, "namespaces");
        cr_assert(strstr(outcome.error.message, words), "%s", outcome.error.message);
    }
}

static struct sockaddr_in host_address;

static bool reaches_host(void) {
    _cleanup_close_ int fd = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    return fd >= 0 && connect(fd, (struct sockaddr *)&host_address, sizeof(host_address)) == 0;
}

static void expect_loopback_alone(Spare *spare) {
    /* With the loopback device down, it would be ENETUNREACH. */
    EXPECT(!reaches_host() && errno == ECONNREFUSED);
    EXPECT(status_is("CapPrm:", "0000000000000000") && status_is("CapBnd:", "0000000000000000"));
}

Test(isolation, a_private_network_has_a_working_loopback_of_its_own) {
    _cleanup_close_ int listener = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    socklen_t size = sizeof(host_address);
    host_address = (struct sockaddr_in){ AF_INET, 0, { htonl(INADDR_LOOPBACK) } };
    cr_assert(listener >= 0 && bind(listener, (struct sockaddr *)&host_address, size) == 0 &&
              listen(listener, 4) == 0 &&
              getsockname(listener, (struct sockaddr *)&host_address, &size) == 0 && reaches_host());

    assert_view((Isolation){ .private_network = true }, expect_loopback_alone);
}

static void expect_strict(Spare *spare) {
    EXPECT(is_read_only("/mnt") && is_read_only("/mnt/a/mounted") && is_read_only("/home/user"));
    EXPECT(is_writable("/mnt/ab") && is_writable("/proc/self/comm") && is_writable("/dev/null"));
    EXPECT(!exists("/var/tmp/file") && is_writable("/var/tmp") && mkdir("/tmp/zygote-private", 0700) == 0);
    EXPECT(umount2("/tmp", MNT_DETACH) < 0 && errno == EPERM);
}

Test(isolation, a_strict_system_leaves_only_the_named_places_writable) {
    assert_view((Isolation){ .protect_system = PROTECT_SYSTEM_STRICT,
                             .private_tmp = true,
                             .read_write_paths = PATHS("/mnt/ab", "-/mnt/missing") },
                expect_strict);
}

static void expect_nesting(Spare *spare) {
    EXPECT(is_read_only("/mnt") && is_read_only("/mnt/ab") && is_writable("/mnt/a"));
    EXPECT(is_read_only("/mnt/a/b") && is_writable("/mnt/a/b/c") && is_read_only("/mnt/a/file"));
    EXPECT(is_writable("/mnt/a/mounted") && is_read_only("/mnt/a/frozen") && is_denied("/mnt/a/b/file"));
}

Test(isolation, rules_nest_in_any_order_and_through_links) {
    assert_view((Isolation){ .read_only_paths = PATHS("/mnt/a/b", "/mnt", "/mnt/a/file", "/mnt/ab"),
                             .read_write_paths = PATHS("/mnt/a/b/c", "/mnt/z-link", "/mnt/ab"),
                             .inaccessible_paths = PATHS("/mnt/z-link/b/file") },
                expect_nesting);
}

static void expect_inaccessible(Spare *spare) {
    EXPECT(is_denied("/mnt/a") && !exists("/mnt/a/b/c") && is_denied("/home") && is_writable("/mnt/ab"));
}

Test(isolation, nothing_shows_below_an_inaccessible_path) {
    assert_view((Isolation){ .protect_home = PROTECT_HOME_YES,
                             .inaccessible_paths = PATHS("/mnt/a", "/mnt/a/b", "/mnt/z-link"),
                             .read_write_paths = PATHS("/mnt/a/b/c") },
                expect_inaccessible);
}

static void expect_binds(Spare *spare) {
    EXPECT(!exists("/home/user") && is_read_only("/home") && is_writable("/home/x/y/file"));
    EXPECT(exists("/home/x/y/mounted/file") && is_read_only("/home/x/y/b") && is_writable("/mnt/a/b"));
    EXPECT(is_writable("/home/single") && !exists("/home/absent") && exists("/mnt/ab/user"));
}

Test(isolation, binds_come_from_the_host_and_get_their_mount_points) {
    assert_view((Isolation){ .protect_home = PROTECT_HOME_TMPFS,
                             .read_only_paths = PATHS("/home/x/y/b"),
                             .bind_paths = PATHS("/mnt/a", "/home/x/y", "rbind", "/mnt/a/file",
                                                 "/home/single", "norbind", "-/mnt/missing", "/home/absent",
                                                 "rbind", "/home", "/mnt/ab", "rbind") },
                expect_binds);
}

static void expect_own_folder_and_storage(Spare *spare) {
    uint32_t storage = spare->plan.isolation.storage;
    EXPECT(is_read_only("/mnt/a") && !exists("/mnt/a/file") && is_writable("/mnt/a/b/file"));
    EXPECT(exists("/home/user") == (storage != STORAGE_NONE));
    EXPECT(storage == STORAGE_WRITE ? is_writable("/home") : is_read_only("/home"));
}

Test(isolation, an_app_sees_its_own_folder_and_the_storage_as_granted) {
    for (uint32_t storage = STORAGE_WRITE; storage <= STORAGE_NONE; storage++)
        assert_view((Isolation){ .protect_system = PROTECT_SYSTEM_STRICT,
                                 .storage = storage,
                                 .storage_folder = "/home",
                                 .hidden_folder = "/mnt/a",
                                 .shown_folders = PATHS("/mnt/a/b") },
                    expect_own_folder_and_storage);
}

Test(isolation, paths_are_looked_up_with_the_programs_access) {
    char link[32];
    _cleanup_close_ int fd = open("/mnt/locked/open", O_PATH | O_CLOEXEC);
    (void)snprintf(link, sizeof(link), "/proc/self/fd/%d", fd);

    assert_refused((Isolation){ .bind_paths = PATHS("/mnt/locked/open", "/mnt/ab", "rbind") }, "denied");
    assert_refused((Isolation){ .bind_paths = PATHS(link, "/mnt/ab", "rbind") }, link);
    assert_refused((Isolation){ .bind_paths = PATHS("/mnt/ab", "/mnt/locked/new", "rbind") }, "denied");
    cr_assert_not(exists("/mnt/locked/new"));
}

Test(isolation, a_rule_that_cannot_hold_is_refused) {
    assert_refused((Isolation){ .read_only_paths = PATHS("/mnt/missing") },
                   "ReadOnlyPaths: cannot set up /mnt");
    assert_refused((Isolation){ .inaccessible_paths = PATHS("/") }, "root folder");
    assert_refused((Isolation){ .bind_paths = PATHS("/mnt/a", "/", "rbind") }, "root folder");
}

static void enter_by_descriptor(Spare *spare) {
    static int fd;
    fd = open("/mnt/a/b", O_PATH | O_CLOEXEC);
    spare->specialization.fds = &fd;
}

static void expect_read_only_directory(Spare *spare) {
    EXPECT(exists("file") && is_read_only(".") && is_read_only(".."));
}

Test(isolation, the_working_directory_is_no_way_round) {
    Spare spare = spare_default();
    spare.plan.fd_numbers = (int32_t[]){ PLAN_FD_CWD };
    spare.plan.n_fds = 1;
    spare.before = enter_by_descriptor;
    spare.after = expect_read_only_directory;
    spare.plan.isolation = (Isolation){ .read_only_paths = PATHS("/mnt") };
    spare_succeed(&spare);
    spare.plan.isolation = (Isolation){ .inaccessible_paths = PATHS("/mnt/a") };
    Outcome outcome = spare_run(&spare);
    cr_assert_str_eq(outcome.step, "directory");
}
