"""A zygote that serves many users shows each only what that user would find."""

import errno
import os

import pytest

from harness import OTHER_USER, USER, gid_of, run

PYTHON = "/usr/bin/python3"

LOOKS = {
    "readlink in a closed folder": "os.readlink(F + '/closed/link')",
    "stat in a closed folder": "os.stat(F + '/closed/file').st_size",
    "getxattr in a closed folder": "os.getxattr(F + '/closed/file', 'user.note')",
    "missing file in a closed folder": "os.stat(F + '/closed/missing')",
    "link into a closed folder": "os.stat(F + '/link').st_size",
    "getxattr of a private file": "os.getxattr(F + '/private', 'user.note')",
    "private file with r+": "open(F + '/private', 'r+').read()",
    "file that is denied to the group": "open(F + '/denied').read()",
    "folder that is denied to the group": "os.stat(F + '/denied-folder/file').st_size",
    "file that an access list denies": "open(F + '/listed').read()",
    "file that only the group may read": "open(F + '/granted').read()",
    "the user's own folder": "os.path.exists(F + '/own/file')",
    "folder that the group may write to": "os.access(F + '/writable', os.W_OK)",
    "child process": "subprocess.run(['/bin/cat', F + '/private'], capture_output=True, env={}).stdout",
    "uid": "os.getuid()",
    "gid": "os.getegid()",
    "groups": "os.getgroups()",
}


@pytest.fixture
def shared(twin, folder):
    for name in ("closed", "denied-folder", "own", "writable"):
        (folder / name).mkdir()
    for name in ("closed/file", "denied-folder/file", "own/file", "private", "denied", "listed", "granted"):
        (folder / name).write_text("secret")
        os.setxattr(folder / name, "user.note", b"secret")
    (folder / "closed/link").symlink_to("secret")
    (folder / "link").symlink_to("closed/file")
    for name, mode in {"closed": 0o700, "private": 0o600, "denied": 0o604, "denied-folder": 0o705,
                       "granted": 0o640, "own": 0o700, "writable": 0o775}.items():
        os.chown(folder / name, USER if name == "own" else 0, gid_of(USER))
        (folder / name).chmod(mode)
    run("setfacl", "-m", f"u:{USER}:-", folder / "listed", check=True)

    def define(code, name="m"):
        twin.module(name, f"import builtins, os, subprocess\nF = '{folder}'\ntry:\n    builtins.v = {code}\n"
                          "except OSError as error:\n    builtins.v = error.errno")
        twin.preload(*{name} - {"sitecustomize"}, Shared="yes",
                     Environment=f"PYTHONPATH={twin.library} PYTHONDONTWRITEBYTECODE=1")
    return define


def show(twin, mode, name, *flags, uid=USER):
    return twin.outcome(mode, f"-pUser={uid}", *flags, PYTHON, "-c", f"import {name}; print(v)")


@pytest.mark.parametrize("case, name", [*((case, "m") for case in LOOKS), ("uid", "sitecustomize"),
                                        ("private file with r+", "sitecustomize")])
def test_fork_finds_what_its_user_would(twin, shared, case, name):
    shared(LOOKS[case], name)
    for uid in (OTHER_USER, USER, 0):
        executed = show(twin, "exec", name, uid=uid)
        assert executed.status == 0 and show(twin, "fork", name, uid=uid) == executed


def test_load_that_all_users_would_make_alike_is_shared(twin, shared):
    shared("open('/etc/passwd').read(4), os.access('/etc/passwd', os.W_OK), os.path.exists(F + '/private')")
    for uid in (OTHER_USER, USER):
        assert show(twin, "fork", "m", uid=uid).stdout == "('root', False, True)\n"
    assert [zygote["Uid"] for zygote in twin.zygotes()] == [0]


