"""The variables that a load reads and sets.

zygoted has compared the launch's variables with the zygote's. What is left is the program's own changes.
"""
import os
import sys

from . import journal, probes, stand_ins

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Iterator

    from .journal import Record

    # As os.environ has it, and as getenv() has it.
    Value = tuple[bytes | None, bytes | None]

_data: "dict[bytes, bytes]" = sys.modules["posix"].environ
_known: "dict[bytes, Value]" = {}  # as of the last call of take_changes()
_known_raw: "list[object]" = []
_writers: "dict[bytes, Record]" = {}
_assumed: "dict[bytes, Value]" = {}  # the values from before
at_launch: "dict[bytes, bytes]" = {}
_UNSET = (None, None)


def parse(entries: "Any") -> "dict[bytes, bytes]":
    """The first of two entries with one name is the one that counts."""
    variables: "dict[bytes, bytes]" = {}
    for entry in entries:
        name, equals, value = entry.partition(b"=")
        if equals:
            variables.setdefault(name, value)
    return variables


def _read_all() -> "dict[bytes, Value]":
    libc = parse(probes.environment())
    return {name: (_data.get(name), libc.get(name)) for name in _data.keys() | libc.keys()}


def _write(name: bytes, value: "Value") -> None:
    if value[0] is None:
        _data.pop(name, None)
    else:
        _data[name] = value[0]
    if value[1] is None:
        os.unsetenv(name)
    else:
        os.putenv(name, value[1])


def _has_value(name: bytes, seen: "Value", is_launchs: bool) -> bool:
    now = _data.get(name), probes.variable(name)
    return now == seen or is_launchs and now[0] == now[1] == at_launch.get(name)


def _has_values(seen: "frozenset[tuple[bytes, Value]]", changed: "frozenset[bytes]") -> bool:
    values = dict(seen)
    return all(_has_value(name, values.get(name, _UNSET), name not in changed)
               for name in _read_all().keys() | values.keys())


def _has_no_others(prefix: bytes, names: "frozenset[bytes]") -> bool:
    return names.issuperset(parse(entry for entry in probes.environment() if entry.startswith(prefix)))


def _look_at_one(name: bytes) -> None:
    journal.add_look(f"reads {os.fsdecode(name)}", _has_value, name, _known.get(name, _UNSET),
                     name not in _writers and name not in _assumed, writer=_writers.get(name))


def look(name: "bytes | None") -> None:
    """None stands for all, and a closing * for any ending. The value is from before the module ran last."""
    if name is None:
        journal.add_look("reads the whole environment", _has_values, frozenset(_known.items()),
                         frozenset(_assumed))
    elif name.endswith(b"*"):
        names = frozenset(each for each in _known if each.startswith(name[:-1]))
        journal.add_look(f"reads {os.fsdecode(name)}", _has_no_others, name[:-1], names)
        for each in sorted(names):
            _look_at_one(each)
    else:
        _look_at_one(name)


def variable_of(look: "journal.Look") -> "tuple[bytes, bytes | None] | None":
    return (look.arguments[0], look.arguments[1][1]) if look.test is _has_value else None


def reads_all(look: "journal.Look") -> bool:
    return look.test is _has_values


def _take_change(name: bytes, old: "Value", new: "Value") -> None:
    _writers[name] = journal.current()
    journal.add_effect(lambda: _write(name, new), lambda: _write(name, old))


def take_changes() -> None:
    raw = [probes.environment(), _data]
    if raw == _known_raw:
        return
    now = _read_all()
    for name in now.keys() | _known.keys() if _known_raw else ():
        if now.get(name) != _known.get(name):
            _take_change(name, _known.get(name, _UNSET), now.get(name, _UNSET))
    _known.clear()
    _known.update(now)
    _known_raw[:] = raw[0], _data.copy()


def begin() -> None:
    _known_raw.clear()
    take_changes()


def assume(name: bytes, value: bytes) -> None:
    """For the rest of the load, the variable is as the program is expected to set it."""
    _assumed.setdefault(name, _known.get(name, _UNSET))
    _writers.pop(name, None)
    _write(name, (value, value))
    begin()


def settle() -> None:
    """Called at the end of the load, after the effects have been undone."""
    while _assumed:
        _write(*_assumed.popitem())


def adopt(entries: "list[bytes]") -> None:
    at_launch.clear()
    at_launch.update(parse(entries))
    _data.clear()
    _data.update(at_launch)


def _noting_get(get: "Any") -> "Any":
    def noting_get(self: "Any", key: object) -> object:
        probes.note("variable", self.encodekey(key))
        return get(self, key)

    return noting_get


def _noting_iterate(iterate: "Any") -> "Any":
    def noting_iterate(self: object) -> "Iterator[object]":
        probes.note("all variables", b"")
        return iterate(self)  # type: ignore[no-any-return]

    return noting_iterate


def install() -> None:
    stand_ins.install(type(os.environ), "__getitem__", _noting_get)
    stand_ins.install(type(os.environ), "__iter__", _noting_iterate)
