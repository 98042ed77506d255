"""Installing and driving tests/apps/puppet.py, on a standalone daemon or on the service."""

import contextlib
import json
import os
import signal

from .bus import BUS_NAME, OBJECT_PATH, BusError
from .process import TIMEOUT, Lines, wait_for_exit

PYTHON = "/usr/bin/python3"
# So that nothing times out on a loaded machine, unless a test wants it to.
PATIENT = dict.fromkeys(("AttachTimeoutSec", "ResumeTimeoutSec", "PauseTimeoutSec", "StopTimeoutSec",
                         "DestroyTimeoutSec", "ServiceTimeoutSec", "BroadcastTimeoutSec"), TIMEOUT)


def ini(sections):
    return "".join(f"[{name}]\n" + "".join(f"{key}={value}\n" for key, value in keys.items())
                   for name, keys in sections.items())


def kill(pid):
    os.kill(pid, signal.SIGKILL)
    wait_for_exit(pid)


def error_of(function, *arguments, **options):
    """The last part of the name of the bus error that the call must give, and its message."""
    try:
        result = function(*arguments, **options)
    except BusError as error:
        return error.name.rpartition(".")[2], error.message
    raise AssertionError(f"the call succeeded: {result}")


class Apps:
    """`output` is the daemon's log or the journal. `signals` records the bus from the beginning."""

    def __init__(self, instance, output, signals, puppet, python_path=None):
        self.instance, self.output, self.signals, self.puppet = instance, output, signals, puppet
        self.call = instance.bus.call
        self._environment = {"PYTHONPATH": python_path} if python_path else {}
        self.configure()

    def configure(self, ranks=None, **apps):
        self.instance.write("zygoted.conf", ini({
            "Apps": {**PATIENT, **apps},
            "Ranks": {"FreezeSec": "infinity", "PressureStallSec": "infinity", **(ranks or {})}}))

    def install(self, name, components=None, hooks=None, sandbox=None, **keys):
        """install("a", {"Activity Main": {"Exported": "yes"}}, hooks={"pause": "hang()"})"""
        components = components or {"Activity Main": {}}
        variables = {**self._environment,
                     **{f"DO_{key.upper()}": code for key, code in (hooks or {}).items()}}
        names = " ".join(component.split()[1] for component in components)
        app = {"Exec": f"{PYTHON} {self.puppet} {names}", "Type": "attach",
               "Environment": " ".join(json.dumps(f"{key}={value}") for key, value in variables.items()),
               **keys}
        return self.instance.write(f"{name}.app", ini({"App": app, "Sandbox": sandbox or {}, **components}))

    def install_plain(self, name, command, sandbox=None, **keys):
        return self.instance.write(f"{name}.app",
                                   ini({"App": {"Exec": command, **keys}, "Sandbox": sandbox or {}}))

    def start(self, component, **intent):
        return self.call("StartActivity", component, intent)

    def start_service(self, component, **intent):
        return self.call("StartService", component, intent)

    def broadcast(self, action, **intent):
        return self.call("SendBroadcast", action, intent)

    @staticmethod
    def _event(line):
        text = str(line.get("MESSAGE") if isinstance(line, dict) else line)
        return json.loads(text.partition("EVENT ")[2] or "{}")

    def wait(self, app, who, what):
        """Returns the next such event of a puppet, as a dict."""
        def fits(line):
            event = self._event(line)
            return (event.get("app"), event.get("who"), event.get("what")) == (app, who, what)
        return self._event(Lines.wait(self.output, fits))

    def events(self, app=None):
        """Those that have come so far, in the order in which they happened, as "APP WHO WHAT"."""
        events = sorted(filter(None, map(self._event, list(self.output.lines))),
                        key=lambda event: event["time"])
        return [f"{event['app']} {event['who']} {event['what']}" for event in events
                if app in (None, event["app"])]

    def evaluate(self, service, expression):
        """Has a puppet's service work something out."""
        self.start_service(service, do=f"say('test', 'value', {expression})")
        return self.wait(service.partition("/")[0], "test", "value")["value"]

    def wait_state(self, component, state):
        self.signals.wait("ActivityChanged", lambda *change: change[:2] == (component, state))

    def wait_process(self, name, rank=None, frozen=None):
        """Waits until the process runs with this rank, or is frozen. Gives its pid."""
        return self.signals.wait("AppProcessChanged", lambda *change: change[:2] == (name, "running") and
                                 rank in (None, change[2]) and frozen in (None, change[3]))[4]

    def wait_exit(self, name):
        """Returns the reason."""
        return self.signals.wait("AppProcessExited", lambda process, *rest: process == name)[1]

    def stacks(self):
        """The task in front first, and the top of each first."""
        stacks = [[activity["Component"] for activity in task["Activities"] if not activity["Finishing"]]
                  for task in self.call("ListTasks")]
        return list(filter(None, stacks))

    def processes(self):
        return {process["Name"]: process for process in self.call("ListAppProcesses")}

    def described(self, app):
        return next(each for each in self.call("ListApps") if each["App"] == app)

    def connect(self, method, component, **intent):
        with self.connection() as call:
            strings = {key: ("s", text) for key, text in intent.items()}
            link = call(method, "sa{sv}", component, strings).to_socket()
        link.settimeout(TIMEOUT)
        return link

    @contextlib.contextmanager
    def connection(self):
        """Returns call(method, signature, *arguments), which unlike busctl can keep a descriptor."""
        from jeepney import DBusAddress, MessageType, new_method_call
        from jeepney.io.blocking import open_dbus_connection

        def call(method, signature=None, *arguments):
            message = new_method_call(DBusAddress(OBJECT_PATH, BUS_NAME, BUS_NAME), method, signature,
                                      arguments)
            reply = connection.send_and_get_reply(message, timeout=TIMEOUT)
            if reply.header.message_type == MessageType.error:
                raise BusError(reply.header.fields[4], *reply.body)
            return reply.body[0] if reply.body else None

        with open_dbus_connection(self.instance.bus.address, enable_fds=True,
                                  auth_timeout=TIMEOUT) as connection:
            yield call