def test_no_code_of_a_shared_zygote_has_a_capability_in_effect(twin, folder):
    """The constructor runs before the runtime has control, and poll() when the observer is gone."""
    (folder / "private").touch(0o600)
    program = twin.compile("program", """
        #include <stdio.h>
        extern int opened, uid;
        int main(void) { printf("%d %d\\n", opened, uid); }""", twin.compile("libearly.so", f"""
        #include <fcntl.h>
        #include <poll.h>
        #include <stddef.h>
        #include <sys/auxv.h>
        int opened = -1, uid;
        int poll(struct pollfd *fds, nfds_t n_fds, int msec) {{
            opened = opened < 0 ? open("{folder}/private", O_RDONLY) >= 0 : opened;
            struct timespec timeout = {{ msec / 1000, msec % 1000 * 1000000 }};
            return ppoll(fds, n_fds, msec < 0 ? NULL : &timeout, NULL);
        }}
        __attribute__((constructor)) static void load(void) {{
            uid = getauxval(AT_EUID);
        }}""", "-shared", "-fPIC"))
    twin.daemon.define("program", Runtime="native", Executable=program, Shared="yes")
    assert twin.outcome("fork", f"-pUser={USER}", program).stdout == "0 65533\n"


@pytest.mark.parametrize("private", ["libprivate.so", "program"])
def test_loader_of_a_shared_zygote_hands_on_nothing_that_only_root_may_use(twin, folder, private):
    program = twin.compile("program", "int secret(void); int main(void) { return secret(); }",
                           twin.compile("libprivate.so", "int secret(void) { return 0; }", "-shared",
                                        "-fPIC"))
    (folder / private).chmod(0o700)
    twin.daemon.define("program", Runtime="native", Executable=program, Shared="yes")
    assert twin.outcome("fork", f"-pUser={USER}", program).status == 125


def test_folder_that_is_closed_later_ends_the_sharing(twin, shared, folder):
    (folder / "open/inner").mkdir(parents=True)
    (folder / "open/inner/file").write_text("text")
    shared("open(F + '/open/inner/file').read()")
    assert show(twin, "fork", "m").stdout == "text\n"
    (folder / "open").chmod(0o700)
    assert show(twin, "fork", "m").stdout == f"{errno.EACCES}\n"


def test_watched_folder_that_only_root_may_list_does_not_keep_the_zygote_stale(twin, shared, folder):
    twin.preload("json", Shared="yes", Watch=folder / "closed",
                 Environment=f"PYTHONPATH={twin.library} PYTHONDONTWRITEBYTECODE=1")
    assert twin.outcome("fork", f"-pUser={USER}", PYTHON, "-c", "").status == 0


@pytest.mark.parametrize("key", ["InaccessiblePaths={0}/public", "BindPaths=/etc/passwd:{0}/public"])
def test_sandbox_that_hides_what_the_zygote_has_read_is_not_served(twin, shared, folder, key):
    (folder / "public").write_text("public")
    shared("open(F + '/public').read(6)")
    harmless = [f"-pInaccessiblePaths={folder}/private", "-pPrivateTmp=yes"]
    assert show(twin, "fork", "m", *harmless).stdout == "public\n"
    flag = f"-p{key.format(folder)}"
    assert show(twin, "auto", "m", flag) == show(twin, "exec", "m", flag)
    assert f"the sandbox hides or replaces {folder}/public" in show(twin, "fork", "m", flag).stderr


def test_eager_zygote_is_ready_for_the_apps_too(make_daemon):
    daemon = make_daemon()
    daemon.define("early", Runtime="python", Executable=PYTHON, Preload="json", Start="eager")
    daemon.write("a.app", f"[App]\nExec={PYTHON} -c pass\n")
    daemon.start()
    for _ in range(2):
        daemon.log.wait("Zygote early of uid 0 is ready")
    pids = [zygote["Pid"] for zygote in daemon.bus.call("ListZygotes") if zygote["Pid"]]
    assert {os.stat(f"/proc/{pid}").st_uid for pid in pids} == {0, 65533}
