#include "protocol/view.h"

#include <fcntl.h>

#define AT(member) offsetof(View, member)

/* A launch is like a child of the caller, so the namespaces for children count. */
static const struct {
    const char *link, *words;
    size_t offset;
} view_parts[] = {
    { "ns/user", "has another user namespace", AT(parts[0]) },
    { "ns/mnt", "has another mount namespace", AT(parts[1]) },
    { "ns/pid_for_children", "has another pid namespace", AT(parts[2]) },
    { "ns/net", "has another network namespace", AT(parts[3]) },
    { "root", "has another root folder", AT(parts[4]) },
    { "ns/uts", "has another UTS namespace", AT(more_parts[0]) },
    { "ns/ipc", "has another IPC namespace", AT(more_parts[1]) },
    { "ns/time_for_children", "has another time namespace", AT(more_parts[2]) },
    { "ns/cgroup", "has another cgroup namespace", AT(more_parts[3]) },
};

int view_read(int folder, View *ret) {
    for (size_t i = 0; i < ELEMENTSOF(view_parts); i++) {
        /* By mount, not by device: a jail's root is often a bind mount of the real one. There is no link for
         * a kind of namespace that the kernel lacks, nor for a pid namespace that is still empty. */
        struct statx status = {};
        if (statx(folder, view_parts[i].link, AT_STATX_DONT_SYNC, STATX_INO | STATX_MNT_ID, &status) < 0 &&
            errno != ENOENT)
            return negative_errno();
        *(FileId *)((char *)ret + view_parts[i].offset) = (FileId){ status.stx_mnt_id, status.stx_ino };
    }
    return 0;
}

const char *view_difference(const View *a, const View *b) {
    for (size_t i = 0; i < ELEMENTSOF(view_parts); i++)
        if (memcmp((const char *)a + view_parts[i].offset, (const char *)b + view_parts[i].offset,
                   sizeof(FileId)) != 0)
            return view_parts[i].words;
    return NULL;
}
