"""Each method that the running daemon exports is called by a stranger, so a new one cannot be overlooked."""

import json
import re
import xml.etree.ElementTree

import pytest

from harness import BUS_NAME, OBJECT_PATH, USER, run

# Whom each method is for: the polkit action that a stranger needs, or ANYONE.
ANYONE = None
ACCESS = {
    "Spawn": "org.zygote.launch",
    "Reload": "org.zygote.reload",
    **dict.fromkeys(["ListProcesses", "ListZygotes", "GetOwnExitHistory"], ANYONE),
    **dict.fromkeys(["Kill", "ForceStop", "TrimMemory", "GetExitHistory", "StopZygotes", "RestartZygotes"],
                    "org.zygote.manage-processes"),
    **dict.fromkeys(["Backup", "Restore"], "org.zygote.manage-app-data"),
    **dict.fromkeys(["StartActivity", "FinishActivity", "Back", "Home", "StartService", "StopService",
                     "BindService", "OpenProvider", "SendBroadcast", "ListApps", "ListAppProcesses",
                     "ListTasks", "ListServices", "MoveTaskToFront", "SetVisibleActivities",
                     "GetAppProcessByPID"], "org.zygote.start-components"),
}

# busctl cannot send a descriptor.
CALLER = """
import json, sys
from jeepney import DBusAddress, HeaderFields, new_method_call
from jeepney.io.blocking import open_dbus_connection

SAMPLES = {"s": "a", "o": "/", "b": False, "h": 0, "as": ["/bin/true"], "a{sv}": {}, "at": [],
           **dict.fromkeys("ynqiuxt", 15)}
connection = open_dbus_connection("SESSION", enable_fds=True)
for path, interface, method, types in json.load(sys.stdin):
    call = new_method_call(DBusAddress(path, sys.argv[1], interface), method, "".join(types) or None,
                           tuple(SAMPLES[each] for each in types))
    reply = connection.send_and_get_reply(call)
    error = reply.header.fields.get(HeaderFields.error_name)
    print(json.dumps(error and f"{error}: {reply.body[0]}"))
"""


def exported_methods(daemon, path="/"):
    """Yields (path, interface, method, argument types), except for those that sd-bus itself implements."""
    node = xml.etree.ElementTree.fromstring(
        daemon.bus.call("Introspect", path=path, interface="org.freedesktop.DBus.Introspectable"))
    for interface in node.findall("interface"):
        if not interface.get("name").startswith("org.freedesktop.DBus."):
            for method in interface.findall("method"):
                yield (path, interface.get("name"), method.get("name"),
                       [argument.get("type") for argument in method.findall("arg[@direction='in']")])
    for child in node.findall("node"):
        yield from exported_methods(daemon, f"{path.rstrip('/')}/{child.get('name')}")


@pytest.fixture
def methods(daemon):
    process = daemon.bus.call("Spawn", ["sleep", "1000"], {})["Path"]
    found = list(exported_methods(daemon))
    assert {OBJECT_PATH, process} <= {path for path, *_ in found}
    return found


def call_each(daemon, methods, **options):
    """Returns the error of each method, or None, by name."""
    lines = run("/usr/bin/python3", "-c", CALLER, BUS_NAME, input=json.dumps(methods), env=daemon.env,
                check=True, **options).stdout.splitlines()
    return {method[2]: json.loads(line) for method, line in zip(methods, lines, strict=True)}


def action_needed(error):
    if error is None:
        return ANYONE
    refusal = re.match(r"org.freedesktop.DBus.Error.AccessDenied: .* (org\.zygote\.[a-z-]+)", error)
    return refusal[1] if refusal else error


def test_each_method_asks_a_stranger_for_its_polkit_action(daemon, methods):
    errors = call_each(daemon, methods, uid=USER)
    assert {name: action_needed(error) for name, error in errors.items()} == ACCESS


def test_no_method_is_closed_to_root(daemon, methods):
    errors = call_each(daemon, methods)
    assert {name: error for name, error in errors.items() if error and "AccessDenied" in error} == {}
