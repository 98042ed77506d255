"""The application: the loop, and the requests that need no activity."""

from __future__ import annotations

import ctypes
import errno
import os
import select
import socket
import sys
import types
from typing import Any, BinaryIO, Callable, Protocol

from . import _loops
from ._components import Broadcast, Component, Intent, broadcast_of, c_intent
from ._library import EXPORTED, FOREGROUND, ORDERED, Event, Handler, Watcher, c, check, encode


class HasFileno(Protocol):
    def fileno(self) -> int:
        """Returns the file descriptor."""


class App:
    """The app in this process. Create one, and use it from one thread. A request that fails raises OSError.

    A target is "APP/NAME", "/NAME" for a component of this app, "APP", or None to go by the intent's action.
    """

    def __init__(self, *components: type[Component], **named: type[Component]) -> None:
        """Each class serves the component that has the class's name, or the name of its keyword argument."""
        self.process = ""
        self._classes = {**{component.__name__: component for component in components}, **named}
        self._instances: dict[tuple[str, int], Component] = {}
        self._receivers: dict[int, Callable[[Broadcast], object]] = {}
        self._registered: dict[int, int] = {}
        self._watched: dict[int, Callable[[], object]] = {}
        self._last_key = 0
        self._failure: BaseException | None = None
        self._async_calls: _loops.AsyncCalls | None = None
        self._wake: Callable[[], object] | None = None

        self._app = ctypes.c_void_p()
        check(c.zygote_app_new(ctypes.byref(self._app)), "this is not an app with Type=attach")
        os.environ.pop("ZYGOTE_APP_FD", None)

        self._handlers = [self._guard(each) for each in (self._on_own, self._on_component, self._on_receive)]
        self._watcher = Watcher(self._on_readable)
        check(c.zygote_app_handle(self._app, None, self._handlers[0], None), "the application")
        for name in self._classes:
            check(c.zygote_app_handle(self._app, encode(name), self._handlers[1], None), repr(name))

    def on_create(self) -> None:
        """Called after the providers and before other components. `process` is the name of the process."""

    def on_trim_memory(self) -> None:
        """Memory is short: drop what can be made again."""

    def on_backup(self, file: BinaryIO) -> None:
        """With BackupAgent=yes: write the app's data. OSError is reported to the caller."""
        raise OSError(errno.ENOSYS, "no backup agent")

    def on_restore(self, file: BinaryIO) -> None:
        """With BackupAgent=yes: read what on_backup() wrote. OSError is reported to the caller."""
        raise OSError(errno.ENOSYS, "no backup agent")

    def run(self) -> None:
        """The main loop. Returns after quit(), and raises any exception that leaves a callback."""
        poll = select.poll()
        poll.register(self, select.POLLIN)
        while self._raise_or_check(c.zygote_app_dispatch(self._app)):
            poll.poll()

    async def run_async(self) -> None:
        """The same for asyncio. A callback may then be `async def`; the next one waits until it is done."""
        import asyncio

        loop, readable, results = asyncio.get_running_loop(), asyncio.Event(), []
        calls = self._async_calls = _loops.AsyncCalls()
        try:
            while True:
                await calls.run(lambda: results.append(c.zygote_app_dispatch(self._app)))
                if isinstance(self._failure, Exception):
                    _loops.end_with(self._failure)
                if not self._raise_or_check(results.pop()):
                    return
                self._wake = readable.set
                loop.add_reader(self.fileno(), readable.set)
                await readable.wait()
                loop.remove_reader(self.fileno())
                readable.clear()
        finally:
            loop.remove_reader(self.fileno())
            self._async_calls = self._wake = None

    def attach_glib(self, on_quit: Callable[[], object] = sys.exit) -> None:
        """Runs the callbacks in GLib's main loop, which GTK uses too. `on_quit` follows quit()."""
        self._wake = _loops.attach_glib(self.fileno(), self.dispatch, on_quit)

    def attach_qt(self, on_quit: Callable[[], object] | None = None) -> None:
        """Runs the callbacks in the loop of PyQt or PySide. By default, quit() ends that loop."""
        self._wake = _loops.attach_qt(self.fileno(), self.dispatch, on_quit)

    def quit(self) -> None:
        c.zygote_app_quit(self._app)
        if self._wake:
            self._wake()

    def fileno(self) -> int:
        """For any other loop: call dispatch() whenever this is readable."""
        return int(c.zygote_app_get_fd(self._app))

    def dispatch(self) -> bool:
        """Runs the callbacks that are due, without waiting. Returns False after quit().

        An exception that leaves a callback is printed, and ends the process.
        """
        result = c.zygote_app_dispatch(self._app)
        if isinstance(self._failure, Exception):
            _loops.end_with(self._failure)
        return self._raise_or_check(result)

    def watch(self, file: int | HasFileno, callback: Callable[[], object]) -> None:
        """Calls back while the file is readable. Unwatch it before closing it, unless it is a client's."""
        fd = file if isinstance(file, int) else file.fileno()
        check(c.zygote_app_watch(self._app, fd, self._watcher, None), f"cannot watch descriptor {fd}")
        self._watched[fd] = callback

    def unwatch(self, file: int | HasFileno) -> None:
        fd = file if isinstance(file, int) else file.fileno()
        c.zygote_app_unwatch(self._app, fd)
        self._watched.pop(fd, None)

    def start_activity(self, target: str | None = None, intent: Intent = Intent()) -> None:
        """Starts an activity, in the task of the app that it belongs to."""
        with c_intent(intent) as pointer:
            self._ask(c.zygote_start_activity, 0, encode(target), pointer, 0, 0)

    def back(self) -> None:
        self._ask(c.zygote_go_back)

    def home(self) -> None:
        self._ask(c.zygote_go_home)

    def start_service(self, target: str | None = None, intent: Intent = Intent()) -> None:
        self._ask_with(c.zygote_start_service, target, intent)

    def stop_service(self, target: str | None = None, intent: Intent = Intent()) -> None:
        self._ask_with(c.zygote_stop_service, target, intent)

    def bind_service(self, target: str | None = None, intent: Intent = Intent()) -> socket.socket:
        """Closing the socket ends the binding."""
        return socket.socket(fileno=self._ask_with(c.zygote_bind_service, target, intent))

    def open_provider(self, target: str | None = None, intent: Intent = Intent()) -> socket.socket:
        return socket.socket(fileno=self._ask_with(c.zygote_open_provider, target, intent))

    def send_broadcast(self, intent: Intent, *, to: str | None = None, permission: str | None = None,
                       ordered: bool = False, foreground: bool = False) -> None:
        self._ask_with(c.zygote_send_broadcast, to, intent, encode(permission),
                       ORDERED * ordered | FOREGROUND * foreground)

    def register_receiver(self, action: str, callback: Callable[[Broadcast], object], *, priority: int = 0,
                          exported: bool = False, permission: str | None = None) -> int:
        """Receives broadcasts until the process ends. Returns a number for unregister_receiver()."""
        self._last_key += 1
        receiver = self._ask(c.zygote_register_receiver, encode(action), encode(permission), priority,
                             EXPORTED * exported, self._handlers[2], self._last_key)
        self._receivers[self._last_key] = callback
        self._registered[receiver] = self._last_key
        return receiver

    def unregister_receiver(self, receiver: int) -> None:
        self._ask(c.zygote_unregister_receiver, receiver)
        del self._receivers[self._registered.pop(receiver)]

    def _ask(self, function: Callable[..., int], *arguments: object) -> int:
        result = function(self._app, *arguments)
        if result < 0:
            raise OSError(-result, c.zygote_app_get_error(self._app).decode(errors="backslashreplace"))
        return result

    def _ask_with(self, function: Callable[..., int], target: str | None, intent: Intent,
                  *more: object) -> int:
        with c_intent(intent) as pointer:
            return self._ask(function, encode(target), pointer, *more)

    def _raise_or_check(self, result: int) -> bool:
        failure, self._failure = self._failure, None
        if failure:
            raise failure
        return check(result, "the activity manager") > 0

    def _call(self, callback: Callable[..., Any], *arguments: object) -> Any:
        """All of the app's own code is called through this."""
        if self._async_calls:
            return self._async_calls.call(lambda: callback(*arguments))
        result = callback(*arguments)
        if isinstance(result, types.CoroutineType):
            result.close()
            raise TypeError(f"{result.__qualname__}() is `async def`, which requires App.run_async()")
        return result

    def _fail(self, failure: BaseException) -> None:
        """An exception cannot pass through C, so it waits for dispatch()."""
        self._failure = self._failure or failure
        c.zygote_app_quit(self._app)

    def _guard(self, handle: Callable[[int, int, int], None]) -> object:
        refusals: dict[int, type[OSError]] = {
            Event.CONNECT: ConnectionRefusedError, Event.BACKUP: OSError, Event.RESTORE: OSError}

        def handler(event: int, key: int) -> int:
            kind = c.zygote_event_get_kind(event)
            try:
                handle(kind, event, key)
            except BaseException as failure:
                if isinstance(failure, OSError) and isinstance(failure, refusals.get(kind, ())):
                    return -(failure.errno or (errno.ECONNREFUSED if kind == Event.CONNECT else errno.EIO))
                self._fail(failure)
            return 0

        return Handler(handler)

    def _on_readable(self, app: int, fd: int, userdata: None) -> None:
        try:
            self._call(self._watched[fd])
        except BaseException as failure:
            self._fail(failure)

    def _on_own(self, kind: int, event: int, key: int) -> None:
        if kind == Event.CREATE:
            self.process = c.zygote_event_get_name(event).decode()
            self._call(self.on_create)
        elif kind == Event.TRIM_MEMORY:
            self._call(self.on_trim_memory)
        elif kind == Event.BACKUP:
            with open(c.zygote_event_get_fd(event), "wb", closefd=False) as output:
                self._call(self.on_backup, output)
        elif kind == Event.RESTORE:
            with open(c.zygote_event_get_fd(event), "rb", closefd=False) as source:
                self._call(self.on_restore, source)

    def _on_component(self, kind: int, event: int, key: int) -> None:
        name, instance = c.zygote_event_get_name(event).decode(), c.zygote_event_get_instance(event)
        if kind in (Event.CREATE, Event.RECEIVE):
            self._instances[name, instance] = self._call(self._classes[name], self, name, instance)
        self._instances[name, instance]._handle(kind, event)
        if kind in (Event.DESTROY, Event.RECEIVE):
            del self._instances[name, instance]

    def _on_receive(self, kind: int, event: int, key: int) -> None:
        with broadcast_of(event) as broadcast:
            self._call(self._receivers[key], broadcast)
