"""The classes that an app derives its components from, and the values that they are given."""

from __future__ import annotations

import contextlib
import ctypes
import itertools
import socket
import types
from typing import TYPE_CHECKING, Iterator, Mapping, NamedTuple

from ._library import FOR_RESULT, NEW_TASK, Event, c, check, decode, encode

if TYPE_CHECKING:
    from ._app import App


class Intent(NamedTuple):
    """What a component is asked to do. An extra's name begins with a lowercase letter."""

    action: str | None = None
    data: str | None = None
    extras: Mapping[str, str] = types.MappingProxyType({})


class Result(NamedTuple):
    """What an activity or a receiver returns. An activity that sets none returns Result(0, None)."""

    code: int = 0
    data: str | None = None


class Broadcast:
    """The receiver of an ordered broadcast may replace `result`, and set `abort` to be the last."""

    def __init__(self, intent: Intent, result: Result) -> None:
        self.intent, self.result, self.abort = intent, result, False


def intent_of(event: int) -> Intent:
    intent = c.zygote_event_get_intent(event)
    extras = itertools.takewhile(bool, (c.zygote_intent_get_extra_at(intent, i) for i in itertools.count()))
    return Intent(decode(c.zygote_intent_get_action(intent)), decode(c.zygote_intent_get_data(intent)),
                  dict(extra.decode().split("=", 1) for extra in extras))


def result_of(event: int) -> Result:
    return Result(c.zygote_event_get_result_code(event), decode(c.zygote_event_get_result_data(event)))


def state_of(event: int) -> bytes | None:
    size = ctypes.c_size_t()
    state = c.zygote_event_get_state(event, ctypes.byref(size))
    return ctypes.string_at(state, size.value) if state else None


@contextlib.contextmanager
def c_intent(intent: Intent) -> Iterator[int]:
    pointer = c.zygote_intent_new(encode(intent.action), encode(intent.data))
    if not pointer:
        raise MemoryError
    try:
        for name, value in intent.extras.items():
            check(c.zygote_intent_set_extra(pointer, encode(name), encode(value)), f"the extra {name!r}")
        yield pointer
    finally:
        c.zygote_intent_free(pointer)


@contextlib.contextmanager
def broadcast_of(event: int) -> Iterator[Broadcast]:
    broadcast = Broadcast(intent_of(event), result_of(event))
    yield broadcast
    check(c.zygote_event_set_result(event, broadcast.result.code, encode(broadcast.result.data)), "result")
    if broadcast.abort:
        c.zygote_event_abort(event)


class Component:
    def __init__(self, app: App, name: str, instance: int) -> None:
        self.app, self.name, self._instance = app, name, instance

    def _handle(self, kind: int, event: int) -> None:
        """Kinds of event that a later library adds are ignored."""


