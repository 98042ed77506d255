"""A user who hands out a file or folder on a FUSE mount that answers nobody else.

    python3 silent_fuse.py FOLDER UID GROUP stdin|directory|terminal COMMAND...
    python3 silent_fuse.py FOLDER UID GROUP wire|notify SOCKET HEX

It mounts FOLDER as root in a namespace of its own, and does the rest in a child that has UID and is back
in the first namespace. It prints a line when another process asks anything of the mount. That process waits
until this one is killed.
"""

import ctypes
import errno
import os
import pty
import socket
import stat
import struct
import sys

LOOKUP, FORGET, GETATTR, OPEN, RELEASE, FLUSH, INIT, RELEASEDIR, INTERRUPT, BATCH_FORGET = (
    1, 2, 3, 14, 18, 25, 26, 29, 36, 42)
ROOT, FILE = 1, 2
CLONE_NEWNS, MS_REC, MS_PRIVATE, PR_SET_PDEATHSIG = 0x20000, 0x4000, 0x40000, 1
libc = ctypes.CDLL(None)


def attributes(node):
    mode = stat.S_IFDIR | 0o755 if node == ROOT else stat.S_IFREG | 0o666
    return struct.pack("6Q10I", node, 0, 0, 0, 0, 0, 0, 0, 0, mode, 1, 0, 0, 0, 4096, 0)


def answer(operation, node, request):
    """Returns an errno and the body. Nothing may be cached, so each look comes back here."""
    if operation == LOOKUP and not request.startswith(b"file\0"):
        return errno.ENOENT, b""
    bodies = {INIT: struct.pack("4I2HI", 7, 22, 0, 0, 0, 0, 4096), GETATTR: bytes(16) + attributes(node),
              LOOKUP: struct.pack("Q", FILE) + bytes(32) + attributes(FILE), OPEN: bytes(16),
              FLUSH: b"", RELEASE: b"", RELEASEDIR: b""}
    return (0, bodies[operation]) if operation in bodies else (errno.ENOSYS, b"")


def serve(device, child):
    while True:
        request = os.read(device, 1 << 17)
        _, operation, serial, node, _, _, pid, _ = struct.unpack_from("2I2Q4I", request)
        if operation in (FORGET, BATCH_FORGET, INTERRUPT):
            continue
        if pid not in (0, os.getpid(), child):
            print("somebody waits", flush=True)
            continue
        error, body = answer(operation, node, request[40:])
        os.write(device, struct.pack("IiQ", 16 + len(body), -error, serial) + body)


def hand_out(folder, file, use, *target):
    if use == "directory":
        os.fchdir(folder)
        os.execv(target[0], target)
    if use == "terminal":
        master, slave = pty.openpty()
        os.set_inheritable(master, True)
        os.login_tty(slave)
    if use in ("stdin", "terminal"):
        os.dup2(file, 0 if use == "stdin" else 1)
        os.execv(target[0], target)
    peer = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM if use == "notify" else socket.SOCK_STREAM)
    peer.connect(target[0])
    socket.send_fds(peer, [bytes.fromhex(target[1])], [file] * 3)
    libc.pause()


def main(folder, uid, group, *use):
    device, namespace = os.open("/dev/fuse", os.O_RDWR), os.open("/proc/self/ns/mnt", os.O_RDONLY)
    options = f"fd={device},rootmode=40000,user_id={uid},group_id={uid},allow_other"
    assert libc.unshare(CLONE_NEWNS) == 0 and libc.mount(None, b"/", None, MS_REC | MS_PRIVATE, None) == 0
    assert libc.mount(b"silent", folder.encode(), b"fuse", 0, options.encode()) == 0

    if child := os.fork():
        serve(device, child)
    os.close(device)
    fds = os.open(folder, os.O_PATH), os.open(f"{folder}/file", os.O_RDWR)
    assert libc.setns(namespace, CLONE_NEWNS) == 0
    os.setgroups([int(group)])
    os.setgid(int(uid))
    os.setuid(int(uid))
    libc.prctl(PR_SET_PDEATHSIG, 9)
    hand_out(*fds, *use)


if __name__ == "__main__":
    main(*sys.argv[1:])
