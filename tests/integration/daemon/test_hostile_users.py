"""No local user can stall zygoted or make it grow, and its rules have no way round."""

import contextlib
import ctypes
import os
import pathlib
import re
import signal
import socket
import struct
import subprocess

import pytest
from jeepney import DBusAddress, HeaderFields, MessageType, message_bus, new_method_call
from jeepney.io.blocking import open_dbus_connection

from harness import (BUS_NAME, OBJECT_PATH, OTHER_USER, USER, attempts, cgroup, flood, popen, read_line,
                     run, silent_fuse)
from harness.apps import PYTHON, error_of
from harness.process import NO_LEAK_CHECK, TIMEOUT, gid_of
from harness.wire import encode

MIB = 2 ** 20
PIDFD_GETFD = 438
FLOOD = pathlib.Path(flood.__file__).read_text()


def peak_of(daemon):
    return int(re.search(r"VmHWM:\s+(\d+)", pathlib.Path(f"/proc/{daemon.pid}/status").read_text())[1]) * 1024


def assert_stayed_small(daemon):
    # AddressSanitizer keeps what is freed.
    assert "libasan" in pathlib.Path(f"/proc/{daemon.pid}/maps").read_text() or peak_of(daemon) < 64 * MIB


@contextlib.contextmanager
def stopped(pid):
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def bus_pid(daemon):
    with socket.socket(socket.AF_UNIX) as bus:
        bus.connect(daemon.bus.address.partition("=")[2])
        return struct.unpack("3i", bus.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))[0]


def start_flood(daemon, size, count):
    flooder = daemon.popen("-c", FLOOD, daemon.bus.address.partition("=")[2], "GetExitHistory", size, count,
                           program=PYTHON, uid=USER, stdin=subprocess.PIPE)
    assert read_line(flooder.stdout) == "sent"


@pytest.mark.parametrize("size, count", [(MIB, 100), (1, 60000)], ids=["large", "many"])
def test_calls_that_have_queued_up_do_not_swell_zygoted(daemon, size, count):
    with stopped(daemon.pid):
        start_flood(daemon, size, count)
    assert daemon.bus.call("ListProcesses", uid=OTHER_USER) == []
    assert_stayed_small(daemon)


def test_sender_with_megabytes_waiting_is_refused_while_others_are_served(daemon):
    def send(connection, count, name):
        manager = DBusAddress(OBJECT_PATH, BUS_NAME, BUS_NAME)
        for _ in range(count):
            connection.send(new_method_call(manager, "GetExitHistory", "s", (name,)))
        connection.send_and_get_reply(message_bus.GetId(), timeout=TIMEOUT)

    def count_refusals(connection, count):
        names = []
        while len(names) < count:
            header = connection.receive(timeout=TIMEOUT).header
            if header.message_type != MessageType.signal:
                names.append(header.fields.get(HeaderFields.error_name, ""))
        return sum(name.endswith(".LimitsExceeded") for name in names)

    with contextlib.ExitStack() as stack:
        flooder, eager, large = (stack.enter_context(open_dbus_connection(daemon.bus.address)) for _ in "abc")
        with stopped(daemon.pid):
            send(flooder, 8, "x" * MIB)
            send(eager, 100, "x")
            send(large, 1, "x" * MIB)
        assert [count_refusals(*each) for each in ((flooder, 8), (eager, 100), (large, 1))] == [5, 0, 0]


def test_bus_that_stops_holds_up_no_launch_and_no_exit(daemon):
    with stopped(daemon.pid):
        start_flood(daemon, 1, 10)
        pid = bus_pid(daemon)
        os.kill(pid, signal.SIGSTOP)
    try:
        assert daemon.run("-c", f"for i in $(seq 400); do {daemon.programs}/zygote-run true || exit; done",
                          program="/bin/sh").returncode == 0
        daemon.stop()
    finally:
        os.kill(pid, signal.SIGCONT)


def test_bus_that_accepts_and_never_answers_holds_up_no_start(make_daemon, folder):
    with socket.socket(socket.AF_UNIX) as mute:
        mute.bind(str(folder / "mute"))
        mute.listen()
        daemon = make_daemon(env={"DBUS_SESSION_BUS_ADDRESS": f"unix:path={folder}/mute"}).start()
        assert daemon.run("echo", "ran").stdout == "ran\n"
        daemon.stop()


