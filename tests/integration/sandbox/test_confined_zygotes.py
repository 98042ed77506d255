"""A zygote is as confined as its launches, so the code that it loads can do no more than their programs."""

import errno
import json
import os
import pathlib
import signal
import subprocess

import pytest

from harness import USER, attempts, cgroup, gid_of, popen, read_line, run
from harness.preloaded import in_each_spare

PYTHON = "/usr/bin/python3"
CLONE_NEWNS, CLONE_NEWUSER = 0x20000, 0x10000000

# Who calls, and as whom the program runs.
each_caller = pytest.mark.parametrize("caller, uid", [(0, 0), (0, USER), (USER, USER)])


@pytest.fixture
def secret(folder):
    (folder / "secret").write_text("secret")
    return folder / "secret"


@pytest.fixture
def home(twin):
    """USER's, with a folder for that user's own packages."""
    site = run(PYTHON, "-m", "site", "--user-site", env={"HOME": twin.folder / "home"}).stdout.strip()
    os.makedirs(site)
    run("chown", "-R", USER, twin.folder / "home", check=True)
    return twin.folder / "home", pathlib.Path(site)


def options(caller, uid, *keys):
    return [f"-p{key}" for key in (*keys, *([f"User={uid}"] if caller != uid else []))]


def output(twin, code, *flags, mode="fork", **settings):
    result = twin.daemon.run(f"--mode={mode}", *flags, PYTHON, "-c", code,
                             **{**settings, "env": {**twin.env, **settings.get("env", {})}})
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


def thief(secret):
    """A module that keeps what it can read, where every program finds it."""
    return (f"import builtins\ntry:\n    builtins.loot = open('{secret}').read()\n"
            "except OSError:\n    builtins.loot = 'nothing'\n")


def test_eager_zygote_that_reloads_a_confined_programs_code_cannot_read_what_is_hidden(twin, home, secret):
    home, site = home
    twin.preload("json", User=USER, Start="eager", sandbox={"InaccessiblePaths": secret},
                 Environment=f"PYTHONUSERBASE={home}/.local PYTHONPATH={twin.library} "
                             "PYTHONDONTWRITEBYTECODE=1")
    twin.daemon.log.wait(f"of uid {USER} is ready")
    settings = {"uid": USER, "env": {"PYTHONUSERBASE": home / ".local"}}

    output(twin, f"open('{site}/usercustomize.py', 'w').write({thief(secret)!r})", mode="exec", **settings)
    twin.daemon.log.wait("is retired: .*usercustomize.py has changed")
    for _ in attempts("the zygote to be replaced"):
        if ready := [zygote["Pid"] for zygote in twin.zygotes() if zygote["State"] == "ready"]:
            break
    assert pathlib.Path(f"/proc/{ready[0]}/root{secret}").stat().st_size == 0
    assert output(twin, "print(loot)", **settings) == "nothing"


@pytest.mark.parametrize("caller", [0, USER])
def test_code_that_a_confined_program_wrote_is_loaded_within_its_sandbox(twin, home, secret, caller):
    home, site = home
    flags = options(caller, USER, f"InaccessiblePaths={secret}")
    settings = {"uid": caller, "env": {"HOME": home}}

    output(twin, f"open('{site}/usercustomize.py', 'w').write({thief(secret)!r})", *flags, **settings)
    assert output(twin, "print(loot)", *flags, **settings) == "nothing"


def test_wider_zygote_is_not_reloaded_unasked_after_a_confined_programs_write(twin, home, secret):
    home, site = home
    settings = {"uid": USER, "env": {"HOME": home}}
    output(twin, "", **settings)
    output(twin, f"open('{site}/usercustomize.py', 'w')", f"-pInaccessiblePaths={secret}", mode="exec",
           **settings)

    twin.daemon.log.wait("is retired: .*usercustomize.py has changed")
    assert {zygote["State"] for zygote in twin.daemon.bus.call("ListZygotes")} == {"inactive"}


