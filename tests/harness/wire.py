"""A client of Android's zygote protocol, written from the protocol's description alone."""

import json
import os
import select
import socket
import struct
import subprocess
import sys

TIMEOUT = 120


def encode(*arguments):
    return b"".join(f"{line}\n".encode() for line in (len(arguments), *arguments))


def read_to_end(pipe):
    data = b""
    while select.select([pipe], [], [], TIMEOUT)[0]:
        if not (part := os.read(pipe.fileno(), 1 << 16)):
            return data
        data += part
    raise AssertionError(f"the output did not end after {data!r}")


class Wire:
    """One connection."""

    def __init__(self, path):
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.settimeout(TIMEOUT)
        try:
            self.socket.connect(str(path))
        except OSError:
            self.socket.close()
            raise

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.socket.close()

    def send(self, data, fds=()):
        sent = socket.send_fds(self.socket, [data], fds) if fds else 0
        if data[sent:]:
            self.socket.sendall(data[sent:])

    def read(self, size):
        data = b""
        while len(data) < size:
            part = self.socket.recv(size - len(data))
            assert part, "the connection was closed"
            data += part
        return data

    def is_closed(self):
        """Waits for the end of the stream, or for a byte."""
        try:
            return self.socket.recv(1) == b""
        except ConnectionResetError:
            return True

    def read_number(self):
        return struct.unpack(">i", self.read(4))[0]

    def read_text(self):
        return self.read(self.read_number()).decode()

    def read_launch(self):
        """Returns the pid, and whether a wrapper is in use."""
        return struct.unpack(">iB", self.read(5))

    def number(self, *arguments):
        self.send(encode(*arguments))
        return self.read_number()

    def text(self, *arguments):
        self.send(encode(*arguments))
        return self.read_text()

    def launch(self, *arguments, fds=()):
        self.send(encode("--runtime-args", *arguments), fds)
        return self.read_launch()

    def run(self, *arguments):
        """Launches, and waits until the output ends. Gives pid, wrapped, stdout and stderr."""
        reader, writer = os.pipe()
        with open(os.devnull) as null, open(reader) as stdout, open(os.memfd_create("stderr")) as stderr:
            with open(writer):
                pid, wrapped = self.launch(*arguments, fds=[null.fileno(), writer, stderr.fileno()])
            output = read_to_end(stdout).decode()
            stderr.seek(0)
            return {"pid": pid, "wrapped": wrapped, "stdout": output, "stderr": stderr.read()}

    def json(self, *arguments):
        """Launches a program, such as the probe, that prints JSON."""
        result = self.run(*arguments)
        assert result["pid"] > 0 and result["stdout"], result
        return json.loads(result["stdout"])

    def refusal(self, *arguments):
        """Returns the reason for a launch that must be refused."""
        result = self.run(*arguments)
        assert (result["pid"], result["wrapped"], result["stdout"]) == (-1, 0, ""), result
        return result["stderr"]


class WireAs(Wire):
    """Has run() and what builds on it, each time from a new process: that of `uid`, or one under `prefix`."""

    def __init__(self, path, uid=None, gid=None, groups=None, prefix=()):
        self._command = [*prefix, "/usr/bin/python3", "-I", "-", str(path)]
        self._identity = {"user": uid, "group": gid, "extra_groups": groups}

    def run(self, *arguments):
        with open(__file__) as source:
            return json.loads(subprocess.run([*self._command, *map(str, arguments)], stdin=source, cwd="/",
                                             stdout=subprocess.PIPE, check=True, timeout=TIMEOUT,
                                             **self._identity).stdout)


if __name__ == "__main__":
    with Wire(sys.argv[1]) as connection:
        json.dump(connection.run(*sys.argv[2:]), sys.stdout)
