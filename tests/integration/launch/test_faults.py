"""Each allocation and system call of a launch fails in turn: in client, zygoted, zygote or spare."""

import collections
import contextlib
import errno
import json
import os
import pathlib
import random
import re
import subprocess

import pytest
from jeepney import DBusAddress, MessageType, new_method_call
from jeepney.io.blocking import open_dbus_connection

from harness import BUS_NAME, OBJECT_PATH, attempts, cgroup, fault, read_line, stacks
from harness.process import USER, is_readable
from harness.supervisor import Supervisor
from harness.wire import Wire, encode

# A sweep makes hundreds of launches, which takes many minutes on a loaded machine.
pytestmark = pytest.mark.timeout(2400)

PYTHON = "/usr/bin/python3"
FAULTS = {
    "allocation": (errno.ENOMEM, ["allocate"]),
    "kernel-memory": (errno.ENOMEM, ["sendmsg", "recvmsg", "getsockopt", "setsockopt", "prctl", "capset",
                                     "setgroups", "setresuid", "setresgid", "seccomp", "execve", "unshare",
                                     "mount", "mount_setattr", "move_mount", "fsconfig", "fchdir", "chdir",
                                     "newfstatat", "readlink", "read", "close_range", "madvise"]),
    "descriptors": (errno.EMFILE, ["openat", "openat2", "socket", "socketpair", "accept4", "pidfd_open",
                                   "dup3", "fcntl", "signalfd4", "memfd_create", "inotify_init1", "open_tree",
                                   "fsopen", "fsmount"]),
    "space": (errno.ENOSPC, ["mkdirat", "write", "ftruncate", "epoll_ctl", "inotify_add_watch"]),
    "processes": (errno.EAGAIN, ["clone", "clone3", "connect"]),
}
SANDBOX = {"User": USER, "SupplementaryGroups": 5, "Nice": 3, "LimitNOFILE": 200, "PrivateNetwork": "yes",
           "PrivateTmp": "yes", "ReadOnlyPaths": "/usr/share"}
# Bounds the calls that a test supervises in all: of a launch with over 500, only a sample fails.
CALLS_MAX = 500 * 500
DOOR_POINTS_MAX = 150
LOST_REPLY_SECONDS = 3
FIRST_CALL_AFTER_5_15, SO_PEERPIDFD = 449, 77
# The calls in which an idle thread waits. None of them is held up by the supervisor.
WAITS = {str(fault.number_of(call))
         for call in ("epoll_wait", "epoll_pwait", "epoll_pwait2", "poll", "ppoll", "futex")}


def confinement(result):
    """The probe's report, without what differs from one launch to the next."""
    assert result.stdout, result.stderr
    state = json.loads(result.stdout)
    assert state.pop("pid") == state.pop("process_group") == state.pop("session")
    del state["parent"]
    state["cgroup"] = re.sub(r"/p-\d+$", "/p-N", state["cgroup"])
    state["fds"] = {number: re.sub(r"\d+", "N", target) for number, target in state["fds"].items()}
    state["namespaces"] = {name: target == os.readlink(f"/proc/self/ns/{name}")
                           for name, target in state["namespaces"].items()}
    return state


def sleeps_of(pids):
    """Tells how often each thread has slept, or returns None unless all wait for an event."""
    sleeps = {}
    for thread in (thread for pid in pids for thread in pathlib.Path(f"/proc/{pid}/task").iterdir()):
        if (thread / "syscall").read_text().split()[0] not in WAITS:
            return None
        sleeps[thread] = re.findall(r"ctxt_switches:.*", (thread / "status").read_text())
    return sleeps


def descriptors_of(pid):
    name = pathlib.Path(f"/proc/{pid}/comm").read_text().strip()
    return [name + " " + re.sub(r"\d+", "N", os.readlink(link))
            for link in pathlib.Path(f"/proc/{pid}/fd").iterdir()]


def keep():
    pass