@pytest.mark.parametrize("size", [1, 100_000], ids=["small", "larger-than-the-socket"])
def test_client_that_waits_for_zygoted_ends_on_sigterm(daemon, size):
    with stopped(daemon.pid):
        client = daemon.popen("true", *["x" * size] * 10)
        for _ in attempts("the client to wait"):
            if re.search(r"poll|sock_alloc_send", pathlib.Path(f"/proc/{client.pid}/wchan").read_text()):
                break
        client.terminate()
        assert client.wait() == -signal.SIGTERM


def test_bytes_of_requests_under_way_are_charged_to_their_sender(daemon):
    daemon.write("zygoted.conf", "[Launch]\nLaunchTimeoutSec=1h\n")
    code = f"""if True:
        import socket, struct
        peers = [socket.socket(socket.AF_UNIX) for _ in range(600)]
        for peer in peers:
            peer.connect("{daemon.runtime}/run")
            try: peer.sendall(struct.pack("=HHI", 1, 1, 250000) + bytes(240000))
            except OSError: pass
        print(flush=True), input()"""
    read_line(daemon.popen("-c", code, program=PYTHON, uid=USER, stdin=subprocess.PIPE).stdout)
    assert "RequestBytesMax=" in daemon.run("true", *["x" * 100_000] * 3, uid=USER).stderr
    assert daemon.run("true", *["x" * 100_000] * 3, uid=OTHER_USER).returncode == 0
    assert_stayed_small(daemon)


def waits_in(daemon, function):
    with contextlib.suppress(OSError):
        return any(function in (thread / "stack").read_text()
                   for thread in pathlib.Path(f"/proc/{daemon.pid}/task").iterdir())


# Sends a TCP socket whose last close() waits for an hour, and keeps no copy of it.
LINGER = """
import socket, struct, sys
server = socket.create_server(("127.0.0.1", 0)); lingering = socket.create_connection(server.getsockname())
lingering.setblocking(False)
try:
    while True: lingering.send(bytes(65536))
except BlockingIOError: lingering.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 3600))
door, path, data = sys.argv[1], sys.argv[2], bytes.fromhex(sys.argv[3])
if door == "bus":
    from jeepney import DBusAddress, message_bus, new_method_call
    from jeepney.io.blocking import open_dbus_connection
    peer = open_dbus_connection(path, enable_fds=True)
    peer.send(new_method_call(DBusAddress(*sys.argv[4:]), "Restore", "sh", ("a", lingering.fileno())))
    peer.send_and_get_reply(message_bus.GetId())
else:
    peer = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM if door == "notify" else socket.SOCK_STREAM)
    peer.connect(path)
    if door == "unread": peer.send(bytes(8))
    socket.send_fds(peer, [data], [lingering.fileno()])
lingering.close(); print(flush=True); input()
"""


@pytest.mark.parametrize("door", ["run", "unread", "wire", "notify", "bus"])
def test_descriptor_that_lingers_holds_up_nobody(daemon, door):
    daemon.write("a.app", "[App]\nExec=/bin/sleep 1000\nType=notify\nPersistent=yes\n")
    daemon.log.wait("Started ")
    path, data = {"run": (daemon.runtime / "run", struct.pack("=HHI", 1, 99, 0)),
                  "unread": (daemon.runtime / "run", b"x"),
                  "wire": (daemon.runtime / "wire", encode("--nonsense")),
                  "notify": (daemon.runtime / "activity/notify", b"x"),
                  "bus": (daemon.bus.address, b"")}[door]
    with stopped(daemon.pid):
        sender = daemon.popen("-c", LINGER, door, path, data.hex(), OBJECT_PATH, BUS_NAME, BUS_NAME,
                              program=PYTHON,
                              uid=USER, stdin=subprocess.PIPE)
        read_line(sender.stdout)

    # On a bus, the bus's own copy may be the last.
    for _ in attempts("a thread to wait in close()"):
        assert daemon.run("true", uid=OTHER_USER).returncode == 0
        if waits_in(daemon, "tcp_close"):
            break
    assert daemon.bus.call("ListProcesses", uid=OTHER_USER) == []

    # Nor does the same user's next descriptor stay open behind it.
    assert daemon.run("echo", "done", uid=USER).stdout == "done\n"


