#include "launch/processes/process-file.h"

#include <dirent.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/log.h"

/* A file is one message of this type. */
#define PROCESS_FILE_TYPE 1
#define PROCESS_FILE_SIZE_MAX 65536

static void make_path(const char *folder, const ProcessInfo *info, const char *suffix,
                      char path[static PATH_MAX]) {
    (void)snprintf(path, PATH_MAX, "%s/%" PRIu64 "%s", folder, info->serial, suffix);
}

int process_file_write(const char *folder, const ProcessInfo *info, bool replace) {
    _cleanup_(buffer_done) Buffer frame = {};
    int r = message_encode(&frame, PROCESS_FILE_TYPE, process_info_fields, info);
    if (r < 0)
        return r;

    /* A first version that is cut short belongs to a program that never started. */
    char path[PATH_MAX], draft[PATH_MAX];
    make_path(folder, info, "", path);
    make_path(folder, info, replace ? ".new" : "", draft);
    _cleanup_close_ int fd = open(draft, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0600);
    r = fd < 0 ? negative_errno() : fd_write_all(fd, frame.data, frame.size);
    if (r >= 0 && replace)
        r = check(rename(draft, path));
    if (r < 0)
        (void)unlink(draft);
    return r;
}

void process_file_remove(const char *folder, const ProcessInfo *info) {
    char path[PATH_MAX];
    make_path(folder, info, "", path);
    (void)unlink(path);
}

static int read_one(int folder, const char *name, ProcessInfo *info) {
    _cleanup_free_ char *data = NULL;
    MessageHeader header;
    size_t size;

    int r = endswith(name, ".new") ? -EBADMSG : file_read(folder, name, PROCESS_FILE_SIZE_MAX, &data, &size);
    if (r < 0)
        return r;
    if (size < sizeof(header))
        return -EBADMSG;
    memcpy(&header, data, sizeof(header));
    if (header.version != MESSAGE_VERSION || header.type != PROCESS_FILE_TYPE ||
        header.size != size - sizeof(header))
        return -EBADMSG;

    r = record_decode(process_info_fields, data + sizeof(header), header.size, info);
    return r >= 0 && (!info->name || !info->via || info->pid <= 1) ? -EBADMSG : r;
}

int process_files_read(const char *folder, int (*take)(ProcessInfo *info, void *userdata), void *userdata) {
    DIR *listing = opendir(folder);
    if (!listing)
        return negative_errno();

    for (const struct dirent *entry; (entry = readdir(listing));) {
        if (entry->d_name[0] == '.')
            continue;

        ProcessInfo info = {};
        int r = read_one(dirfd(listing), entry->d_name, &info);
        if (r >= 0)
            r = take(&info, userdata);
        record_done(process_info_fields, &info);
        if (r >= 0)
            continue;

        log_warning("Cannot take over the program in %s/%s: %s", folder, entry->d_name, strerror(-r));
        (void)unlinkat(dirfd(listing), entry->d_name, 0);
    }
    closedir(listing);
    return 0;
}
