"""The bus through busctl, in Python values."""

import collections
import contextlib
import json
import re

from .process import Lines, popen, read_line, run

BUS_NAME = "org.zygote.ActivityManager1"
OBJECT_PATH = "/org/zygote/ActivityManager1"

# busctl then logs the header of each message.
DEBUG = {"SYSTEMD_LOG_LEVEL": "debug", "SYSTEMD_LOG_TARGET": "console"}

# A value with its D-Bus type spelt out, as in Typed("t", 5).
Typed = collections.namedtuple("Typed", "signature value")
SIGNATURES = {bool: "b", int: "u", str: "s", list: "as", dict: "a{sv}"}

PRIVATE_BUS = """\
<busconfig>
  <listen>unix:path={socket}</listen>
  <auth>EXTERNAL</auth>
  <policy context="default">
    <allow user="*"/>
    <allow own="*"/>
    <allow send_destination="*" eavesdrop="true"/>
    <allow eavesdrop="true"/>
  </policy>
</busconfig>
"""


class BusError(Exception):
    def __init__(self, name, message):
        super().__init__(f"{name}: {message}")
        self.name, self.message = name, message


def typed(value):
    return value if isinstance(value, Typed) else Typed(SIGNATURES.get(type(value), "s"), value)


def words(value):
    """A value as busctl's arguments."""
    if isinstance(value, Typed):
        return words(value.value)
    if isinstance(value, dict):
        return [len(value), *(word for key, item in value.items()
                              for word in (key, typed(item).signature, *words(item)))]
    if isinstance(value, list):
        return [len(value), *(word for item in value for word in words(item))]
    return [value]


def plain(value):
    """busctl's JSON without the type tags."""
    if isinstance(value, dict):
        if value.keys() == {"type", "data"}:
            return plain(value["data"])
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list) else value


class Signals(Lines):
    def wait(self, member, fits=lambda *arguments: True):
        """Returns the arguments of the next signal of this name for which fits(*arguments) holds."""
        return super().wait(lambda signal: signal.get("member") == member and fits(*signal["payload"]))[
            "payload"]


class Bus:
    """Methods take run()'s options, such as uid=."""

    def __init__(self, address="unix:path=/run/dbus/system_bus_socket"):
        self.address = address
        self._busctl = ("busctl", f"--address={address}", "--json=short", "--timeout=100", "--")

    def _ask(self, *arguments, **options):
        # busctl gives an error's name in its debug output alone.
        result = run(*self._busctl, *arguments, env=DEBUG, **options)
        if result.returncode != 0:
            errors = re.findall(r"type=error .* error-name=(\S+) error-message=(.*)", result.stderr)
            assert errors, result.stderr
            raise BusError(*errors[-1])
        return plain(json.loads(result.stdout)) if result.stdout else None

    def call(self, method, *arguments, path=OBJECT_PATH, interface=BUS_NAME, **options):
        """Returns None, the one result or a list of several; raises BusError. See SIGNATURES and Typed."""
        signature = "".join(typed(argument).signature for argument in arguments)
        results = self._ask("call", BUS_NAME, path, interface, method, signature,
                            *(word for argument in arguments for word in words(argument)), **options)
        return results[0] if results and len(results) == 1 else results

    def get(self, name, path=OBJECT_PATH, interface=BUS_NAME, **options):
        return self._ask("get-property", BUS_NAME, path, interface, name, **options)

    @contextlib.contextmanager
    def signals(self):
        """Records every signal while the block runs."""
        with popen("stdbuf", "-oL", "busctl", f"--address={self.address}", "--json=short",
                   "--match=type='signal'", "monitor", env=DEBUG) as monitor:
            signals = Signals(monitor.stdout, lambda line: plain(json.loads(line)))
            log = Lines(monitor.stderr)
            try:
                # A connection loses its name when it has become a monitor.
                log.wait("Got message type=signal .* member=NameLost ")
                yield signals
            finally:
                monitor.kill()
                signals.wait_for_end()
                log.wait_for_end()


@contextlib.contextmanager
def private_bus(folder):
    """A dbus-daemon to which any user may connect."""
    config = folder / "bus.conf"
    config.write_text(PRIVATE_BUS.format(socket=folder / "bus"))
    with popen("dbus-daemon", f"--config-file={config}", "--nofork", "--nosyslog", "--print-address",
               stderr=None) as process:
        try:
            yield Bus(read_line(process.stdout).partition(",")[0])
        finally:
            process.kill()
