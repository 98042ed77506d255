#include "zygote/accounts.h"

#include <grp.h>
#include <inttypes.h>
#include <link.h>
#include <pwd.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/strv.h"
#include "base/text.h"
#include "zygote/interpose.h"
#include "zygote/recorder.h"

/* A note is one of these letters, a hash of the result in this many digits, and the name or number. */
enum {
    USER_NAME = 'U',
    USER_ID = 'u',
    GROUP_NAME = 'G',
    GROUP_ID = 'g'
};
#define NSCD_SOCKET "/var/run/nscd/socket"
#define HASH_DIGITS 16
#define KEY_SIZE_MAX 1024
#define BUFFER_SIZE_MAX ((size_t)64 * 1024 * 1024)

static uint64_t mix(uint64_t hash, const char *text) {
    return hash * 31 + text_hash(0, text ?: "");
}

static uint64_t hash_user(const struct passwd *user) {
    if (!user)
        return 0;
    uint64_t hash = mix(mix((uint64_t)user->pw_uid << 32 | user->pw_gid, user->pw_name), user->pw_passwd);
    return mix(mix(mix(hash, user->pw_gecos), user->pw_dir), user->pw_shell);
}

static uint64_t hash_group(const struct group *group) {
    if (!group)
        return 0;
    uint64_t hash = mix(mix(group->gr_gid, group->gr_name), group->gr_passwd);
    STRV_FOREACH(member, group->gr_mem)
        hash = mix(hash, *member);
    return hash;
}

/* With ERANGE, the caller tries again with a larger buffer. */
#define NOTE(code, kind, hash, format, key)                                                                  \
    if (recorder_notes() && (code) != ERANGE) {                                                              \
        char text[1 + HASH_DIGITS + KEY_SIZE_MAX];                                                           \
        (void)snprintf(text, sizeof(text), "%c%0*" PRIx64 format, kind, HASH_DIGITS, hash, key);             \
        recorder_note(NOTE_ACCOUNT, text);                                                                   \
    }

#define LOOKUP(name, Entry, Key, kind, hash, format)                                                         \
    INTERPOSE(struct Entry *, name, (Key key), , (key), NOTE(0, kind, hash(result), format, key))            \
    INTERPOSE(int, name##_r, (Key key, struct Entry * entry, char *buffer, size_t size, struct Entry **ret), \
              , (key, entry, buffer, size, ret),                                                             \
              NOTE(result, kind, hash(result == 0 ? *ret : NULL), format, key))

/* clang-format off */
/* NOLINTBEGIN(readability-inconsistent-declaration-parameter-name,readability-redundant-declaration) */
LOOKUP(getpwnam, passwd, const char *, USER_NAME, hash_user, "%s")
LOOKUP(getpwuid, passwd, uid_t, USER_ID, hash_user, "%u")
LOOKUP(getgrnam, group, const char *, GROUP_NAME, hash_group, "%s")
LOOKUP(getgrgid, group, gid_t, GROUP_ID, hash_group, "%u")
/* NOLINTEND(readability-inconsistent-declaration-parameter-name,readability-redundant-declaration) */
/* clang-format on */

/* Returns false if the buffer is too small. */
static bool look_up(char kind, const char *key, char *buffer, size_t size, uint64_t *ret_hash) {
    const uint32_t id = (uint32_t)strtoul(key, NULL, 10);
    struct passwd user, *found_user = NULL;
    struct group group, *found_group = NULL;

    int code = kind == USER_NAME    ? getpwnam_r(key, &user, buffer, size, &found_user)
               : kind == USER_ID    ? getpwuid_r(id, &user, buffer, size, &found_user)
               : kind == GROUP_NAME ? getgrnam_r(key, &group, buffer, size, &found_group)
                                    : getgrgid_r(id, &group, buffer, size, &found_group);
    *ret_hash = code != 0 ? 0 : found_user ? hash_user(found_user) : hash_group(found_group);
    return code != ERANGE;
}

static bool still_holds(const char *note) {
    char digits[HASH_DIGITS + 1];
    uint64_t hash = 0;

    for (size_t size = 4096; size <= BUFFER_SIZE_MAX; size *= 4) {
        _cleanup_free_ char *buffer = malloc(size);
        if (!buffer || look_up(*note, note + strnlen(note, 1 + HASH_DIGITS), buffer, size, &hash))
            break;
    }
    (void)snprintf(digits, sizeof(digits), "%0*" PRIx64, HASH_DIGITS, hash);
    return startswith(note + 1, digits);
}

/* glibc reads /etc/passwd and /etc/group without a module, and those are watched. */
static bool has_other_source(void) {
    for (const struct link_map *map = _r_debug.r_map; map; map = map->l_next)
        if (startswith(path_name(map->l_name), "libnss_"))
            return true;
    return access(NSCD_SOCKET, F_OK) == 0;
}

int accounts_check(char *const *notes, Error *error) {
    int status = 0;

    if (strv_length(notes) == 0 || !has_other_source())
        return 0;

    /* In a child, since a module may keep a connection, or what it has read with our privilege. Unlike
     * fork(), this runs no handlers and sends no SIGCHLD. */
    pid_t pid = (pid_t)syscall(SYS_clone, 0L, 0L, 0L, 0L, 0L);
    if (pid == 0) {
        STRV_FOREACH(note, notes)
            if (!still_holds(*note))
                _Exit(EXIT_FAILURE);
        _Exit(EXIT_SUCCESS);
    }
    if (pid < 0 || TEMP_FAILURE_RETRY(waitpid(pid, &status, __WALL)) < 0)
        return error_set_errno(error, errno, "cannot repeat the preload's lookups of users and groups");
    return status == 0 ? 0
                       : error_set(error, ESTALE, "a user or group that the preload looked up has changed");
}