# Sends the last copy of a pipe's end, while splice() sleeps with that pipe's lock.
SPLICE = """
import os, socket, sys, threading, time
reader, writer = os.pipe(); full, unread = socket.socketpair()
os.write(writer, b"x"); full.setblocking(False)
try:
    while True: full.send(bytes(65536))
except BlockingIOError: full.setblocking(True)
thread = threading.Thread(target=os.splice, args=(reader, full.fileno(), 1), daemon=True); thread.start()
while "alloc_send" not in open(f"/proc/self/task/{thread.native_id}/wchan").read(): time.sleep(0.01)
peer = socket.socket(socket.AF_UNIX); peer.connect(sys.argv[1])
socket.send_fds(peer, [bytes.fromhex(sys.argv[2])], [writer])
os.close(writer); print(flush=True); input()
"""


def test_pipe_that_is_locked_holds_up_nobody(daemon):
    with stopped(daemon.pid):
        sender = daemon.popen("-c", SPLICE, daemon.runtime / "wire", encode("--nonsense").hex(),
                              program=PYTHON, uid=USER, stdin=subprocess.PIPE)
        read_line(sender.stdout)
    for _ in attempts("a thread to wait in close()"):
        assert daemon.run("true", uid=OTHER_USER).returncode == 0
        if waits_in(daemon, "pipe_release"):
            break


# Sleeps in splice() with the lock of its output, if that is a pipe, while there is something to read.
SPLICE_OUTPUT = """
import os, socket, sys
silent, peer = socket.socketpair(); open(sys.argv[1]).read(); os.write(1, b"early\\n")
try: os.splice(silent.fileno(), 1, 1)
except OSError: silent.recv(1)
"""


def test_detached_program_cannot_lock_its_output(daemon, folder):
    os.mkfifo(folder / "go")
    pid = int(daemon.run("--detach", PYTHON, "-c", SPLICE_OUTPUT, folder / "go", uid=USER, check=True).stdout)
    with stopped(daemon.pid):
        (folder / "go").write_text("")
        for _ in attempts("the program to sleep"):
            if "unix_stream" in pathlib.Path(f"/proc/{pid}/stack").read_text():
                break
    daemon.log.wait(": early")
    assert daemon.run("true", uid=OTHER_USER).returncode == 0


def test_detached_program_that_sends_descriptors_loses_its_output(daemon):
    code = """import select, socket, sys
output = socket.socket(fileno=1); socket.send_fds(output, [b"x"], [0])
ended = select.poll(); ended.register(1, select.POLLHUP); ended.poll(); sys.exit(7)"""
    pid = int(daemon.run("--detach", PYTHON, "-c", code, uid=USER, check=True).stdout)
    daemon.log.wait(rf"\[{pid}\] exited with status 7")


@pytest.mark.parametrize("use", ["stdin", "directory", "terminal", "wire", "notify"])
def test_file_system_that_does_not_answer_holds_up_nobody(daemon, folder, use):
    daemon.define("json", Runtime="python", Executable=PYTHON, Preload="json")
    daemon.write("a.app", "[App]\nExec=/bin/sleep 1000\nType=notify\nPersistent=yes\n")
    daemon.log.wait("Started ")
    command = (PYTHON, "-c", "import json")
    daemon.run("--mode=fork", *command, uid=USER, check=True)

    doors = {"wire": (daemon.runtime / "wire", encode("--runtime-args", "/bin/true").hex()),
             "notify": (daemon.runtime / "activity/notify", "00")}
    target = doors.get(use, (daemon.programs / "zygote-run", *command))
    user = daemon.popen(silent_fuse.__file__, folder, USER, daemon.gid, use, *target, program=PYTHON)
    assert read_line(user.stdout) == "somebody waits"

    assert daemon.run("--mode=fork", *command, uid=OTHER_USER).returncode == 0
    assert daemon.run("true", uid=OTHER_USER).returncode == 0
    assert daemon.bus.call("ListZygotes", uid=OTHER_USER)
    assert "Cannot launch python3" not in str(daemon.log)


