#include "activity/store.h"

#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/file.h"
#include "base/text.h"

#define MAGIC "zygote\n"
#define STORE_SIZE_MAX ((size_t)1024 * 1024 * 1024)

typedef struct Header {
    char magic[8];
    uint32_t version, size;
    uint64_t checksum;
} Header;

/* Against damage, not against forgery. Each step is one-to-one, so a change within one word always shows. */
static uint64_t checksum(uint32_t version, const char *data, size_t size) {
    uint64_t sum = (uint64_t)version << 32 | size;
    for (size_t at = 0; at < size; at += sizeof(uint64_t)) {
        uint64_t word = 0;
        if (size - at >= sizeof(word))
            memcpy(&word, data + at, sizeof(word));
        else
            memcpy(&word, data + at, size - at);
        sum = (sum ^ word) * UINT64_C(0x9e3779b97f4a7c15);
        sum ^= sum >> 29;
    }
    return sum;
}

int store_make_folder(const char *folder, Error *error) {
    if (access(folder, F_OK) == 0)
        return 0;

    _cleanup_free_ char *path = strdup(folder);
    if (!path)
        return error_set_oom(error);
    for (char *slash = path; (slash = strchr(slash + 1, '/'));) {
        *slash = '\0';
        (void)mkdir(path, 0755);
        *slash = '/';
    }
    return mkdir(path, 0755) < 0 && errno != EEXIST ? error_set_errno(error, errno, "cannot make %s", path)
                                                    : 0;
}

static int write_draft(int folder, const char *draft, uint32_t version, const Buffer *data, bool durable) {
    _cleanup_close_ int fd =
        openat(folder, draft, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600);
    if (fd < 0)
        return negative_errno();

    Header header = { MAGIC, version, (uint32_t)data->size, checksum(version, data->data, data->size) };
    int r = fd_write_all(fd, &header, sizeof(header));
    if (r >= 0)
        r = fd_write_all(fd, data->data, data->size);
    return r >= 0 && durable ? check(fsync(fd)) : r;
}

int store_write(const char *folder, const char *name, uint32_t version, const Buffer *data, bool durable,
                Error *error) {
    _cleanup_free_ char *draft = text_format("%s.new", name);
    _cleanup_close_ int fd = check(open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC));

    int r = !draft || data->failed ? -ENOMEM : data->size > STORE_SIZE_MAX - sizeof(Header) ? -EFBIG : fd;
    if (r >= 0)
        r = write_draft(fd, draft, version, data, durable);
    if (r >= 0)
        r = check(renameat(fd, draft, fd, name));
    if (r >= 0 && durable)
        r = check(fsync(fd));
    if (r >= 0)
        return 0;

    if (draft && fd >= 0)
        (void)unlinkat(fd, draft, 0);
    return error_set_errno(error, r, "cannot write %s/%s", folder, name);
}

int store_read(const char *folder, const char *name, uint32_t version, Buffer *ret, Error *error) {
    _cleanup_free_ char *path = text_format("%s/%s", folder, name), *bytes = NULL;
    size_t size = 0;
    int r = path ? file_read(AT_FDCWD, path, STORE_SIZE_MAX, &bytes, &size) : -ENOMEM;
    if (r < 0)
        return error_set_errno(error, r, "cannot read %s/%s", folder, name);

    Header header = {};
    memcpy(&header, bytes, MIN(size, sizeof(header)));
    if (size != sizeof(header) + header.size || memcmp(header.magic, MAGIC, sizeof(header.magic)) != 0 ||
        header.checksum != checksum(header.version, bytes + sizeof(header), header.size))
        return error_set(error, EBADMSG, "%s is damaged", path);
    if (header.version > version)
        return error_set(error, EPROTONOSUPPORT,
                         "%s has format %u, from a later zygoted; this one reads up to %u", path,
                         header.version, version);

    buffer_append(ret, bytes + sizeof(header), header.size);
    return ret->failed ? error_set_oom(error) : (int)header.version;
}

void store_set_aside(const char *folder, const char *name) {
    _cleanup_free_ char *from = text_format("%s/%s", folder, name),
                        *to = text_format("%s/%s.damaged", folder, name);
    if (from && to)
        (void)rename(from, to);
}