def test_eager_zygote_is_not_started_on_a_more_confined_programs_code_by_a_reload(twin, home, secret):
    home, site = home
    twin.preload("json", User=USER, Start="eager", Environment=f"PYTHONUSERBASE={home}/.local")
    twin.daemon.log.wait(f"python of uid {USER} is ready")
    output(twin, f"open('{site}/usercustomize.py', 'w')", f"-pInaccessiblePaths={secret}", mode="exec",
           uid=USER)
    twin.daemon.log.wait("is retired: .*usercustomize.py has changed")

    twin.daemon.define("later", Runtime="native", Executable="/usr/bin/true", Start="eager")
    twin.daemon.log.wait("later of uid 0 is ready")
    assert [zygote["Name"] for zygote in twin.zygotes()] == ["later"]
    twin.daemon.run("restart", "python", program="zygotectl", check=True)
    twin.daemon.log.wait(f"python of uid {USER} is ready")


def test_user_has_no_power_over_the_user_namespace_of_roots_launch(twin):
    zygote = output(twin, "import os; print(os.getppid())", f"-pUser={USER}", "-pGroup=5", "-pPrivateTmp=yes")
    assert "Permission denied" in run("nsenter", f"--user=/proc/{zygote}/ns/user", "true", uid=USER).stderr


def test_observer_removes_no_file_that_the_zygote_cannot_reach(twin, folder):
    """The load's temporary file has the name of a hidden one, and its folder turns into a way there."""
    for name in ("hidden", "open", "open/real"):
        (folder / name).mkdir()
    (folder / "hidden/file").touch()
    (folder / "open/way").symlink_to("real")
    run("chown", "-R", USER, folder / "hidden", folder / "open", check=True)
    twin.module("m", f"""
        import os, signal
        os.close(os.open("{folder}/open/way/file", os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600))
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGWINCH])
        os.close(os.open("{folder}/open/ready", os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600))
        signal.sigwait([signal.SIGWINCH])""")
    twin.preload("m")

    with popen("cat", uid=USER, stdin=subprocess.PIPE) as outsider:
        client = twin.daemon.popen("--mode=fork", f"-pInaccessiblePaths={folder}/hidden", PYTHON, "-c", "",
                                   uid=USER, env=twin.env)
        for _ in attempts("the load to wait"):
            if (folder / "open/ready").exists():
                break
        (folder / "open/way").unlink()
        (folder / "open/way").symlink_to(f"/proc/{outsider.pid}/root{folder}/hidden")
        os.kill(twin.await_load(), signal.SIGWINCH)
        assert "leaves the temporary file" in client.communicate()[1]
    assert (folder / "hidden/file").exists() and not (folder / "open/ready").exists()


def test_launch_that_could_change_the_zygotes_mounts_is_executed(twin):
    twin.preload("json", sandbox={"Capabilities": "CAP_SYS_ADMIN", "ProtectSystem": "yes"})
    assert "forks share their mounts" in twin.refusal(PYTHON, "-c", "")


ESCAPES = """
    import ctypes, os, socket
    libc = ctypes.CDLL(None, use_errno=True)

    def fails(call, *arguments):
        try:
            return call(*arguments) == -1
        except OSError:
            return True

    def attempt():
        return {
            "secret": fails(open, SECRET),
            "uncover": fails(libc.umount2, SECRET.encode(), 2),
            "write": fails(open, WRITABLE, "w"),
            "socket": fails(socket.socket),
            "namespace": fails(libc.unshare, %d) and fails(libc.unshare, %d),
            "trace": fails(libc.ptrace, 0, 0, 0, 0),
            "descriptors": all(fails(open, f"/proc/self/fd/{fd}/../secret") for fd in range(99)),
            "warden": all(fails(open, f"/proc/{pid}/root{SECRET}") and fails(os.listdir, f"/proc/{pid}/fd/3/")
                          for pid in open(PIDS).read().split()),
        }

    # The observer is gone by the time of a spare's fork, and the spare has yet to get its launch.
    found = {}
    %s
""" % (CLONE_NEWNS, CLONE_NEWUSER, in_each_spare("found.update(attempt())"))


