"""Launching programs through the service, without zygote-run in between."""

from __future__ import annotations

import contextlib
import ctypes
import errno
import os
import signal
from ctypes import c_char_p, c_int, c_void_p
from typing import IO, Any, Iterable, Mapping, Union

from ._library import c, check

Word = Union[str, bytes, "os.PathLike[str]", "os.PathLike[bytes]"]
File = Union[int, IO[Any]]


def _encode(word: Word) -> bytes:
    data = os.fsencode(word)
    if b"\0" in data:
        raise ValueError(f"{word!r} has a NUL character")
    return data


def _vector(words: Iterable[bytes]) -> ctypes.Array[c_char_p]:
    items = [*words, None]
    return (c_char_p * len(items))(*items)


class Process:
    """A program that spawn() started. Closing it, or leaving its `with` block, kills it if it still runs.

    pid is its process id. via is "spare", "fork" or "exec", and for the last, reason says why.
    """

    def __init__(self, handle: c_void_p) -> None:
        self._handle: c_void_p | None = handle
        self.pid: int = c.zygote_process_get_pid(handle)
        self.via: str = c.zygote_process_get_via(handle).decode()
        reason = c.zygote_process_get_reason(handle)
        self.reason = os.fsdecode(reason) if reason else None
        self.returncode: int | None = None

    def _open_handle(self) -> c_void_p:
        if self._handle is None:
            raise ValueError("the process is closed")
        return self._handle

    def fileno(self) -> int:
        """Returns a descriptor that becomes readable when the result of poll() may have changed."""
        return check(c.zygote_process_get_fd(self._open_handle()), "cannot watch the process")

    def _wait(self, milliseconds: int) -> int | None:
        status, result = c_int(), -errno.EINTR
        while self.returncode is None and result == -errno.EINTR:
            result = c.zygote_process_wait(self._open_handle(), milliseconds, ctypes.byref(status))
            if result not in (-errno.EINTR, -errno.EAGAIN):
                check(result, "the program's status is lost")
                self.returncode = os.waitstatus_to_exitcode(status.value)
        return self.returncode

    def poll(self) -> int | None:
        """As in subprocess: the exit status, the negated number of a signal, or None while it runs."""
        return self._wait(0)

    def wait(self, timeout: float | None = None) -> int:
        code = self._wait(-1 if timeout is None else min(max(round(timeout * 1000), 0), 2 ** 31 - 1))
        if code is None:
            raise TimeoutError(f"process {self.pid} still runs")
        return code

    def send_signal(self, number: int = signal.SIGTERM) -> None:
        """Does nothing to a program that has ended."""
        with contextlib.suppress(ProcessLookupError):
            check(c.zygote_process_signal(self._open_handle(), number), "cannot send the signal")

    def close(self) -> None:
        self._handle = c.zygote_process_free(self._handle)

    def __enter__(self) -> Process:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    __del__ = close


def spawn(argv: Iterable[Word], *, env: Mapping[str, str] | None = None, cwd: Word | None = None,
          stdin: File = 0, stdout: File = 1, stderr: File = 2, fds: Mapping[int, File] | None = None,
          **keys: object) -> Process:
    """Starts a confined program, forked if a zygote fits. Returns once it runs, or raises OSError.

    `fds` maps further descriptor numbers to files. `keys` are those of zygote_command_set(3), as in
    spawn(["job.py"], Mode="fork", MemoryMax="1G", PrivateTmp=True).
    """
    if isinstance(argv, (str, bytes)):
        raise TypeError("argv is a list of words, not one string")
    if any("=" in name for name in env or ()):
        raise ValueError("a variable's name cannot have a = in it")
    command = c.zygote_command_new(_vector(map(_encode, argv)))
    if not command:
        raise MemoryError

    def checked(result: int) -> None:
        if result < 0:
            raise OSError(-result, os.fsdecode(c.zygote_command_get_error(command)))

    try:
        if env is not None:
            checked(c.zygote_command_set_environment(
                command, _vector(_encode(f"{name}={value}") for name, value in env.items())))
        if cwd is not None:
            checked(c.zygote_command_set(command, b"WorkingDirectory", _encode(cwd)))
        for key, value in keys.items():
            text = ("yes" if value else "no") if isinstance(value, bool) else str(value)
            checked(c.zygote_command_set(command, _encode(key), _encode(text)))
        for number, file in {0: stdin, 1: stdout, 2: stderr, **(fds or {})}.items():
            if file != number or number > 2:
                checked(c.zygote_command_set_fd(command, number,
                                                file if isinstance(file, int) else file.fileno()))

        handle = c_void_p()
        checked(c.zygote_spawn(command, ctypes.byref(handle)))
        return Process(handle)
    finally:
        c.zygote_command_free(command)