# Connects and makes a call, then leaves the connection to a child. That calls Spawn when it has read a line.
HEIR = """
import os, sys
from jeepney import DBusAddress, message_bus, new_method_call
from jeepney.io.blocking import open_dbus_connection
bus, manager = open_dbus_connection(sys.argv[1], enable_fds=True), DBusAddress(*sys.argv[2:])
credentials = bus.send_and_get_reply(message_bus.GetConnectionCredentials(bus.unique_name)).body[0]
bus.send_and_get_reply(new_method_call(manager, "ListProcesses"))
if os.fork() == 0:
    os.setsid(); print("ProcessFD" in credentials, flush=True); input()
    print(bus.send_and_get_reply(new_method_call(manager, "Spawn", "asa{sv}", (["/bin/true"], {}))).body)
"""
# Starts a process with this pid, uid and gid, which lives until its input ends.
TAKE_PID = """
import ctypes, os, signal, struct, sys
pid, uid, gid = map(int, sys.argv[1:]); wanted = ctypes.c_int(pid)
arguments = struct.pack("10Q", 0, 0, 0, 0, signal.SIGCHLD, 0, 0, 0, ctypes.addressof(wanted), 1)
if ctypes.PyDLL(None).syscall(435, arguments, ctypes.c_size_t(len(arguments))) == 0:
    os.setgroups([0]); os.setgid(gid); os.setuid(uid); os.execv("/bin/sh", ["sh", "-c", "echo $$; read line"])
os.wait()
"""


def test_connection_is_not_taken_for_the_next_process_with_its_pid(daemon):
    heir = daemon.popen("-c", HEIR, daemon.bus.address, OBJECT_PATH, BUS_NAME, BUS_NAME,
                        program=PYTHON, uid=USER, stdin=subprocess.PIPE)
    has_process_fd = read_line(heir.stdout) == "True"
    assert heir.wait() == 0
    stranger = daemon.popen("-c", TAKE_PID, heir.pid, USER, gid_of(USER), program=PYTHON,
                            stdin=subprocess.PIPE)
    assert read_line(stranger.stdout) == str(heir.pid)

    print(file=heir.stdin, flush=True)
    # Debian 13's bus has ProcessFD. Without it, docs/security.md admits the mistake.
    expected = "no longer the one that connected|does not tell which process" if has_process_fd else "'Pid'"
    assert re.search(expected, read_line(heir.stdout))


def test_confined_root_cannot_run_a_wrapper_or_reach_others(apps, daemon):
    apps.install_plain("a", "/bin/sleep 1000", Debuggable="yes")
    other = daemon.run("--detach", "sleep", "1000", uid=USER).stdout.strip()

    def confined(*arguments):
        return daemon.run(daemon.programs / "zygotectl", *arguments, env=NO_LEAK_CHECK)

    for arguments in (["start", "--wrap=/usr/bin/env", "a"], ["backup", "a", "-"], ["stop", "a"],
                      ["stop", other]):
        assert "was itself confined" in confined(*arguments).stderr
    assert daemon.run("start", "--wrap=/usr/bin/env", "a", program="zygotectl").stderr == ""
    assert confined("start", "a").returncode == 0


def test_retired_zygotes_count_and_hold_no_inotify_instance(twin):
    twin.daemon.write("zygoted.conf", "[Quota]\nZygotesMax=2\n")
    clients = []
    for edition in range(5):
        twin.module("m", f"edition = {edition}")
        twin.preload("m")
        clients.append(twin.daemon.popen("--mode=fork", PYTHON, "-uc",
                                         "import m; print(m.edition); exit(input())",
                                         env=twin.env, stdin=subprocess.PIPE))
        assert read_line(clients[-1].stdout) == str(edition)

    zygotes = twin.zygotes()
    assert sorted(zygote["State"] for zygote in zygotes) == ["ready", "retired"]
    for zygote in zygotes:
        links = [os.readlink(fd) for fd in pathlib.Path(f"/proc/{zygote['Pid']}/fd").iterdir()]
        assert ("anon_inode:inotify" in links) == (zygote["State"] == "ready")
    assert [client.communicate("bye\n")[1] for client in clients] == ["bye\n"] * 5


@pytest.mark.parametrize("name, text", [
    ("a.app", "[App]\nExec=/bin/true\nhunter2\n"),
    ("a.zygote", "[Zygote]\nRuntime=native\nExecutable=/bin/true\nSpares=hunter2\n"),
    ("default.seccomp.d/a.conf", "allow hunter2\n"), ("zygoted.conf.d/a.conf", "[Quota]\nhunter2=1\n")])
