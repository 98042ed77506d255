"""Mounts that only one test sees."""

import contextlib
import ctypes
import os

from .process import attempts, popen, run

CLONE_FS, CLONE_NEWNS = 0x200, 0x20000
_libc = ctypes.CDLL(None)


@contextlib.contextmanager
def private_namespace():
    directory = os.getcwd()
    with open("/proc/self/ns/mnt") as first:
        assert _libc.unshare(CLONE_NEWNS) == 0
        try:
            run("mount", "--make-rprivate", "/", check=True)
            yield
        finally:
            assert _libc.unshare(CLONE_FS) == 0 and _libc.setns(first.fileno(), CLONE_NEWNS) == 0
            os.chdir(directory)


@contextlib.contextmanager
def fuse_mirror(source, place):
    """Shows `source` at `place`. As on NFS, a change to the source causes no event at the place."""
    with popen("bindfs", "-f", "-o", "attr_timeout=0,entry_timeout=0", source, place) as server:
        try:
            for _ in attempts("the FUSE mount"):
                assert server.poll() is None, server.stderr.read()
                if os.path.ismount(place):
                    break
            yield
        finally:
            run("umount", "--lazy", place)
            server.kill()