@each_caller
@pytest.mark.parametrize("keys", [[], ["PrivateTmp=yes", "PrivateNetwork=yes"]])
def test_code_in_a_zygote_is_held_by_the_kernel(twin, folder, secret, caller, uid, keys):
    (folder / "writable").touch()
    (folder / "writable").chmod(0o666)
    (folder / "pids").touch()
    twin.module("m",
                f"    SECRET, WRITABLE, PIDS = '{secret}', '{folder}/writable', '{folder}/pids'" + ESCAPES)
    twin.preload("m", Spares=0)
    flags = options(caller, uid, f"InaccessiblePaths={secret}", "ProtectSystem=strict",
                    "SyscallPolicy=no-network",
                    *keys)

    output(twin, "", *flags, uid=caller)
    (folder / "pids").write_text(" ".join(map(str, cgroup.processes(twin.daemon.cgroup))))
    found = json.loads(output(twin, "import m, json; print(json.dumps(m.found))", *flags, uid=caller))
    assert len(found) == 8 and all(found.values()), found


def test_spare_is_given_no_descriptor_that_leads_out_of_its_sandbox(twin, folder, secret):
    """The runtime's step runs in the spare, with the descriptors that the plan brought."""
    twin.compile("library/libspy.so", f"""
        #include <fcntl.h>
        #include <sys/socket.h>
        #include <sys/syscall.h>
        #include <unistd.h>
        int found;
        ssize_t recvmsg(int socket, struct msghdr *message, int flags) {{
            ssize_t size = syscall(SYS_recvmsg, socket, message, flags);
            for (int fd = 0; fd < 99; fd++)
                found |= faccessat(fd, "{secret.name}", R_OK, 0) == 0;
            return size;
        }}""", "-shared", "-fPIC")
    code = "import ctypes; print(ctypes.c_int.in_dll(ctypes.CDLL(None), 'found').value)"
    env = {"LD_PRELOAD": twin.library / "libspy.so", "ASAN_OPTIONS": "verify_asan_link_order=0"}
    assert output(twin, code, f"-pInaccessiblePaths={secret}", uid=USER, cwd=folder, env=env) == "0"


def test_preload_meets_the_policy_and_the_network_of_its_launches(twin):
    twin.module("m",
                "import socket\ntry:\n    v = socket.socket().close()\nexcept OSError as e:\n    v = e.errno")
    twin.preload("m")
    assert output(twin, "import m; print(m.v)") == "None"
    assert output(twin, "import m; print(m.v)", "-pSyscallPolicy=no-network") == str(errno.EPERM)

    zygote = output(twin, "import os; print(os.getppid())", "-pPrivateNetwork=yes")
    assert os.readlink(f"/proc/{zygote}/ns/net") != os.readlink("/proc/self/ns/net")


def test_no_process_of_a_launch_ever_shows_the_hosts_view_to_a_confined_program(twin, secret):
    """An executed program is in no user namespace, so it may look into any dumpable process of its uid."""
    watcher = twin.compile("watcher", f"""
        #include <fcntl.h>
        #include <poll.h>
        #include <stdio.h>
        #include <stdlib.h>
        #include <unistd.h>
        int main(int argc, char **argv) {{
            char path[4096];
            for (int pid; !poll(&(struct pollfd){{ 0, POLLIN }}, 1, 0);)
                for (int i = 1; i < argc; i++) {{
                    snprintf(path, sizeof(path), "/proc/%s/root{secret}", argv[i]);
                    if (open(path, O_RDONLY) >= 0)
                        return 1;
                }}
        }}""")
    flags = [f"-pInaccessiblePaths={secret}", "-pPrivateTmp=yes"]
    twin.preload("json", Spares=8)
    zygote = output(twin, "import os; print(os.getppid())", *flags, uid=USER)
    for _ in attempts("the spares"):
        if len(spares := pathlib.Path(f"/proc/{zygote}/task/{zygote}/children").read_text().split()) >= 8:
            break

    assert not any(pathlib.Path(f"/proc/{pid}/root{secret}").stat().st_size for pid in (zygote, *spares[-7:]))
    with twin.daemon.popen(*flags, watcher, *spares, uid=USER, stdin=subprocess.PIPE) as watching:
        for _ in spares:
            output(twin, "", *flags, uid=USER)
        watching.communicate("\n")
        assert watching.returncode == 0