def test_error_in_a_private_file_is_quoted_to_root_alone(daemon, name, text):
    def all_answers(uid):
        return str([daemon.bus.get("Problems", uid=uid), daemon.bus.call("ListZygotes", uid=uid),
                    daemon.run("--explain", "/bin/true", uid=uid),
                    daemon.run("--mode=fork", "/bin/true", uid=uid)])

    path = daemon.write(name, text)
    assert "hunter2" in all_answers(USER)
    path.chmod(0o600)
    daemon.bus.call("Reload")
    assert "hunter2" in all_answers(0)
    assert "hunter2" not in all_answers(USER) and f"{path}:" in all_answers(USER)


def test_wire_refusal_sends_none_of_a_users_text_with_roots_credentials(daemon):
    code = f"""if True:
        import socket
        ours, theirs = socket.socketpair(); wire = socket.socket(socket.AF_UNIX)
        wire.connect("{daemon.runtime}/wire")
        request = {encode("--runtime-args", "--forged-entry", "/bin/true")!r}
        socket.send_fds(wire, [request], [theirs.fileno()] * 3)
        print(ours.recv(999))"""
    assert "forged-entry" in daemon.run("-c", code, program=PYTHON).stdout
    answer = daemon.run("-c", code, program=PYTHON, uid=USER).stdout
    assert "refused" in answer and "forged" not in answer


def test_lookup_does_not_go_through_zygoteds_own_descriptors(daemon):
    for argv, options in ((["/proc/self/exe"], {}), (["/proc/self/root/bin/true"], {}),
                          (["./true"], {"WorkingDirectory": "/proc/self/root/bin"})):
        assert "Too many levels" in error_of(daemon.bus.call, "Spawn", argv, options, uid=USER, groups=[0])[1]


def copy_descriptor(pid, number):
    with open(os.pidfd_open(pid)) as process:
        return open(ctypes.CDLL(None).syscall(PIDFD_GETFD, process.fileno(), number, 0), "wb", buffering=0)


def test_output_pipes_that_outlive_their_programs_have_a_quota(daemon):
    daemon.write("zygoted.conf", "[Quota]\nProcessesMax=2\n")
    with contextlib.ExitStack() as held:
        for _ in range(2):
            pid = int(daemon.run("--detach", "sleep", "1000", uid=USER, check=True).stdout)
            held.enter_context(copy_descriptor(pid, 1))
            os.kill(pid, signal.SIGKILL)
            daemon.log.wait(rf"\[{pid}\] was killed")
        assert "pipes for programs' output" in daemon.run("--detach", "true", uid=USER).stderr


def test_sandbox_that_is_tightened_while_a_launch_waits_is_not_missed(twin):
    twin.module("slow",
                "import signal as s; s.pthread_sigmask(s.SIG_BLOCK, [s.SIGWINCH]); s.sigwait([s.SIGWINCH])")
    twin.preload("slow")
    client = twin.daemon.popen("--mode=fork", PYTHON, "-c", "print('ran')", env=twin.env)
    twin.await_load()
    twin.preload("slow", sandbox={"Nice": 5})
    twin.daemon.run("reload", program="zygotectl", check=True)
    for _ in attempts("the launch to end"):
        if client.poll() is not None:
            break
        for pid in cgroup.processes(twin.daemon.cgroup):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGWINCH)
    output, errors = client.communicate()
    assert output == "" and "[Sandbox] changed" in errors


@pytest.mark.parametrize("jail, refusal", [([], None), (["unshare", "--mount"], "mount namespace"),
                                           (["unshare", "--net"], "network namespace"),
                                           (["unshare", "--pid", "--fork"], "pid namespace")])
def test_users_instance_judges_a_caller_that_holds_a_capability(make_daemon, jail, refusal):
    daemon = make_daemon(uid=USER).start()
    result = run(*jail, "setpriv", f"--reuid={USER}", f"--regid={gid_of(USER)}", "--clear-groups",
                 "--inh-caps=+kill",
                 "--ambient-caps=+kill", daemon.programs / "zygote-run", "echo", "ran", env=daemon.env)
    assert refusal in result.stderr if refusal else result.stdout == "ran\n"


def test_shim_runs_its_program_once_zygote_is_removed(programs, folder):
    run("cp", programs / "zygotectl", folder, check=True)
    run(folder / "zygotectl", "shim", "--dir", folder, "printf", check=True)
    with popen(folder / "printf", "%s|", "a b", "") as shim:
        assert shim.communicate() == ("a b||", "")