class Activity(Component):
    """One screen. `intent` is the one that it was first started with."""

    intent = Intent()

    _SIMPLE: dict[int, str] = {kind: f"on_{kind.name.lower()}" for kind in (
        Event.RESTART, Event.START, Event.POST_CREATE, Event.RESUME, Event.PAUSE, Event.STOP, Event.DESTROY)}

    def on_create(self, state: bytes | None) -> None:
        """`state` is what on_save_state() returned, if the activity's process has since been killed."""

    def on_restart(self) -> None:
        """It was stopped, and on_start() follows."""

    def on_start(self) -> None:
        """It is about to be seen."""

    def on_restore_state(self, state: bytes) -> None:
        """Follows on_start() when there is a state."""

    def on_post_create(self) -> None:
        """Called once, before the first on_resume()."""

    def on_resume(self) -> None:
        """It is in front."""

    def on_pause(self) -> None:
        """It is no longer in front. The next activity waits for this to return."""

    def on_stop(self) -> None:
        """It is no longer seen."""

    def on_save_state(self) -> bytes | None:
        """Follows on_stop(), after which the process may be killed without notice. At most 64 KiB."""

    def on_destroy(self) -> None:
        """It has finished."""

    def on_new_intent(self, intent: Intent) -> None:
        """A single-top or single-task activity was started again."""

    def on_result(self, request: int, result: Result) -> None:
        """An activity that was started with `request` has finished."""

    def start_activity(self, target: str | None = None, intent: Intent = Intent(), *, new_task: bool = False,
                       request: int | None = None) -> None:
        """Starts an activity on top of this one. With a `request` number, on_result() gets its result."""
        flags = NEW_TASK * new_task | FOR_RESULT * (request is not None)
        with c_intent(intent) as pointer:
            self.app._ask(c.zygote_start_activity, self._instance, encode(target), pointer, flags,
                          request or 0)

    def finish(self, result: Result = Result()) -> None:
        self.app._ask(c.zygote_finish_activity, self._instance, result.code, encode(result.data))

    def _handle(self, kind: int, event: int) -> None:
        if kind in self._SIMPLE:
            self.app._call(getattr(self, self._SIMPLE[kind]))
        elif kind == Event.CREATE:
            self.intent = intent_of(event)
            self.app._call(self.on_create, state_of(event))
        elif kind == Event.RESTORE_STATE:
            self.app._call(self.on_restore_state, state_of(event) or b"")
        elif kind == Event.SAVE_STATE:
            state = self.app._call(self.on_save_state) or b""
            check(c.zygote_event_set_state(event, state, len(state)), f"a saved state of {len(state)} bytes")
        elif kind == Event.NEW_INTENT:
            self.app._call(self.on_new_intent, intent_of(event))
        elif kind == Event.RESULT:
            self.app._call(self.on_result, c.zygote_event_get_request(event), result_of(event))


class Client(socket.socket):
    """The library closes the descriptor, after on_disconnect(). Closing it sooner only hangs up."""

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self.shutdown(socket.SHUT_RDWR)


class Provider(Component):
    """Serves clients over sockets. It is created with its process, before App.on_create()."""

    def __init__(self, app: App, name: str, instance: int) -> None:
        super().__init__(app, name, instance)
        self._clients: dict[int, Client] = {}

    def on_create(self) -> None:
        """Called before the first client connects."""

    def on_connect(self, client: socket.socket, intent: Intent) -> None:
        """Pass the socket to App.watch() to read from the client. Raise ConnectionRefusedError to refuse."""
        raise ConnectionRefusedError

    def on_disconnect(self, client: socket.socket) -> None:
        """One side has hung up."""

    def _handle(self, kind: int, event: int) -> None:
        fd = c.zygote_event_get_fd(event)
        if kind == Event.CREATE:
            self.app._call(self.on_create)
        elif kind == Event.CONNECT:
            self._clients[fd] = Client(fileno=fd)
            try:
                self.app._call(self.on_connect, self._clients[fd], intent_of(event))
            except BaseException:
                self._forget(fd)
                raise
        elif kind == Event.DISCONNECT:
            try:
                self.app._call(self.on_disconnect, self._clients[fd])
            finally:
                self._forget(fd)

    def _forget(self, fd: int) -> None:
        self.app.unwatch(fd)
        self._clients.pop(fd).detach()


class Service(Provider):
    """Lives while it is started or has a client."""

    def on_start(self, intent: Intent | None) -> None:
        """Called for each start. A sticky service that is restarted gets None."""

    def on_destroy(self) -> None:
        """It is stopped, and its last client has gone."""

    def stop(self) -> None:
        self.app.stop_service(f"/{self.name}")

    def _handle(self, kind: int, event: int) -> None:
        if kind == Event.START_SERVICE:
            self.app._call(self.on_start, None if c.zygote_event_is_restart(event) else intent_of(event))
        elif kind == Event.DESTROY:
            self.app._call(self.on_destroy)
        else:
            super()._handle(kind, event)


class Receiver(Component):
    """Receives broadcasts. A new instance is created for each one."""

    def on_receive(self, broadcast: Broadcast) -> None:
        """The process may be frozen or killed once this returns: start a service for longer work."""

    def _handle(self, kind: int, event: int) -> None:
        if kind == Event.RECEIVE:
            with broadcast_of(event) as broadcast:
                self.app._call(self.on_receive, broadcast)
