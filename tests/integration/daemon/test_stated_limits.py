"""Each limit of size, count and rate in the manual: up to it things work, and over it the refusal says why.

zygoted runs under caps on memory and CPU time, so a limit that is checked too late fails the test.
"""

import os
import pathlib
import re
import resource

import pytest

from harness import ENVIRONMENT, USER, BusError, read_line
from harness.apps import PYTHON, error_of
from harness.wire import Wire, encode

KIB, MIB = 2 ** 10, 2 ** 20
MEMORY_CAP = 64 * MIB
CPU_SECONDS_CAP = 20


@pytest.fixture
def daemon(make_daemon):
    # Each further arena would reserve 64 MiB of address space.
    daemon = make_daemon(env={"MALLOC_ARENA_MAX": 1}).start()
    process = pathlib.Path(f"/proc/{daemon.pid}")
    resource.prlimit(daemon.pid, resource.RLIMIT_CPU, (CPU_SECONDS_CAP,) * 2)
    # AddressSanitizer reserves terabytes.
    if "libasan" not in (process / "maps").read_text():
        size = int(re.search(r"VmSize:\s+(\d+)", (process / "status").read_text())[1]) * KIB
        resource.prlimit(daemon.pid, resource.RLIMIT_AS, (size + MEMORY_CAP,) * 2)
    return daemon


def numbered(template, count, separator=" "):
    return separator.join(template.format(number) for number in range(count))


def padded(text, size):
    return text + "#" * (size - len(text) - 1) + "\n"


DEFINITION = "[Zygote]\nRuntime=native\nExecutable=/bin/true\n"
MANIFEST = "[App]\nExec=/bin/true\nType=attach\n"
POLICY = "include default\n"
LEAST_POLICY = "allow sendmsg close rt_sigprocmask execve exit_group\n"


def ancestors(count):
    return {f"z{count}.zygote": DEFINITION,
            **{f"z{number}.zygote": f"[Zygote]\nParent=z{number + 1}\n" for number in range(count)}}


def policies(count):
    """The first includes the next, and so on, and the last default, which includes groups."""
    return {f"p{number}.seccomp": f"include p{number + 1}\n" if number < count - 3 else POLICY
            for number in range(count - 2)}


def calls_named(count):
    """The least policy names five, and the group and each use of it 995."""
    uses, rest = divmod(count - 5 - 995, 995)
    return {"a.seccomp": f"{LEAST_POLICY}group @g{' dup' * 995}\n" + "allow @g\n" * uses +
                         "allow dup\n" * rest}


# The limit, the files that reach a given size, and words of the refusal.
FILE_LIMITS = {
    "file size": (MIB, lambda n: {"a.zygote": padded(DEFINITION, n)}, "larger than 1024 KiB"),
    "words of a list": (1024, lambda n: {"a.zygote": f"{DEFINITION}Preload={numbered('l{}.so', n)}\n"},
                        "more than 1024 words"),
    "lines of a list": (1024, lambda n: {"a.zygote": DEFINITION + numbered("Preload=l{}.so", n, "\n")},
                        "more than 1024 words"),
    "ancestors": (8, ancestors, "longer than 8"),
    "mounts": (256, lambda n: {"a.zygote": DEFINITION + "[Sandbox]\n" + numbered("BindPaths=/m{}", n, "\n")},
               "more than 256 mounts"),
    "components": (256, lambda n: {"a.app": MANIFEST + numbered("[Service S{}]", n, "\n")},
                   "at most 256 components"),
    "name of a component": (128, lambda n: {"a.app": f"{MANIFEST}[Service {'S' * n}]\n"},
                            "at most 128 characters"),
    "name of an action": (128, lambda n: {"a.app": f"{MANIFEST}[Service S]\nActions={'a' * n}\n"},
                          "at most 128 characters"),
    "conditions": (8, lambda n: {"a.seccomp": f"{POLICY}deny dup if {numbered('arg0 != {}', n, ' and ')}\n"},
                   "more than 8 conditions"),
    "rules of a call": (128, lambda n: {"a.seccomp": POLICY + numbered("deny dup if arg0 == {}", n, "\n")},
                        "more than 128 rules"),
    "words of a statement": (1024, lambda n: {"a.seccomp": f"{POLICY}deny{' dup' * (n - 1)}\n"},
                             "more than 1024 words"),
    "policies": (32, policies, "more than 32 policies"),
    "groups": (256, lambda n: {"a.seccomp": LEAST_POLICY + numbered("group @g{} dup", n, "\n")},
               "more than 256 groups"),
    "calls named": (100_000, calls_named, "more than 100000 calls"),
}


