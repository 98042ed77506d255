"""What is known about each import: the modules that came with it, what it looked at, and what it changed.

The tracer fills this in during a load, and the cache reads it when a program imports. Once the load is done
each record has a bit, and a set of records is an integer.
"""
import os
import sys

from . import probes

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable, Iterable

_STANDARD_FOLDER = os.path.dirname(getattr(os, "__file__", "/nowhere/")) + "/"


def is_standard_file(path: str) -> bool:
    return path.startswith(_STANDARD_FOLDER) and "-packages/" not in path or path.startswith("<frozen ")


def describe_spec(spec: "Any") -> "tuple[Any, ...] | None":
    """Two searches with equal descriptions load the same code in the same way."""
    if spec is None:
        return None
    if spec.origin is None and spec.loader is None:
        return None, None, tuple(spec.submodule_search_locations or ())
    # Some finders define their loader's class anew each time.
    return (type(spec.loader).__module__, type(spec.loader).__qualname__), spec.origin


class Record:
    """One attempt to load a module, or a module that the interpreter started with."""

    __slots__ = ("name", "package", "found", "is_standard", "is_extension", "is_startup", "needs", "packages",
                 "words", "library_looks", "bit", "closure")

    def __init__(self, name: str, spec: "Any", is_startup: bool = False) -> None:
        origin = getattr(spec, "origin", None) or ""
        self.name, self.package, self.found = name, name.partition(".")[0], describe_spec(spec)
        self.is_standard = origin in ("built-in", "frozen") or is_standard_file(origin)
        self.is_extension = origin == "built-in" or origin.endswith(".so")
        self.is_startup = is_startup
        self.needs: "set[Record]" = set()  # what it imported, loaded already or not
        self.packages = {self.package}     # whose objects it may have reached
        self.words = ""                    # the names in the code that ran, each between two NULs
        self.library_looks: "list[Look]" = []  # by constructors, which a second import does not run
        self.bit = self.closure = 0

    def mentions(self, word: object) -> bool:
        return type(word) is str and f"\0{word}\0" in self.words


class Look:
    """Something that loads have depended on. It holds if test(*arguments) does, or if `writer` comes along.

    A weak one may well not matter. It is enough to import a module again, but not to complain about one that
    cannot be. `text` continues "the module ...".
    """

    __slots__ = ("test", "arguments", "text", "is_weak", "writer", "records", "mask")

    def __init__(self, test: "Callable[..., bool]", arguments: "tuple[Any, ...]", text: str, is_weak: bool,
                 writer: "Record | None") -> None:
        self.test, self.arguments, self.text = test, arguments, text
        self.is_weak, self.writer = is_weak, writer
        self.records: "set[Record]" = set()
        self.mask = 0


class Effect:
    """A change that a load made outside of its own module. `outdates` had looked at the old state."""

    __slots__ = ("record", "redo", "arguments", "undo", "outdates")

    def __init__(self, record: Record, redo: "Callable[..., object]", arguments: "tuple[Any, ...]",
                 undo: "Callable[[], object] | None", outdates: "list[Record]") -> None:
        self.record, self.redo, self.arguments = record, redo, arguments
        self.undo, self.outdates = undo, outdates


class Table:
    """Finds the items that belong to a set of records, without a look at the others.

    Python writes to each object that it looks at, which costs a launch a page fault or so.
    """

    __slots__ = ("width", "rows")

    def __init__(self, owners: "list[Iterable[Record]]") -> None:
        """`owners` has the records of each item. They must have their bits."""
        self.width = (len(owners) // 64 + 1) * 8
        rows = bytearray(self.width * len(records))
        for number, some in enumerate(owners):
            for record in some:
                if record.bit:
                    rows[(record.bit.bit_length() - 1) * self.width + number // 8] |= 1 << number % 8
        self.rows = bytes(rows)

    def find(self, mask: int) -> bytes:
        """Returns a bit for each item."""
        return probes.unite_rows(self.rows, self.width, mask.to_bytes(len(records) // 8 + 1, "little"))


# Stands for the program itself, while it is being learnt.
PROGRAM = Record("", None)

records: "list[Record]" = []       # in the order in which they ended
stack: "list[Record]" = []         # those that are loading, innermost last
owners: "dict[str, Record]" = {}   # for each name in sys.modules
modules: "dict[str, Any]" = {}     # sys.modules as the load left it
looks: "dict[object, Look]" = {}
effects: "list[Effect]" = []
is_opening_library: "list[bool]" = []
# They are told of each look as it is made.
look_handlers: "list[Callable[[Record, Look], None]]" = []


def loaded(name: str) -> "Any":
    """Looks into sys.modules without counting as an import."""
    return dict.get(sys.modules, name)


def current() -> Record:
    return stack[-1] if stack else PROGRAM


def never() -> bool:
    return False


def gives(read: "Callable[..., object]", value: object, *arguments: object) -> bool:
    return read(*arguments) == value


def add_look(text: str, test: "Callable[..., bool]", *arguments: object, is_weak: bool = False,
             writer: "Record | None" = None) -> None:
    record = current()
    if writer is record:
        return
    key = (test, arguments, text, is_weak, writer)
    look = looks.get(key) or looks.setdefault(key, Look(test, arguments, text, is_weak, writer))
    if is_opening_library:
        record.library_looks.append(look)
    if record not in look.records:
        look.records.add(record)
        for handler in look_handlers:
            handler(record, look)


def add_effect(redo: "Callable[..., object]", undo: "Callable[[], object] | None" = None,
               outdates: "Iterable[Record]" = (), record: "Record | None" = None,
               arguments: "tuple[Any, ...]" = ()) -> None:
    """`arguments` are for redo(). They cost a launch fewer page faults than a closure does."""
    if record or stack:
        effects.append(Effect(record or stack[-1], redo, arguments, undo, list(outdates)))


def mask_of(some: "Iterable[Record]") -> int:
    mask = 0
    for record in some:
        mask |= record.bit
    return mask


def records_in(mask: int) -> "list[Record]":
    found = []
    while mask:
        found.append(records[mask.bit_length() - 1])
        mask ^= found[-1].bit
    return found