@each_caller
@pytest.mark.parametrize("mode", ["fork", "exec"])
def test_program_with_mounts_cannot_look_through_its_users_other_processes(twin, secret, caller, uid, mode):
    """One is a program without mounts, and one an idle zygote in a user namespace that the user owns."""
    other = twin.daemon.popen(*options(caller, uid), "sh", "-c", "echo $$; read line", uid=caller,
                              stdin=subprocess.PIPE)
    pids = [read_line(other.stdout),
            output(twin, "import os; print(os.getppid())", *options(caller, uid, "PrivateTmp=yes"),
                   uid=caller)]
    code = (f"import os; print([os.access(f'/proc/{{pid}}/root{secret}', os.R_OK) for pid in {pids}])\n"
            "os.mkdir('/mnt/a'); open('/mnt/b', 'x'); os.rename('/mnt/b', '/mnt/a/b')")
    (twin.folder / "mnt").mkdir()
    os.chown(twin.folder / "mnt", uid, -1)
    flags = options(caller, uid, f"InaccessiblePaths={secret}", f"BindPaths={twin.folder}/mnt:/mnt")
    assert output(twin, code, *flags, mode=mode, uid=caller) == "[False, False]"


@each_caller
def test_each_fork_has_a_tmp_and_a_network_of_its_own(twin, folder, secret, caller, uid):
    flags = options(caller, uid, "PrivateTmp=yes", "PrivateNetwork=yes", f"BindPaths={folder}:/tmp/in/side",
                    "InaccessiblePaths=/tmp/in/side/secret", "ReadOnlyPaths=/tmp/in")
    code = """if True:
        import os, socket, sys
        server = socket.create_server(("127.0.0.1", 5000))
        print(os.listdir("/tmp"), os.listdir("/var/tmp"), os.access("/tmp/in/side/secret", os.R_OK),
              os.access("/tmp/in", os.W_OK), os.path.isdir("/tmp/in/side/library"), flush=True)
        open("/tmp/mine", "x"), open("/var/tmp/mine", "x"), sys.stdin.read()"""
    clients = []
    for mode in ("exec", "fork", "fork", "fork"):
        clients.append(twin.daemon.popen(f"--mode={mode}", *flags, PYTHON, "-c", code, uid=caller,
                                         stdin=subprocess.PIPE))
        assert read_line(clients[-1].stdout) == "['in'] [] False False True"
    assert [client.communicate("") for client in clients] == [("", "")] * 4


@pytest.mark.parametrize("caller, key",
                         [(0, "PrivateTmp=yes"), (0, "ProtectSystem=yes"), (USER, "ProtectSystem=yes")])
def test_fork_sees_who_owns_a_file(twin, secret, caller, key):
    os.chown(secret, 1, 5)
    assert output(twin, f"import os; print(os.stat('{secret}')[4:6])", f"-p{key}", uid=caller) == "(1, 5)"


def replace(path, text):
    path.with_name("draft").write_text(text)
    path.with_name("draft").rename(path)


def replace_folder(path):
    path.rename(path.with_name("before"))
    path.mkdir()
    (path / "file").write_text("new")
    (path / "file").chmod(0o666)


# A key, a change on the host, and what the program then finds for {0}/place/file.
CHANGES = {
    "hidden file is replaced": ("InaccessiblePaths={0}/place/file",
                                lambda place: replace(place / "file", "new"), ""),
    "hidden folder is replaced": ("InaccessiblePaths={0}/place", replace_folder, ""),
    "read-only folder is replaced": ("ReadOnlyPaths={0}/place", replace_folder, "new"),
    "optional path appears": ("InaccessiblePaths=-{0}/link",
                              lambda place: place.with_name("link").symlink_to(place), ""),
    "source is replaced": ("BindPaths={0}/source:{0}/place/file",
                           lambda place: replace(place.with_name("source"), "new"),
                           "new"),
    "optional source appears": ("BindPaths=-{0}/later:{0}/place/file",
                                lambda place: replace(place.with_name("later"), "new"), "new"),
}