def problems_with(daemon, files):
    for old in daemon.config.iterdir():
        old.unlink()
    for name, text in files.items():
        daemon.write(name, text)
    return "\n".join(daemon.bus.get("Problems"))


@pytest.mark.parametrize("name", FILE_LIMITS)
def test_file_may_reach_a_limit_and_not_pass_it(daemon, name):
    limit, files, words = FILE_LIMITS[name]
    assert problems_with(daemon, files(limit)) == ""
    for size in (limit + 1, limit * 4):
        assert words in problems_with(daemon, files(size))


@pytest.mark.parametrize("suffix, text", [(".app", MANIFEST), (".zygote", DEFINITION)], ids=["app", "zygote"])
def test_name_of_a_file_has_128_characters_at_most(daemon, suffix, text):
    assert problems_with(daemon, {"a" * 128 + suffix: text}) == ""
    assert "at most 128 characters" in problems_with(daemon, {"a" * 129 + suffix: text})


def test_file_larger_than_memory_is_refused_unread(daemon):
    os.truncate(daemon.write("a.app", MANIFEST), 2 ** 40)
    assert "larger than 1024 KiB" in daemon.bus.get("Problems")[0]


def test_number_may_reach_each_end_of_its_range_and_not_pass_it(daemon):
    ranges = {
        ("zygoted.conf", "[Launch]\n"): {"ExecSpares": (0, 64)},
        ("zygoted.conf", "[Quota]\n"): dict.fromkeys(
            ("ConnectionsMax", "PendingLaunchesMax", "LargeRequestsMax", "ProcessesMax", "ZygotesMax"),
            (1, 1_000_000)),
        ("zygoted.conf", "[Apps]\n"): {"ExitHistoryMax": (1, 1000), **dict.fromkeys(
            ("CrashesMax", "AppObjectsMax", "AppCallsPerSecond"), (1, 100_000))},
        ("zygoted.conf", "[Ranks]\n"): {"CachedProcessesMax": (0, 100_000), "HomeCPUWeight": (1, 10_000),
                                        "HomeOOMScoreAdjust": (-1000, 1000)},
        ("a.zygote", DEFINITION): {"Spares": (0, 64)},
        ("a.zygote", DEFINITION + "[Sandbox]\n"): {"CPUWeight": (1, 10_000), "Nice": (-20, 19)},
        ("a.app", MANIFEST + "[Service S]\n"): {"Priority": (-1000, 1000)},
    }
    for (name, head), keys in ranges.items():
        for end in (0, 1):
            lines = "".join(f"{key}={ends[end]}\n" for key, ends in keys.items())
            assert problems_with(daemon, {name: head + lines}) == ""
        for key, (low, high) in keys.items():
            assert key in problems_with(daemon, {name: f"{head}{key}={low - 1}\n"})
            assert re.search(f"{key}.*{high}", problems_with(daemon, {name: f"{head}{key}={high + 1}\n"}))


def with_descriptors(daemon, count, *argv, **options):
    """Runs zygote-run with `count` descriptors in all."""
    extra = [os.open("/dev/null", os.O_RDONLY) for _ in range(count - 3)]
    try:
        return daemon.run(*argv, pass_fds=extra, **options)
    finally:
        for fd in extra:
            os.close(fd)


