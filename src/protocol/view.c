#include "protocol/view.h"

#include <fcntl.h>

static const struct {
    const char *link, *name;
} view_parts[] = {
    { "ns/user", "user namespace" },   { "ns/mnt", "mount namespace" }, { "ns/pid", "pid namespace" },
    { "ns/net", "network namespace" }, { "root", "root folder" },
};

int view_read(int folder, View *ret) {
    for (size_t i = 0; i < ELEMENTSOF(view_parts); i++) {
        /* By mount, not by device: a jail's root is often a bind mount of the real one. */
        struct statx status;
        if (statx(folder, view_parts[i].link, AT_STATX_DONT_SYNC, STATX_INO | STATX_MNT_ID, &status) < 0)
            return negative_errno();
        ret->parts[i] = (FileId){ status.stx_mnt_id, status.stx_ino };
    }
    return 0;
}

const char *view_difference(const View *a, const View *b) {
    for (size_t i = 0; i < ELEMENTSOF(view_parts); i++)
        if (memcmp(&a->parts[i], &b->parts[i], sizeof(FileId)) != 0)
            return view_parts[i].name;
    return NULL;
}