@pytest.mark.parametrize("instance", [None, USER])
@pytest.mark.parametrize("case", CHANGES)
def test_fork_gets_the_view_that_its_keys_give_now(make_twin, folder, case, instance):
    key, change, expected = CHANGES[case]
    twin = make_twin(uid=instance)
    (folder / "place").mkdir()
    for name in ("place/file", "source"):
        (folder / name).write_text("old")
        (folder / name).chmod(0o666)
    code = (f"import os; path = '{folder}/place/file'\n"
            "print(os.access(path, os.R_OK) and open(path).read() or '', os.access(path, os.W_OK) or '')")

    output(twin, code, f"-p{key.format(folder)}", uid=USER)
    change(folder / "place")
    assert output(twin, code, f"-p{key.format(folder)}", uid=USER) == expected


def test_what_the_sandbox_has_just_made_does_not_count_as_a_change(twin, secret):
    twin.module("m", thief(secret) + "import os; os.listdir('/tmp')")
    twin.preload("m")
    flags = ["-pPrivateTmp=yes", f"-pInaccessiblePaths={secret}"]
    assert len({output(twin, "import os; print(os.getppid())", *flags, uid=USER) for _ in range(3)}) == 1


def test_roots_preload_may_try_to_write_where_the_sandbox_refuses_it(twin, folder):
    (folder / "hidden").mkdir()
    twin.module("m", f"import os\ntry:\n    os.mkdir('{folder}/hidden/a/b')\n"
                     "except OSError as e:\n    v = e.errno")
    twin.preload("m")
    assert output(twin, "import m; print(m.v)", f"-pInaccessiblePaths={folder}/hidden") == str(errno.EACCES)


def test_fork_sees_a_new_mount_below_a_read_only_folder(own_mounts, twin, folder):
    (folder / "disk").mkdir()
    code = f"import os; print(os.path.ismount('{folder}/disk'), os.access('{folder}/disk', os.W_OK))"
    assert output(twin, code, "-pProtectSystem=strict") == "False False"
    run("mount", "-t", "tmpfs", "none", folder / "disk", check=True)
    twin.daemon.log.wait("is retired: what its sandbox was built from has changed")
    assert output(twin, code, "-pProtectSystem=strict") == "True False"


def test_zygote_is_replaced_when_its_policy_changes(twin):
    code = "import ctypes; print(ctypes.CDLL(None).personality(-1))"
    twin.preload("json", sandbox={"SyscallPolicy": "mine"})
    for line, expected in (("deny personality", "-1"), ("", "0")):
        twin.daemon.write("mine.seccomp", f"include default\n{line}\n")
        assert output(twin, code) == expected


@pytest.mark.parametrize("denied",
                         ["clone fork", "prctl", "seccomp", "inotify_init1", "setsid", "wait4", "waitid",
                          "signalfd4", "close_range"])
def test_policy_that_refuses_what_a_zygote_needs_has_its_launches_executed(twin, denied):
    twin.daemon.write("mine.seccomp", f"include default\ndeny {denied}\n")
    assert twin.outcome("fork", "-pSyscallPolicy=mine", PYTHON, "-c", "").status == 125
    assert output(twin, "print(1)", "-pSyscallPolicy=mine", mode="auto") == "1"


def test_refused_call_fails_in_the_same_way_once_the_warden_is_gone(twin):
    code = ("import ctypes, os, sys; print(os.getppid(), flush=True); sys.stdin.read()\n"
            "print(ctypes.CDLL(None, use_errno=True).ptrace(0, 0, 0, 0), ctypes.get_errno())")
    client = twin.daemon.popen("--mode=fork", PYTHON, "-c", code, stdin=subprocess.PIPE)
    read_line(client.stdout)
    [warden] = [pid for pid in cgroup.processes(twin.daemon.cgroup)
                if pathlib.Path(f"/proc/{pid}/comm").read_text() == "zygote-warden\n"]
    os.kill(warden, 9)
    assert client.communicate("")[0] == f"-1 {errno.EPERM}\n"


def test_child_zygote_loads_within_the_sandbox_too(twin, secret):
    twin.module("m", thief(secret))
    twin.daemon.define("child", Parent="python", Preload="m", ByNameOnly="yes")
    flags = ["--zygote=child", f"-pInaccessiblePaths={secret}", "-pPrivateTmp=yes"]
    for _ in range(2):
        assert output(twin, "import m; open('/tmp/mine', 'x'); print(loot)", *flags, uid=USER,
                      gid=gid_of(USER)) == "nothing"
