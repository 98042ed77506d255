"""A fork gets today's answer about a user or group, also from a source whose changes no watch reports."""

import mmap

import pytest

PYTHON = "/usr/bin/python3"
# Like nscd and sssd, this NSS module answers from a cache that its daemon writes through a shared mapping.
MODULE = r"""
    #include <fcntl.h>
    #include <grp.h>
    #include <nss.h>
    #include <pwd.h>
    #include <unistd.h>
    static enum nss_status ask(char *text) {
        int fd = open(CACHE, O_RDONLY);
        ssize_t length = read(fd, text, 16);
        close(fd);
        return length == 16 && *text ? NSS_STATUS_SUCCESS : NSS_STATUS_NOTFOUND;
    }
    #define LOOKUP(name, Key, Entry, ...) \
        enum nss_status _nss_cached_##name##_r(Key key, struct Entry *ret, char *text, size_t size) { \
            static char *members[2]; \
            members[0] = text; \
            *ret = (struct Entry){ __VA_ARGS__ }; \
            return ask(text); \
        }
    LOOKUP(getpwnam, const char *, passwd, "ann", "x", 7000, 7000, "", text, "")
    LOOKUP(getpwuid, uid_t, passwd, "ann", "x", 7000, 7000, "", "/", text)
    LOOKUP(getgrnam, const char *, group, "staff", "x", 7000, members)
    LOOKUP(getgrgid, gid_t, group, text, "x", 7000, members + 1)
    """
PRELOAD = """
    import ctypes, grp, pwd
    libc = ctypes.CDLL("libc.so.6")
    for database in b"passwd", b"group":
        getattr(libc, "__nss_configure_lookup")(database, b"cached")
    def plain(name, key):
        function = getattr(ctypes.CDLL(None), name)
        function.restype = ctypes.POINTER(ctypes.c_char_p)
        return (function(key) or ["none"])[0]
    try:
        v = {}
    except KeyError:
        v = "none"
    """


@pytest.mark.parametrize("lookup", [
    "pwd.getpwnam('ann')", "pwd.getpwuid(7000)", "grp.getgrnam('staff')", "grp.getgrgid(7000)",
    "plain('getgrgid', 7000)"])
def test_zygote_is_replaced_when_an_account_that_it_looked_up_has_changed(twin, lookup):
    path = twin.folder / "cache"
    path.write_bytes(bytes(16))
    twin.compile("libnss_cached.so.2", MODULE, f'-DCACHE="{path}"', "-shared", "-fPIC")
    twin.module("m", PRELOAD.format(lookup))
    twin.preload("m")
    options = {"env": {"LD_LIBRARY_PATH": twin.folder}}

    with path.open("r+b") as file, mmap.mmap(file.fileno(), 0) as cache:
        for answer in (b"", b"one", b"two", b""):
            cache[:] = answer.ljust(16, b"\0")
            shown = twin.python("import m; print(m.v)", modes=["fork"], **options).stdout
            assert (answer.decode() or "none") in shown
            assert len({twin.outcome("fork", PYTHON, "-c", "import os; print(os.getppid())", **options).stdout
                        for _ in range(2)}) == 1


def test_descriptor_that_a_module_keeps_from_the_repeated_lookup_is_not_the_programs(twin):
    """The module connects at its second lookup, as when its cache has expired."""
    twin.compile("libnss_cached.so.2", """
        #include <fcntl.h>
        #include <nss.h>
        #include <unistd.h>
        enum nss_status _nss_cached_getpwnam_r(void) {
            static int n_lookups, connection;
            if (++n_lookups == 2) connection = open("/dev/null", O_WRONLY);
            if (connection) write(connection, "request", 7);
            return NSS_STATUS_NOTFOUND;
        }""", "-shared", "-fPIC")
    twin.module("m", PRELOAD.format("pwd.getpwnam('ann')"))
    twin.preload("m")
    code = "import m; files = [open(str(n), 'w') for n in range(99)]; m.plain('getpwnam', b'ann')"
    files = twin.python(code, env={"LD_LIBRARY_PATH": twin.folder}, modes=["fork"]).files
    assert {data for data, _ in files.values()} == {b""}
