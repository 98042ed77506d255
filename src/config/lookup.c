#include "config/lookup.h"

#include <dirent.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "base/buffer.h"
#include "base/text.h"
#include "base/walk.h"
#include "config/value.h"

DEFINE_CLEANUP(DIR *, closedir)

bool lookup_name_is_valid(const char *name) {
    size_t length = strspn(name, TEXT_ALPHANUMERIC "_-.+");
    return length > 0 && length <= LOOKUP_NAME_MAX && !name[length] && name[0] != '.' && name[0] != '-';
}

/* `names` is an array of strings from malloc(). */
static int collect_names(const char *path, const char *suffix, Buffer *names) {
    _cleanup_(closedirp) DIR *folder = opendir(path);
    if (!folder)
        return errno == ENOENT ? 0 : negative_errno();

    for (;;) {
        errno = 0;
        const struct dirent *entry = readdir(folder);
        if (!entry)
            return -errno;
        if (entry->d_name[0] == '.' || !endswith(entry->d_name, suffix))
            continue;

        char **slot = (char **)buffer_reserve(names, sizeof(char *));
        if (!slot || !(*slot = strndup(entry->d_name, strlen(entry->d_name) - strlen(suffix))))
            return -ENOMEM;
        names->size += sizeof(char *);
    }
}

static int compare_strings(const void *a, const void *b) {
    return strcmp(*(char *const *)a, *(char *const *)b);
}

int lookup_names(char *const *folders, const char *suffix, char ***ret, Error *error) {
    Buffer found = {};
    int result = 0;

    STRV_FOREACH(folder, folders) {
        int r = collect_names(*folder, suffix, &found);
        if (r < 0 && result == 0)
            result = error_set_errno(error, r, "%s: cannot be listed", *folder);
    }

    char **all = (char **)found.data;
    size_t n_all = found.size / sizeof(char *), n_names = 0;
    if (n_all > 0)
        qsort(all, n_all, sizeof(char *), compare_strings);

    char **names = calloc(n_all + 1, sizeof(char *));
    for (size_t i = 0; i < n_all; i++)
        if (names && (n_names == 0 || !streq(names[n_names - 1], all[i])))
            names[n_names++] = all[i];
        else
            free(all[i]);
    buffer_done(&found);

    *ret = names;
    return names ? result : error_set_oom(error);
}

int lookup_file(char *const *folders, const char *name, const char *suffix, char **ret, Error *error) {
    STRV_FOREACH(folder, folders) {
        _cleanup_free_ char *path = text_format("%s/%s%s", *folder, name, suffix);
        if (!path)
            return error_set_oom(error);

        struct stat status;
        if (lstat(path, &status) < 0) {
            if (errno == ENOENT)
                continue;
            return error_set_errno(error, errno, "%s: cannot be read", path);
        }
        if (stat(path, &status) < 0)
            return error_set_errno(error, errno, "%s: the link cannot be followed", path);
        if ((S_ISREG(status.st_mode) && status.st_size == 0) ||
            (S_ISCHR(status.st_mode) && status.st_rdev == makedev(1, 3)))
            return 0;

        *ret = TAKE_PTR(path);
        return 1;
    }
    return 0;
}

int lookup_drop_ins(char *const *folders, const char *name, const char *suffix, char ***paths, Error *error) {
    _cleanup_strv_ char **places = NULL, **stems = NULL, **files = NULL;

    STRV_FOREACH(folder, folders)
        if (strv_addf(&places, "%s/%s%s.d", *folder, name, suffix) < 0)
            return error_set_oom(error);
    int r = lookup_names(places, ".conf", &stems, error);
    if (r < 0)
        return r;

    /* The suffix counts in the order: "a-b.conf" comes before "a.conf". */
    STRV_FOREACH(stem, stems)
        if (strv_addf(&files, "%s.conf", *stem) < 0)
            return error_set_oom(error);
    if (files)
        qsort(files, strv_length(files), sizeof(char *), compare_strings);

    STRV_FOREACH(file, files) {
        char *path = NULL;
        r = lookup_file(places, *file, "", &path, error);
        if (r < 0)
            return r;
        if (r > 0 && strv_consume(paths, path) < 0)
            return error_set_oom(error);
    }
    return 0;
}

int lookup_with_drop_ins(char *const *folders, const char *name, const char *suffix, char ***ret,
                         Error *error) {
    _cleanup_strv_ char **paths = NULL;
    char *path = NULL;

    int r = lookup_file(folders, name, suffix, &path, error);
    if (r <= 0)
        return r;
    if (strv_consume(&paths, path) < 0)
        return error_set_oom(error);
    r = lookup_drop_ins(folders, name, suffix, &paths, error);
    if (r < 0)
        return r;
    *ret = TAKE_PTR(paths);
    return 1;
}

/* Looks at the path and at each folder above it, and cuts it short on the way. */
static bool only_root_writes(char *path) {
    for (;;) {
        struct stat status;
        if (lstat(*path ? path : "/", &status) < 0 || status.st_uid != 0)
            return false;
        bool shielded = S_ISLNK(status.st_mode) || (S_ISDIR(status.st_mode) && (status.st_mode & S_ISVTX));
        if (!shielded && (status.st_mode & (S_IWGRP | S_IWOTH)))
            return false;

        char *slash = strrchr(path, '/');
        if (!slash)
            return true;
        *slash = '\0';
    }
}

bool lookup_only_root_writes(char *const *paths) {
    STRV_FOREACH(path, paths) {
        _cleanup_free_ char *start = realpath(**path == '/' ? "/" : ".", NULL), *real = realpath(*path, NULL);
        _cleanup_free_ char *named = start ? text_format("%s/%s", start, *path) : NULL;
        if (!named || !real || !only_root_writes(named) || !only_root_writes(real))
            return false;
    }
    return true;
}

static int refuse_private(const char *path, const struct stat *status, bool last, void *userdata) {
    return !status || S_ISLNK(status->st_mode) ||
                   (status->st_mode & (S_ISDIR(status->st_mode) ? S_IXOTH : S_IROTH))
               ? 0
               : -EACCES;
}

bool lookup_all_public(char *const *folders) {
    _cleanup_strv_ char **paths = NULL;

    /* These drop-ins count without a file of their own. */
    int r = lookup_drop_ins(folders, "zygoted", ".conf", &paths, NULL)
                ?: lookup_drop_ins(folders, "app", "", &paths, NULL);
    STRV_FOREACH(suffix, STRV(".zygote", ".app", ".seccomp", ".conf", ".map")) {
        _cleanup_strv_ char **names = NULL;
        if (r >= 0)
            r = lookup_names(folders, *suffix, &names, NULL);
        STRV_FOREACH(name, names) {
            char *path = NULL;
            if (r >= 0 && (r = lookup_file(folders, *name, *suffix, &path, NULL)) > 0)
                r = strv_consume(&paths, path) ?: lookup_drop_ins(folders, *name, *suffix, &paths, NULL);
        }
    }
    STRV_FOREACH(path, paths)
        r = r < 0 ? r : path_walk(*path, refuse_private, NULL);
    return r >= 0;
}
