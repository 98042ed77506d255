"""The Python library in the loops of asyncio, GLib and Qt."""

import textwrap

import pytest

from harness.apps import PYTHON, error_of

LOOPS = {
    "asyncio": "import asyncio; asyncio.run(app.run_async())",
    "glib": "from gi.repository import GLib; loop = GLib.MainLoop(); app.attach_glib(loop.quit); loop.run()",
    "qt": "from PyQt6.QtCore import QCoreApplication; qt = QCoreApplication([]); app.attach_qt(); qt.exec()",
    "by hand": "import asyncio; loop = asyncio.new_event_loop(); loop.add_reader(app, app.dispatch); "
               "loop.run_forever()",
}
COMPONENTS = {"Activity Main": {}, "Service Service": {}}

ASYNC_APP = """
    import asyncio, threading, zygote

    async def say(text):
        await asyncio.sleep(0)
        print(text, threading.current_thread().name, flush=True)

    class Main(zygote.Activity):
        async def on_create(self, state):
            await say(f"created with {state}")
            self.app.start_service("/Service")

        def on_resume(self):
            print("resumed", flush=True)

        async def on_save_state(self):
            await say("saving")
            return b"kept"

    class Service(zygote.Service):
        async def on_start(self, intent):
            await say("serving")
            if intent.data:
                raise KeyError(intent.data)

    app = zygote.App(Main, Service)
"""


@pytest.mark.parametrize("loop", ["asyncio", "glib", "qt"])
def test_a_loop_serves_the_app_and_ends_at_quit(apps, loop):
    apps.install("a", COMPONENTS, hooks={"loop": LOOPS[loop] + "; say('test', 'left the loop')"})
    assert apps.start("a")["Resumed"]
    assert apps.evaluate("a/Service", "6 * 7") == 42
    error_of(apps.start_service, "a/Service", do="app.quit()")
    apps.wait("a", "test", "left the loop")
    assert apps.wait_exit("a") == "exit-self"


@pytest.mark.parametrize("loop", LOOPS)
def test_an_exception_ends_the_app_at_once_with_its_traceback(apps, loop):
    thread = "import threading; threading.Thread(target=threading.Event().wait).start()"
    apps.install("a", COMPONENTS, hooks={"loop": LOOPS[loop], "import": thread, "resume": "{}['oops']"})
    assert error_of(apps.start, "a")[0] == "ProcessDied"
    apps.output.wait("in happen")
    apps.output.wait("KeyError: 'oops'")
    assert apps.wait_exit("a") == "crash"


def install_async(apps, folder, last_line):
    (folder / "app.py").write_text(textwrap.dedent(ASYNC_APP) + last_line)
    apps.install("a", COMPONENTS, Exec=f"{PYTHON} {folder}/app.py")


def test_async_callbacks_are_awaited_in_order_and_their_results_count(apps, folder):
    install_async(apps, folder, LOOPS["asyncio"])
    apps.install("b")
    apps.start("a")
    apps.output.wait("serving MainThread")
    assert [line.partition("a: ")[2] for line in apps.output.lines if ": a: " in line][:2] == [
        "created with None MainThread", "resumed"]

    apps.start("b")
    apps.wait_state("a/Main", "stopped")
    assert error_of(apps.start_service, "a/Service", Data="oops")[0] == "ProcessDied"
    apps.output.wait("KeyError: 'oops'")
    apps.start("a")
    apps.output.wait("created with b'kept'")


@pytest.mark.parametrize("last_line", ["app.run()", LOOPS["glib"]])
def test_an_async_callback_is_refused_in_any_other_loop(apps, folder, last_line):
    install_async(apps, folder, last_line)
    assert error_of(apps.start, "a")[0] == "ProcessDied"
    apps.output.wait(r"TypeError: Main.on_create\(\) is `async def`, which requires App.run_async\(\)")