def test_program_gets_240_descriptors_at_most(daemon):
    listed = with_descriptors(daemon, 240, "ls", "/proc/self/fd", check=True).stdout.split()
    assert len(listed) == 240 + 1, "with the one by which ls reads the folder"
    refused = with_descriptors(daemon, 241, "true")
    assert refused.returncode == 125 and "there may be 240" in refused.stderr


def test_zygote_spawn_passes_240_descriptors_at_most(daemon, programs):
    code = """if True:
        import zygote
        print(zygote.spawn(["true"], fds=dict.fromkeys(range(3, 240), 0)).wait())
        zygote.spawn(["true"], fds=dict.fromkeys(range(3, 241), 0))"""
    result = daemon.run("-Bc", code, program=PYTHON, env={"PYTHONPATH": programs / "libzygote/python"})
    assert result.stdout == "0\n" and "240 descriptors at most" in result.stderr


def test_request_is_large_above_256_kib_or_32_descriptors(daemon):
    daemon.write("zygoted.conf", "[Launch]\nLaunchTimeoutSec=1h\n[Quota]\nLargeRequestsMax=1\n")
    daemon.bus.call("Reload")
    code = f"""if True:
        import socket, struct
        peer = socket.socket(socket.AF_UNIX)
        peer.connect("{daemon.runtime}/run")
        peer.sendall(struct.pack("=HHI", 1, 1, 2 ** 22) + bytes(2 ** 21))
        print(flush=True), peer.recv(1)"""
    assert read_line(daemon.popen("-c", code, program=PYTHON, uid=USER).stdout) == ""

    assert daemon.run("true", *["x" * KIB] * 250, uid=USER).returncode == 0
    assert "LargeRequestsMax=" in daemon.run("true", *["x" * KIB] * 256, uid=USER).stderr
    # The working directory is one more.
    assert with_descriptors(daemon, 31, "true", uid=USER).returncode == 0
    assert "LargeRequestsMax=" in with_descriptors(daemon, 32, "true", uid=USER).stderr


def test_request_has_256_sandbox_keys_at_most(daemon):
    assert daemon.run(*["-pNice=19"] * 256, "true").returncode == 0
    for count in (257, 2000):
        assert "more than 256 sandbox keys" in daemon.run(*["-pNice=19"] * count, "true").stderr


def test_spawn_has_limits_on_its_options_name_path_and_size(apps):
    def spawn(argv, **options):
        return call("Spawn", "asa{sv}", argv, options)

    def path(size):
        return "as", ["PATH=" + "/usr/bin".ljust(size, ":")]

    with apps.connection() as call:
        assert spawn(["true"], Name=("s", "n" * 255), Environment=path(8192))["Pid"]
        assert "1 to 255 bytes" in error_of(spawn, ["true"], Name=("s", "n" * 256))[1]
        assert "longer than 8192" in error_of(spawn, ["true"], Environment=path(8193))[1]
        assert "more than 256 options" in error_of(spawn, ["true"], **{
            f"Key{number}": ("s", "") for number in range(257)})[1]
        assert "too long" in error_of(spawn, ["true", *["x" * MIB] * 7])[1]


def test_program_gets_as_many_arguments_as_the_kernel_allows(daemon):
    arguments = ["x" * (64 * KIB - 1)] * 94

    def lift_stack_limit():
        resource.setrlimit(resource.RLIMIT_STACK, (resource.getrlimit(resource.RLIMIT_STACK)[1],) * 2)

    assert daemon.run("sh", "-c", "echo $#", "sh", *arguments, preexec_fn=lift_stack_limit).stdout == "94\n"


def test_wire_request_has_32_kib_and_16383_arguments_at_most(daemon):
    def request(size):
        head = ("--runtime-args", "/bin/true")
        return encode(*head, "x" * (size - len(encode(*head, ""))))

    for good, bad, words in (
            (request(32 * KIB), request(32 * KIB + 1), "at most 32768 bytes"),
            (encode("--runtime-args", "/bin/true", *[""] * 16381), b"16384\n", "from 1 to 16383")):
        with Wire(daemon.runtime / "wire") as wire:
            wire.send(good)
            assert wire.read_launch()[0] > 0
            wire.send(bad)
            assert wire.is_closed()
        daemon.log.wait(words)


