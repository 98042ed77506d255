/* zygote-wrapped FD PATH ARGV0 [ARG...]: what a wrapper is given to run. It shows zygoted which process is
 * the program, and then becomes that program. See launch/request/wrapper.h. */

#include <limits.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/text.h"
#include "protocol/run.h"

int main(int argc, char **argv) {
    uint64_t number = 0;
    char byte = 0;

    if (argc < 4 || text_to_number(argv[1], INT_MAX, &number) < 0) {
        text_complain("only zygoted starts this program");
        return EXIT_LAUNCH_FAILED;
    }
    int fd = (int)number;
    if (send(fd, &byte, 1, MSG_NOSIGNAL) != 1 || TEMP_FAILURE_RETRY(recv(fd, &byte, 1, 0)) != 1) {
        text_complain("cannot report to zygoted; the wrapper must pass descriptor %d on", fd);
        return EXIT_LAUNCH_FAILED;
    }
    close(fd);

    execvp(argv[2], argv + 3);
    int code = errno;
    text_complain("%s: %s", argv[2], strerror(code));
    return code == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_EXECUTE;
}
