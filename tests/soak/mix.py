"""One user's share of the soak: launches and mishaps in a seeded order, each checked."""

import collections
import contextlib
import os
import random
import signal
import socket
import struct
import time

import zygote

from harness import TIMEOUT, read_line, wait_for_exit
from harness.wire import Wire, encode

from . import scene
from .doors import Doors, bus_message, connect_bus, socket_path

# Weights. The cheap choices lead, so that 100,000 launches take minutes.
DOORS = {"run": 2, "spawn": 4, "bus": 1, "wire": 3}
PROGRAMS = {"pooled": 10, "unpooled": 3, "undefined": 4, "changing": 1, "python": 2}
# What the last two leave running gets the default TimeoutStopSec=, and the agent has to wait that out.
LEAVING_PROGRAMS = {"pooled": 50, "unpooled": 20, "python": 20, "undefined": 1, "changing": 1}
MODES = {"pooled": "fork", "unpooled": "fork", "python": "fork", "undefined": "exec", "changing": "auto"}
VIAS = {"fork": ("spare", "fork"), "exec": ("exec",), "auto": ("spare", "fork", "exec")}

# Fewer than LargeRequestsMax=, and enough that some stay until LaunchTimeoutSec= has passed.
STALLED_PEERS = 24


class Wrong(Exception):
    """The service gave a wrong result."""


def run_header(size):
    return struct.pack("=HHI", 1, 1, size)