class Bench:
    """A daemon without spares, so that each launch makes its own, with a program that must outlive it all."""

    def __init__(self, daemon, supervisor, preload):
        self.daemon, self.supervisor, self.preload = daemon, supervisor, preload
        self.edition = 1
        daemon.write("zygoted.conf", "[Launch]\nExecSpares=0\n")
        fault.run_first(daemon, supervisor.enter)
        daemon.start()
        self.bystander = daemon.popen("/bin/sh", "-c", "echo $$; exec cat", stdin=subprocess.PIPE)
        self.bystander_pid = int(read_line(self.bystander.stdout))
        self.check_bystander()

    def check_bystander(self):
        print("still here", file=self.bystander.stdin, flush=True)
        assert read_line(self.bystander.stdout) == "still here"

    def define(self, **keys):
        self.keys = keys
        self.daemon.define("probe", Spares=0, sandbox={**SANDBOX, "LimitLOCKS": self.edition},
                           **{"Shared": "yes", **keys},
                           **({"Environment": f"LD_PRELOAD={self.preload}"} if self.preload else {}))

    def launch(self, *argv):
        return self.daemon.run(*argv, preexec_fn=self.supervisor.enter, env={"PROBE_FILE": "/proc/mounts"})

    def confinement(self, result):
        """Also checks that the launch has the limit of the definition as it is now."""
        state = confinement(result)
        assert state["rlimits"].pop("LOCKS") == [self.edition] * 2
        return state

    def from_users_own_zygote(self, argv):
        """The same sandbox, but made of a user namespace, and of the zygote's mounts and filter besides."""
        keys = self.keys
        self.define(**keys, Shared="no")
        state = self.confinement(self.launch(*argv))
        self.define(**keys)
        return state

    def count_loads(self):
        return str(self.daemon.log).count(" is ready")

    def service_pids(self):
        return {self.daemon.pid, *cgroup.processes(self.daemon.cgroup)} - {self.bystander_pid}

    def holdings(self):
        """Counts the processes, the cgroups and each kind of descriptor, at a moment when all is at rest."""
        for _ in attempts("the service to come to rest"):
            os.sched_yield()
            with contextlib.suppress(OSError):
                pids = self.service_pids()
                before = sleeps_of(pids)
                held = collections.Counter(kind for pid in pids for kind in descriptors_of(pid))
                held.update(processes=len(pids), cgroups=len(cgroup.subgroups(self.daemon.cgroup)))
                if before and before == sleeps_of(self.service_pids()):
                    return held

    def sweep(self, error, argv, reset=keep, roles=""):
        expected = self.confinement(self.launch(*argv))
        assert (expected["uids"], expected["seccomp_filters"]) == ([USER] * 4, 2)
        baseline = self.holdings()
        # The first time, the daemon's own processes are new to the supervisor.
        for _ in range(2):
            reset()
            with self.supervisor.watch() as points:
                assert self.confinement(self.launch(*argv)) == expected
                self.check_bystander()
        points = [point for point in points if re.search(roles, point.role)]
        points = random.Random(1).sample(points, min(len(points), CALLS_MAX // len(points)))

        n_hit = 0
        for point in points:
            reset()
            n_loads = self.count_loads()
            with self.supervisor.watch(point, error) as seen:
                try:
                    result = self.launch(*argv)
                except subprocess.TimeoutExpired as hang:
                    stacks.show(self.service_pids())
                    raise AssertionError(f"{point}: the launch hangs after {hang.stdout!r}") from hang
            n_hit += point in seen
            has_loaded = self.count_loads() > n_loads
            with self.blame(point, result):
                if result.returncode == 0:
                    # What cannot be examined counts as a dependency, so the zygote is not shared.
                    state = self.confinement(result)
                    assert state == expected or (has_loaded and state == self.from_users_own_zygote(argv))
                # As a direct run does, if it is the script that cannot be read.
                elif (result.returncode, "can't open file" in result.stderr) != (2, True):
                    assert result.returncode in (125, 126)
                    assert re.fullmatch(r"zygote-run: .+\n", result.stderr)
                    assert not result.stdout or self.confinement(result) == expected
                self.check_bystander()
            # What cannot be compared counts as different. The next fault is to meet one zygote, loaded.
            if reset is keep and has_loaded:
                self.define(**{**self.keys, "Watch": f"/usr/{n_loads}"})
            if reset is keep and (has_loaded or result.returncode != 0):
                assert self.confinement(self.launch(*argv)) == expected
        reset()
        assert self.confinement(self.launch(*argv)) == expected
        print(f"{n_hit} of {len(points)} calls were made to fail")
        assert n_hit > len(points) / 2
        for _ in attempts("a removal that was made to fail to be repeated"):
            if len(cgroup.subgroups(self.daemon.cgroup)) <= baseline["cgroups"]:
                break
        assert self.holdings() == baseline

    @contextlib.contextmanager
    def blame(self, point, result):
        try:
            yield
        except Exception as error:
            raise AssertionError(f"{point}: status {result.returncode}, {result.stderr!r}; zygoted said:\n"
                                 f"{self.daemon.log}") from error


@pytest.fixture(params=FAULTS)
def faults(request, make_daemon, stage):
    """Returns a Bench and the error."""
    error, calls = FAULTS[request.param]
    preload = stage / "tests/faults/liballocator.so" if "allocate" in calls else None
    with Supervisor(calls) as supervisor:
        env = {"LD_PRELOAD": preload, "ASAN_OPTIONS": "verify_asan_link_order=0"} if preload else {}
        with make_daemon(bus=False, env=env) as daemon:
            yield Bench(daemon, supervisor, preload), error


@pytest.mark.slow
def test_launch_by_exec(faults, probe):
    bench, error = faults
    bench.sweep(error, [*(f"-p{key}={value}" for key, value in SANDBOX.items()), "-pLimitLOCKS=1", probe])


@pytest.mark.slow
def test_native_fork(faults, probe):
    bench, error = faults
    bench.define(Runtime="native", Executable=probe)
    bench.sweep(error, ["--mode=fork", probe])


@pytest.mark.slow
@pytest.mark.parametrize("faults", ["allocation", "kernel-memory", "descriptors"], indirect=True)
def test_python_fork(faults, python_probe):
    """Outside the zygote and its spare, it is the same as a native one."""
    bench, error = faults
    bench.define(Runtime="python", Executable=PYTHON, Preload="ctypes random")
    bench.sweep(error, ["--mode=fork", PYTHON, python_probe], roles="zygote:")


@pytest.mark.slow
def test_reload_and_start_of_a_zygote(faults, probe):
    bench, error = faults

    def edit():
        bench.edition += 1
        bench.define(Runtime="native", Executable=probe, Watch=f"/usr/{bench.edition}")

    edit()
    bench.sweep(error, ["--mode=fork", probe], reset=edit)


def through_wire(daemon, probe, output):
    with Wire(daemon.runtime / "wire") as wire:
        wire.send(encode("--runtime-args", f"--setuid={USER}", f"--setgid={USER}", probe),
                  [0, output, output])
        return wire.read_launch()[0] > 0


def through_bus(daemon, probe, output):
    with open_dbus_connection(daemon.bus.address, enable_fds=True) as connection:
        options = {"User": ("u", USER), "StandardOutput": ("h", output)}
        call = new_method_call(DBusAddress(OBJECT_PATH, BUS_NAME, BUS_NAME), "Spawn", "asa{sv}",
                               ([str(probe)], options))
        return connection.send_and_get_reply(
            call, timeout=LOST_REPLY_SECONDS).header.message_type != MessageType.error


def through_manager(daemon, probe, output):
    with open_dbus_connection(daemon.bus.address) as connection:
        for method, signature, body in (("StartActivity", "sa{sv}", ("a", {})), ("ForceStop", "s", ("a",))):
            call = new_method_call(DBusAddress(OBJECT_PATH, BUS_NAME, BUS_NAME), method, signature, body)
            reply = connection.send_and_get_reply(call, timeout=LOST_REPLY_SECONDS)
            if reply.header.message_type == MessageType.error:
                return False
        return True


@pytest.mark.slow
@pytest.mark.parametrize("door", [through_wire, through_bus, through_manager])
@pytest.mark.parametrize("kind", ["allocation", "kernel-memory", "descriptors"])
def test_other_doors(make_daemon, stage, probe, kind, door):
    """A fault in zygoted gives an error or a confined program, and the next request works."""
    error, calls = FAULTS[kind]
    env = {"LD_PRELOAD": stage / "tests/faults/liballocator.so", "ASAN_OPTIONS": "verify_asan_link_order=0"}

    def attempt():
        reader, writer = os.pipe()
        with open(reader) as output:
            try:
                return door(daemon, probe, writer)
            # The connection was closed, or there was no memory for a reply.
            except (AssertionError, OSError):
                return False
            finally:
                os.close(writer)
                assert is_readable(output), "the pipe is still held"
                if (text := output.read()).startswith("{"):
                    state = json.loads(text)
                    assert state["uids"] == [USER] * 4
                    assert (state["seccomp_filters"], state["no_new_privs"]) == (2, 1)

    def recover():
        for _ in attempts("a request to work again"):
            if attempt():
                return bench.check_bystander()

    with Supervisor(calls) as supervisor, make_daemon(env=env if "allocate" in calls else {}) as daemon:
        daemon.write("a.app", "[App]\nExec=/bin/sleep 1000\n")
        bench = Bench(daemon, supervisor, None)
        # The first time, the daemon is new to the supervisor.
        for _ in range(2):
            with supervisor.watch() as points:
                recover()
        points = [point for point in points if point.role.startswith("old zygoted")]

        n_hit = 0
        for point in (sample := random.Random(1).sample(points, min(len(points), DOOR_POINTS_MAX))):
            with supervisor.watch(point, error) as seen:
                attempt()
            n_hit += point in seen
            recover()
        assert n_hit > len(sample) / 2


@pytest.mark.parametrize("mode", ["exec", "fork"])
def test_launch_needs_nothing_newer_than_linux_5_15(make_daemon, probe, mode):
    def hide_new_calls():
        rules = fault.Rules()
        for number in range(FIRST_CALL_AFTER_5_15, 512):
            rules.add(fault.ERRNO | errno.ENOSYS, number)
        rules.add(fault.ERRNO | errno.ENOPROTOOPT, fault.number_of("getsockopt"), (2, "==", SO_PEERPIDFD))
        rules.load()

    def launch(enter):
        daemon = make_daemon(bus=False)
        fault.run_first(daemon, enter)
        daemon.start().define("probe", Runtime="native", Executable=probe, sandbox=SANDBOX)
        state = confinement(daemon.run(f"--mode={mode}", probe, preexec_fn=enter,
                                       env={"PROBE_FILE": "/proc/mounts"}))
        return {**state, "environment": None, "cgroup": state["cgroup"].rpartition("/user-")[2]}

    assert launch(hide_new_calls) == launch(lambda: fault.inject(errno.ENOSYS, "allocate"))
