"""Many attached launches that all run at once."""

import os

from harness import TIMEOUT, read_line

from . import scene


def run_crowd(daemon, folder, size):
    """Returns what went wrong."""
    def start(number):
        uid = scene.USERS[number % len(scene.USERS)]
        program = ("pooled", "unpooled", "undefined", "python")[number % 4]
        argv = ((scene.PYTHON, "-c", f"import os; print(os.getpid(), flush=True); os.read(0, 1); "
                                     f"exit({number % 100})") if program == "python" else
                (scene.shell(folder, program), "-c", f"echo $$; read line; exit {number % 100}"))
        return daemon.popen("--mode=exec" if program == "undefined" else "--mode=fork", *argv, uid=uid,
                            stdin=gate, stderr=None)

    gate, latch = os.pipe()
    with open(gate), open(latch, "w"):
        clients = [start(number) for number in range(size)]
        pids = {int(read_line(client.stdout)) for client in clients}
        listed = {process["Pid"] for process in daemon.bus.call("ListProcesses")}

    wrong = [f"launch {number} of the crowd ended with {client.returncode}"
             for number, client in enumerate(clients) if client.wait(TIMEOUT) != number % 100]
    if missing := pids - listed:
        wrong.append(f"{len(missing)} programs of the crowd were not listed")
    daemon.end_clients()
    return wrong