class Mix:
    def __init__(self, doors: Doors, folder, config, daemon_pid, seed):
        self._doors, self._folder, self._config, self._daemon_pid = doors, folder, config, daemon_pid
        self._random = random.Random(f"{seed} {os.getuid()}")
        self._stalled = {}
        self._tally = collections.Counter()
        self._launches = {self.succeed: 76, self.exit_badly: 5, self.crash: 3, self.leave_a_child: 2,
                          self.miss_the_program: 3, self.kill_client: 3, self.kill_client_early: 2,
                          self.stop_client: 1, self.close_job: 2, self.hang_up: 3}

    def run(self, launches):
        """Returns what was done, and what went wrong."""
        wrong = []
        for _ in range(launches):
            steps = [self._pick(self._launches)]
            if self._random.random() < 0.04:
                steps.append(self.stall)
            if os.getuid() == 0 and self._random.random() < 0.04:
                steps.append(self.reload)
            for step in steps:
                self._tally[f"step {step.__name__.replace('_', ' ')}"] += 1
                try:
                    step()
                except Wrong as error:
                    wrong.append(f"uid {os.getuid()}, {step.__name__}: {error}")
        tally, self._tally = self._tally, collections.Counter()
        return {"tally": tally, "wrong": wrong}

    def rest(self):
        """Lets go of everything, and fills each pool: a spare that failed is replaced at the next launch."""
        while self._stalled:
            self._stalled.popitem()[1].close()
        for door in Doors.NAMES:
            for program in (*scene.SPARES, "undefined"):
                self._launch(door=door, program=program)
        self._tally.clear()

    def _pick(self, weights):
        return self._random.choices(list(weights), weights.values())[0]

    def _command(self, program, then="", then_in_python=""):
        """Returns argv, and what the program prints after its pid if it runs as this user."""
        token, owned = f"{self._random.getrandbits(32):x}", scene.owned_by(self._folder, os.getuid())
        if program == "python":
            code = ("import os, sys; os.stat(sys.argv[1]).st_uid == os.geteuid() and "
                    f"print(os.getpid(), sys.argv[2], flush=True); {then_in_python}")
            return [scene.PYTHON, "-c", code, owned, token], token
        script = f'test -O "$0" && echo $$ $1; {then}'
        return [scene.shell(self._folder, program), "-c", script, owned, token], token

    def _launch(self, *then, status=0, door=None, program=None):
        door, program = door or self._pick(DOORS), program or self._pick(PROGRAMS)
        argv, token = self._command(program, *then)
        result = getattr(self._doors, door)(argv, MODES[program])
        if (result.output != f"{result.pid} {token}\n" or result.status not in (None, status) or
                result.via not in (None, *VIAS[MODES[program]])):
            raise Wrong(f"{program} by {door}: wanted {token} and status {status}, got {result}")
        self._tally[f"door {door}"] += 1
        if result.via:
            self._tally[f"via {result.via}"] += 1
        if result.via in VIAS["fork"]:
            self._tally["runtime python" if program == "python" else "runtime native"] += 1

    def _sleeper(self):
        """Returns the argv and mode of a program that never ends by itself."""
        program = self._pick(PROGRAMS)
        argv, _ = self._command(program, "exec sleep infinity", "import signal; signal.pause()")
        return argv, MODES[program]

    def succeed(self):
        self._launch()

    def exit_badly(self):
        status = self._random.randrange(1, 125)
        self._launch(f"exit {status}", f"sys.exit({status})", status=status)

    def crash(self):
        number = int(self._random.choice((signal.SIGKILL, signal.SIGTERM, signal.SIGUSR1)))
        self._launch(f"kill -{number} $$", f"os.kill(os.getpid(), {number})", status=-number)

    def leave_a_child(self):
        """The child holds the output open, so the launch ends only if the service kills it."""
        self._launch("sleep infinity &", "import signal; os.fork() or signal.pause()",
                     program=self._pick(LEAVING_PROGRAMS))

    def miss_the_program(self):
        path, words = self._random.choice(((f"{self._folder}/missing", "No such file"),
                                           (scene.owned_by(self._folder, 0), "Permission denied")))
        door = self._pick(DOORS)
        result = getattr(self._doors, door)([path], "auto")
        if result.pid or words not in result.output:
            raise Wrong(f"{path} by {door}: wanted {words!r}, got {result}")

    def kill_client(self):
        with self._doors.popen(*self._sleeper()) as client:
            try:
                pid = int(read_line(client.stdout).split()[0])
            finally:
                client.kill()
        wait_for_exit(pid)

    def kill_client_early(self):
        """At any stage of its launch. A program that outlived it would hold the output open."""
        client = self._doors.popen(*self._sleeper())
        time.sleep(self._random.uniform(0, 0.004))
        client.kill()
        client.communicate(timeout=TIMEOUT)

    def stop_client(self):
        """The program ends while its client cannot listen."""
        client = self._doors.popen(*self._sleeper())
        pid = int(read_line(client.stdout).split()[0])
        client.send_signal(signal.SIGSTOP)
        os.kill(pid, signal.SIGTERM)
        wait_for_exit(pid)
        client.send_signal(signal.SIGCONT)
        result = self._doors.conclude(client)
        if (result.pid, result.status) != (pid, -signal.SIGTERM):
            raise Wrong(f"wanted {pid} to end by SIGTERM, got {result}")

    def close_job(self):
        argv, mode = self._sleeper()
        with zygote.spawn(argv, stdout=self._doors.null, Mode=mode) as job:
            pid = job.pid
        wait_for_exit(pid)

    def hang_up(self):
        """Asks for a detached launch, and does not stay for the answer. Only the census can check this."""
        argv, _ = self._command(self._pick(PROGRAMS))
        if self._random.random() < 0.3:
            with connect_bus() as bus:
                bus.send(bus_message("Spawn", "asa{sv}", argv, {}))
        else:
            with Wire(socket_path("wire")) as wire:
                wire.send(encode("--runtime-args", *argv))

    def stall(self):
        name, data = self._random.choice((
            ("run", b""), ("run", run_header(100)[:5]), ("run", run_header(100) + bytes(50)),
            ("run", run_header(2 ** 20) + bytes(2 ** 16)), ("wire", b""), ("wire", b"3\n--runtime-args\n/bi"),
            # More replies than the socket holds, and none is read.
            ("wire", encode("--get-pid") * 1000)))
        slot = self._random.randrange(STALLED_PEERS)
        if slot in self._stalled:
            self._stalled[slot].close()
        peer = self._stalled[slot] = socket.socket(socket.AF_UNIX)
        peer.connect(socket_path(name))
        if data:
            with contextlib.suppress(BrokenPipeError):
                socket.send_fds(peer, [data], [self._doors.null] * 3)

    def reload(self):
        """Replaces the zygotes of one definition, or breaks its file, under the other users' launches."""
        last = self._random.choice((f"Environment=EDITION={self._random.getrandbits(32)}",) * 3 + ("Oops=",))
        draft = f"{self._config}/../.changing"
        with open(draft, "w") as file:
            file.write(f"[Zygote]\nRuntime=native\nExecutable={scene.shell(self._folder, 'changing')}\n"
                       f"{last}\n")
        os.rename(draft, f"{self._config}/changing.zygote")

        if self._random.random() < 0.5:
            os.kill(self._daemon_pid, signal.SIGHUP)
        elif refusal := self._doors.call("Reload").body:
            raise Wrong(refusal)
