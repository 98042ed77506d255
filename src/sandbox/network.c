/* PrivateNetwork=. */
#include <net/if.h>
#include <sched.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

#include "base/fd.h"
#include "sandbox/steps.h"

int isolate_network(Error *error) {
    if (unshare(CLONE_NEWNET) < 0)
        return error_set_errno(error, errno, "PrivateNetwork: cannot make a network namespace");

    _cleanup_close_ int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    struct ifreq request = { .ifr_name = "lo", .ifr_flags = IFF_UP };
    if (fd < 0 || ioctl(fd, SIOCSIFFLAGS, &request) < 0)
        return error_set_errno(error, errno, "PrivateNetwork: cannot bring the loopback interface up");
    return 0;
}
