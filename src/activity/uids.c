#include "activity/uids.h"

#include <assert.h>
#include <dirent.h>
#include <grp.h>
#include <pwd.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "activity/store.h"
#include "base/fd.h"
#include "base/file.h"
#include "base/text.h"
#include "protocol/app.h"
#include "protocol/plan.h"

#define UIDS_VERSION 1

static const char *const copies[] = { "uids", "uids.copy" };

static const Field uids_fields[] = {
    FIELD_STRV(Uids, apps),
    FIELD_ARRAY(Uids, numbers, n_numbers),
    FIELD_END,
};

void uids_done(Uids *uids) {
    record_done(uids_fields, uids);
    uids->complaints = strv_free(uids->complaints);
}

static const uint32_t *find(const Uids *uids, const char *app) {
    for (size_t i = 0; i < uids->n_numbers; i++)
        if (streq(uids->apps[i], app))
            return &uids->numbers[i];
    return NULL;
}

static bool contains(const uint32_t *numbers, size_t n_numbers, uint32_t uid) {
    for (size_t i = 0; i < n_numbers; i++)
        if (numbers[i] == uid)
            return true;
    return false;
}

/* Returns 0 if the app or the uid is listed already. */
static int add(Uids *uids, const char *app, uint32_t uid) {
    if (find(uids, app) || contains(uids->numbers, uids->n_numbers, uid))
        return 0;
    uint32_t *numbers = reallocarray(uids->numbers, uids->n_numbers + 1, sizeof(uint32_t));
    if (!numbers)
        return -ENOMEM;
    uids->numbers = numbers;
    if (strv_add(&uids->apps, app) < 0)
        return -ENOMEM;
    numbers[uids->n_numbers++] = uid;
    return 1;
}

static int save(const Uids *uids, Error *error) {
    _cleanup_(buffer_done) Buffer data = {};
    record_encode(uids_fields, uids, &data);

    int r = 0;
    for (size_t i = 0; r >= 0 && i < ELEMENTSOF(copies); i++)
        r = store_write(uids->state_folder, copies[i], UIDS_VERSION, &data, true, error);
    return r;
}

/* NAME.KIND holds the record, and UID.KIND links to it; see nss-systemd(8). */
static int publish_record(int folder, const char *name, uint32_t uid, const char *kind, const char *json) {
    _cleanup_free_ char *file = text_format("%s.%s", name, kind), *link = text_format("%u.%s", uid, kind);
    if (!file || !link || !json)
        return -ENOMEM;

    _cleanup_close_ int fd = openat(folder, ".zygote.new", O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0644);
    int r = fd < 0 ? negative_errno() : fd_write_all(fd, json, strlen(json));
    if (r >= 0)
        r = check(renameat(folder, ".zygote.new", folder, file));
    if (r >= 0)
        r = check(symlinkat(file, folder, link));
    return r == -EEXIST ? 0 : r;
}

static void publish(Uids *uids, const char *app, uint32_t uid) {
    if (!uids->userdb_folder)
        return;

    /* An ID has no character that JSON would need escaped, and nor has the system's state folder. */
    _cleanup_free_ char *name = text_format("app-%s", app);
    _cleanup_free_ char *user = text_format(
        "{\"userName\":\"app-%s\",\"uid\":%u,\"gid\":%u,\"realName\":\"%s\",\"homeDirectory\":\"%s/%s\","
        "\"shell\":\"/usr/sbin/nologin\",\"locked\":true,\"disposition\":\"system\"}\n",
        app, uid, uid, app, uids->apps_folder, app);
    _cleanup_free_ char *group =
        text_format("{\"groupName\":\"app-%s\",\"gid\":%u,\"disposition\":\"system\"}\n", app, uid);
    _cleanup_close_ int folder = check(open(uids->userdb_folder, O_PATH | O_DIRECTORY | O_CLOEXEC));

    int r = name ? folder : -ENOMEM;
    if (r >= 0)
        r = publish_record(folder, name, uid, "group", group);
    if (r >= 0)
        r = publish_record(folder, name, uid, "user", user);
    if (r < 0)
        (void)strv_addf(&uids->complaints, "The uid of %s will have no name: cannot write to %s: %s", app,
                        uids->userdb_folder, strerrordesc_np(-r));
}

/* A name becomes part of a path and of JSON, and a number is what an app runs as. */
static bool is_sound(const Uids *stored) {
    if (strv_length(stored->apps) != stored->n_numbers)
        return false;
    for (size_t i = 0; i < stored->n_numbers; i++)
        if (!name_is_valid(stored->apps[i]) || stored->numbers[i] == 0 || stored->numbers[i] > INT32_MAX)
            return false;
    return true;
}

