"""A bus client that sends calls without reading any answer, as fast as the bus takes them.

    python3 -c "$(cat flood.py)" SOCKET METHOD SIZE COUNT

The method gets one string of SIZE bytes. It prints a line after COUNT calls, or starts with that and
never stops if COUNT is 0. It has no imports of ours, so any user can run it.
"""

import itertools
import os
import socket
import struct
import sys
import threading


def string(text):
    return struct.pack("<I", len(text)) + text + b"\0"


def message(serial, name, method, argument=None):
    body = b"" if argument is None else string(argument)
    fields = b""
    for code, kind, value in ((1, b"o", string(b"/" + name.replace(b".", b"/"))), (2, b"s", string(name)),
                              (3, b"s", string(method)), (6, b"s", string(name)),
                              (8, b"g", b"\1s\0" if body else b"\0\0")):
        fields += bytes(-len(fields) % 8) + bytes([code, 1]) + kind + b"\0" + value
    no_reply_expected = bool(body)
    head = struct.pack("<cBBBIII", b"l", 1, no_reply_expected, 1, len(body), serial, len(fields))
    return head + fields + bytes(-len(fields) % 8) + body


def discard_answers(bus):
    while bus.recv(1 << 20):
        pass


def main(path, method, size, count):
    bus = socket.socket(socket.AF_UNIX)
    bus.connect(path)
    bus.sendall(b"\0AUTH EXTERNAL " + str(os.getuid()).encode().hex().encode() + b"\r\n")
    assert bus.recv(4096).startswith(b"OK")
    bus.sendall(b"BEGIN\r\n" + message(1, b"org.freedesktop.DBus", b"Hello"))
    threading.Thread(target=discard_answers, args=[bus], daemon=True).start()

    call = message(2, b"org.zygote.ActivityManager1", method.encode(), b"x" * int(size))
    for number in itertools.count(1):
        bus.sendall(call)
        if number == max(int(count), 1):
            print("sent", flush=True)
            if int(count):
                sys.stdin.read()
                return


if __name__ == "__main__":
    main(*sys.argv[1:])