def test_python_with_more_than_4096_bytes_of_options_is_not_forked(daemon):
    daemon.define("python", Runtime="python", Executable=PYTHON)

    def run(size):
        return daemon.run("--mode=fork", PYTHON, "-W", "ignore:" + "x" * size, "-c", "")

    assert run(4000).returncode == 0
    assert "more than 4096 bytes" in run(4096).stderr


def test_launch_with_more_than_2048_variables_is_not_forked(daemon):
    daemon.write("true.zygote", DEFINITION)

    def run(count):
        more = count - len({**ENVIRONMENT, **daemon.env})
        return daemon.run("--mode=fork", "/bin/true", env={f"V{number}": "" for number in range(more)})

    assert run(2048).returncode == 0
    assert "more than 2048 variables" in run(2049).stderr


def test_intent_has_16_kib_and_256_keys_at_most(apps):
    def keys(count):
        return {f"k{number}": "" for number in range(count)}

    # An extra counts as "NAME=VALUE" and a NUL.
    assert apps.broadcast("a", x="x" * (16 * KIB - 1 - 3))["Failed"] == 0
    assert apps.broadcast("a", **keys(256))["Failed"] == 0
    for intent, words in (({"x": "x" * (16 * KIB - 3)}, "larger than 16384"), (keys(257), "at most 256 keys"),
                          (keys(5000), "at most 256 keys")):
        with pytest.raises(BusError, match=f"BadIntent.*{words}"):
            apps.broadcast("a", **intent)


def test_result_has_16_kib_at_most(apps):
    apps.install("a", Mode="exec")
    code = ("say('test', 'refusal', attempt(self.finish, zygote.Result(1, 'x' * 16385)));"
            "self.finish(zygote.Result(2, 'x' * 16384))")
    assert len(apps.start("a", do=code, ForResult=True)["ResultData"]) == 16 * KIB
    assert "larger than 16384" in apps.wait("a", "test", "refusal")["value"]


def saved_sizes(apps):
    """From the bottom of the task up."""
    return [activity["SavedStateSize"] for activity in reversed(apps.call("ListTasks")[0]["Activities"])]


def test_saved_state_has_64_kib_and_all_of_an_app_1_mib_at_most(apps):
    apps.install("a")
    for number in range(17):
        apps.start("a", do=f"self.state = 'x' * 65536  # {number}")
        if number > 0:
            apps.wait_state("a/Main", "stopped")
    apps.start("a", do="self.state = 'x' * 65537")
    apps.wait_state("a/Main", "stopped")
    assert saved_sizes(apps) == [64 * KIB] * 16 + [0, 0]

    apps.start("a", do="")
    assert apps.wait_exit("a") == "crash"
    apps.output.wait("Message too long")


def test_app_that_is_five_seconds_ahead_of_its_rate_is_refused(apps):
    apps.configure(AppCallsPerSecond=1)
    apps.install("a", {"Service Service": {}})
    # However slow the machine, the first five are within the rate, and a later one is not.
    accepted, refusal = apps.evaluate("a/Service", """next((number, outcome) for number in range(1000)
        if (outcome := attempt(app.send_broadcast, zygote.Intent('test.PING'))) != 'accepted')""")
    assert accepted >= 5 and "AppCallsPerSecond=" in refusal
    assert apps.processes()["a"]["State"] == "running"


def test_history_keeps_16_times_as_many_exits_of_other_programs(apps, daemon):
    apps.configure(ExitHistoryMax=1)
    for status in range(18):
        daemon.run("sh", "-c", f"exit {status}")
    assert [exit["ExitStatus"] for exit in apps.call("GetExitHistory", "")] == list(range(17, 1, -1))