/* Returns the number of entries that the copy has. */
static int load_copy(Uids *uids, const char *name, Error *error) {
    _cleanup_(buffer_done) Buffer data = {};
    _cleanup_(uids_done) Uids stored = {};

    int r = store_read(uids->state_folder, name, UIDS_VERSION, &data, error);
    if (r >= 0 && (r = record_decode(uids_fields, data.data, data.size, &stored)) >= 0 && !is_sound(&stored))
        r = -EBADMSG;
    if (r == -EBADMSG) {
        (void)strv_addf(
            &uids->complaints,
            "%s/%s is damaged, and is kept as %s.damaged; apps keep their uids, by the other copy and "
            "by the owners of their data folders",
            uids->state_folder, name, name);
        store_set_aside(uids->state_folder, name);
    }
    if (r == -EBADMSG || r == -ENOENT)
        return 0;

    for (size_t i = 0; r >= 0 && i < stored.n_numbers; i++)
        r = add(uids, stored.apps[i], stored.numbers[i]);
    return r == -ENOMEM ? error_set_oom(error) : r < 0 ? r : (int)stored.n_numbers;
}

static int load_folders(Uids *uids, const ActivitySettings *settings, Error *error) {
    DIR *folder = opendir(uids->apps_folder);
    if (!folder)
        return errno == ENOENT ? 0 : error_set_errno(error, errno, "cannot read %s", uids->apps_folder);

    int fd = dirfd(folder), r = 0;
    assert(fd >= 0);
    for (const struct dirent *entry; r >= 0 && (entry = readdir(folder));) {
        struct stat status;
        if (name_is_valid(entry->d_name) && fstatat(fd, entry->d_name, &status, AT_SYMLINK_NOFOLLOW) == 0 &&
            status.st_uid >= settings->uid_first && status.st_uid <= settings->uid_last)
            r = add(uids, entry->d_name, status.st_uid);
    }
    closedir(folder);
    return r < 0 ? error_set_oom(error) : 0;
}

static int load(Uids *uids, const ActivitySettings *settings, Error *error) {
    size_t n_in_all = SIZE_MAX;
    for (size_t i = 0; i < ELEMENTSOF(copies); i++) {
        int r = load_copy(uids, copies[i], error);
        if (r < 0)
            return r;
        n_in_all = MIN(n_in_all, (size_t)r);
    }
    int r = load_folders(uids, settings, error);
    if (r < 0)
        return r;

    Error problem;
    if (n_in_all < uids->n_numbers && save(uids, &problem) < 0)
        (void)strv_add(&uids->complaints, problem.message);
    for (size_t i = 0; i < uids->n_numbers; i++)
        publish(uids, uids->apps[i], uids->numbers[i]);
    uids->loaded = true;
    return 0;
}

/* Returns 1 if no user or group of the machine has the number. */
static int is_free(uint32_t uid, Error *error) {
    char scratch[4096];
    struct passwd user, *found_user = NULL;
    struct group group, *found_group = NULL;

    /* An entry that is too large for the buffer is an entry all the same. */
    int r = getpwuid_r(uid, &user, scratch, sizeof(scratch), &found_user);
    if (r == 0 || r == ENOENT)
        r = getgrgid_r(uid, &group, scratch, sizeof(scratch), &found_group);
    if (r != 0 && r != ENOENT && r != ERANGE)
        return error_set_errno(error, r, "cannot find out whether uid %u is in use", uid);
    return !found_user && !found_group && r != ERANGE && (uid < GUARD_UID || uid > UINT16_MAX);
}

int uids_obtain(Uids *uids, const ActivitySettings *settings, const char *app, uint32_t *ret, Error *error) {
    int r = uids->loaded ? 0 : load(uids, settings, error);
    if (r < 0)
        return r;
    const uint32_t *known = find(uids, app);
    if (known) {
        *ret = *known;
        return 0;
    }

    /* Above the highest, since a gap may be an entry that was lost. */
    uint32_t uid = settings->uid_first;
    for (size_t i = 0; uids->numbers && i < uids->n_numbers; i++)
        if (uids->numbers[i] >= uid && uids->numbers[i] <= settings->uid_last)
            uid = uids->numbers[i] + 1;
    while (uid <= settings->uid_last && (r = is_free(uid, error)) == 0)
        uid++;
    if (r < 0)
        return r;
    if (uid > settings->uid_last)
        return error_set(error, EUSERS,
                         "every uid up to %u has been given out; raise LastUID= in zygoted.conf",
                         settings->uid_last);

    if (add(uids, app, uid) <= 0)
        return error_set_oom(error);
    r = save(uids, error);
    if (r < 0) {
        uids->n_numbers--;
        free(TAKE_PTR(uids->apps[uids->n_numbers]));
        return r;
    }
    publish(uids, app, uid);
    *ret = uid;
    return 0;
}

int uids_obtain_isolated(Uids *uids, const ActivitySettings *settings, const uint32_t *busy, size_t n_busy,
                         uint32_t *ret, Error *error) {
    uint32_t first = settings->isolated_uid_first, last = settings->isolated_uid_last;

    for (uint32_t tried = 0; tried <= last - first; tried++) {
        uint32_t uid =
            uids->last_isolated >= first && uids->last_isolated < last ? uids->last_isolated + 1 : first;
        uids->last_isolated = uid;
        int r = contains(busy, n_busy, uid) || contains(uids->numbers, uids->n_numbers, uid)
                    ? 0
                    : is_free(uid, error);
        if (r > 0)
            *ret = uid;
        if (r != 0)
            return MIN(r, 0);
    }
    return error_set(error, EUSERS,
                     "every uid for isolated processes is in use; raise LastIsolatedUID= in zygoted.conf");
}
