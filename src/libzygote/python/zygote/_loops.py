"""Serving an App from the event loops of asyncio, GLib and Qt. A loop's module is imported only when used."""

from __future__ import annotations

import os
import sys
import types
from typing import Any, Callable, NoReturn

Dispatch = Callable[[], bool]
Action = Callable[[], object]


def end_with(failure: Exception) -> NoReturn:
    """Ends the process now. These loops would log an exception and go on, or wait for other threads."""
    try:
        sys.excepthook(type(failure), failure, failure.__traceback__)
        sys.stdout.flush()
        sys.stderr.flush()
    finally:
        os._exit(1)


def attach_glib(fd: int, dispatch: Dispatch, on_quit: Action) -> Action:
    """Returns what is to be called after quit(), as attach_qt() does."""
    from gi.repository import GLib

    def finish() -> bool:
        on_quit()
        return False

    GLib.unix_fd_add_full(GLib.PRIORITY_DEFAULT, fd, GLib.IOCondition.IN, lambda *ignored: dispatch())
    return lambda: GLib.idle_add(finish)


def attach_qt(fd: int, dispatch: Dispatch, on_quit: Action | None) -> Action:
    cores = (sys.modules.get(f"{binding}.QtCore") for binding in ("PyQt6", "PySide6", "PyQt5", "PySide2"))
    core = next((core for core in cores if core and core.QCoreApplication.instance()), None)
    if not core:
        raise RuntimeError("create the QApplication before calling attach_qt()")
    application = core.QCoreApplication.instance()
    notifier = core.QSocketNotifier(fd, core.QSocketNotifier.Type.Read, application)

    def on_readable(*ignored: object) -> None:
        # A callback may run a loop of its own, as for a dialog.
        notifier.setEnabled(False)
        notifier.setEnabled(dispatch())

    notifier.activated.connect(on_readable)
    call_later = core.QTimer.singleShot
    return lambda: call_later(0, on_quit or application.quit)


class AsyncCalls:
    """Runs callbacks in the loop's thread, and awaits those that are coroutines.

    libzygote answers the activity manager when a callback returns, and C frames cannot be suspended. So they
    wait in a second thread. The two threads take turns: the loop runs only while the other one waits for it.
    """

    def __init__(self) -> None:
        import queue

        self._calls: queue.SimpleQueue[Callable[[], Any] | None] = queue.SimpleQueue()
        self._outcomes: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()

    def call(self, callback: Callable[[], Any]) -> Any:
        """In the second thread."""
        self._calls.put(callback)
        result, failure = self._outcomes.get()
        if failure:
            raise failure
        return result

    async def run(self, work: Callable[[], None]) -> None:
        """Runs `work` in a second thread, and serves its call()s until it is done."""
        import threading

        def work_and_tell() -> None:
            try:
                work()
            finally:
                self._calls.put(None)

        thread = threading.Thread(target=work_and_tell, name="zygote", daemon=True)
        thread.start()
        while callback := self._calls.get():
            try:
                result = callback()
                self._outcomes.put((await result if isinstance(result, types.CoroutineType) else result,
                                    None))
            except BaseException as failure:
                self._outcomes.put((None, failure))
        thread.join()
