"""Notices changes to what loaded modules hold: their globals, classes, objects, dicts, lists and sets.

A change by a later import is an effect of that import. A change by the program outdates each cached module
whose load may have read it. A load is taken to have read a holder and a key if both names are in code that
ran. Holders are followed two levels down from a module's globals.
"""
import gc
import sys

from . import journal, probes, stand_ins

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Iterable, Iterator

    from .journal import Record

MISSING: "Any" = object()
IGNORED, WEAK, STRONG = range(3)
# Every import depends on these, although they are in no code that is followed.
IMPORT_WORDS = frozenset(("__import__", "__build_class__", "get_code", "get_data", "source_to_code",
                          "create_module", "exec_module"))

_MODULE = type(sys)
_HEAP_TYPE = 1 << 9
_NO_VERSION = b"\xff" * 8
_SEQUENCE_MAX, _DICT_MAX = 2000, 20000
_ATOMS = frozenset((str, bytes, int, float, bool, tuple, frozenset, type(None), type(len), type(lambda: 0),
                    property, classmethod, staticmethod))
# Other files of the runtime track these.
_OWN_WAYS = frozenset("argv orig_argv path meta_path path_hooks path_importer_cache modules stdin stdout "
                      "stderr __stdin__ __stdout__ __stderr__ executable dont_write_bytecode last_exc "
                      "last_type last_value last_traceback filters environ".split())


def _is_same_constant(a: "Any", b: "Any") -> bool:
    if type(a) is tuple and type(b) is tuple:
        return len(a) == len(b) and all(map(_is_same_constant, a, b))
    return type(a) is type(b) and type(a) in (str, bytes, int, float) and bool(a == b)


class Holder:
    __slots__ = ("label", "owner", "value", "copy", "record", "is_standard", "is_class", "is_module",
                 "members", "readers", "mask", "writers", "written")

    def __init__(self, label: str, owner: "Any", value: "Any", record: "Record") -> None:
        """`owner` is the module, class or object whose attributes `value` has; or None."""
        self.label, self.owner, self.value = label, owner, value
        # isinstance() would wake a lazy object.
        self.is_class, self.is_module = issubclass(type(owner), type), issubclass(type(owner), _MODULE)
        self.record, self.is_standard = record, record.is_standard  # of the first module to hold it
        self.copy: "Any" = dict(dict.items(value)) if isinstance(value, dict) else value.copy()
        self.members: "dict[str, list[Holder]]" = {}  # those of an object, by name
        self.readers: "list[Record]" = []
        self.mask = 0
        self.written: "dict[str, object]" = {}  # by the loads, and undone since
        self.writers: "dict[object, tuple[Record, int]]" = {}  # by name, and under None for any change

    def changed_cells(self) -> "list[tuple[Any, Any, Any]]":
        """Returns key, old value and new value. Keys are compared by identity, so none of their code runs."""
        old_items, new_items = probes.compare_dicts(self.copy, self.value)
        old = {id(key): (key, value) for key, value in old_items}
        cells = []
        for key, value in new_items:
            before = old.pop(id(key), (key, MISSING))[1]
            if stand_ins.original_of(before) is not stand_ins.original_of(value):
                cells.append((key, stand_ins.original_of(before), value))
        return [(key, value, MISSING) for key, value in old.values()] + cells

    def accept(self) -> None:
        self.copy.clear()
        if type(self.value) is list:
            self.copy.extend(self.value)
        else:
            self.copy.update(dict.items(self.value) if isinstance(self.value, dict) else self.value)

    def put(self, key: "Any", value: object) -> None:
        """Sets a value without recording that as a change."""
        try:
            # Only this keeps a class's caches and slots right.
            if self.is_class and value is MISSING:
                type.__delattr__(self.owner, key)
            elif self.is_class:
                type.__setattr__(self.owner, key, value)
        except (TypeError, AttributeError):
            pass
        for cells in (self.value, self.copy):
            if value is MISSING:
                cells.pop(key, None)
            else:
                cells[key] = value

    def weigh(self, key: "Any", old: object, new: object) -> int:
        """Guesses from names and types whether a change is a patch, or only updates a cache or a counter."""
        if _is_same_constant(old, new):
            return IGNORED
        if type(key) is not str:
            return WEAK
        if self.owner is None:
            return WEAK if old is MISSING else STRONG

        if self.is_module and (self.is_standard and key in _OWN_WAYS or
                               new is journal.loaded(f"{self.label}.{key}") is not None):
            return IGNORED
        if old is not MISSING and (callable(old) or callable(new)):
            return STRONG
        if key.startswith("__") and old is MISSING and not callable(new) or "cache" in key.lower():
            return IGNORED
        if old is MISSING:
            return STRONG if self.is_module and "__getattr__" not in self.value else WEAK
        return STRONG if key[:1] != "_" else IGNORED if self.is_standard else WEAK

    def name_of(self, key: object) -> str:
        if key is None:
            return self.label
        return f"{self.label}[{key!r}]" if self.owner is None else f"{self.label}.{key}"


_holders: "list[Holder]" = []
# For probes.find_changed(), in the same order.
_values: "list[Any]" = []
_copies: "list[Any]" = []
_versions = bytearray()
_by_id: "dict[int, Holder]" = {}
# During a load: by package, and then by the name under which it is held.
_index: "dict[str, dict[str, list[Holder]]]" = {}
_visited: "set[int]" = set()
_always_read: "set[Holder]" = set()
# After a load: the holders that each record has read, and those that it holds.
_tables: "list[journal.Table]" = []
_reachable: "list[int]" = []


def _list(holder: Holder) -> Holder:
    _holders.append(holder)
    _values.append(holder.value)
    _copies.append(holder.copy)
    # From Python 3.12 on, an object's attributes can change while its dict's version stays.
    is_object = holder.owner is not None and not holder.is_class and not holder.is_module
    _versions.extend(_NO_VERSION if is_object and sys.version_info >= (3, 12) else bytes(8))
    _by_id[id(holder.value)] = holder
    return holder


def members_of(kind: type) -> "dict[str, Any]":
    """The dict behind a class's read-only __dict__."""
    members: "dict[str, Any]" = gc.get_referents(vars(type)["__dict__"].__get__(kind))[0]
    return members


def _is_standard_class(kind: type) -> bool:
    """Also true for a class that derives from a standard class whose objects have state."""
    for base in (vars(type)["__mro__"].__get__(kind) or ())[:-1]:
        name = members_of(base).get("__module__")
        owner = journal.owners.get(name) if type(name) is str else None
        if owner and owner.is_standard and name not in ("argparse",
                                                        "types") and "__init__" in members_of(base):
            return True
    return False


def _content_of(item: "Any", is_standard: bool) -> "Any":
    """Returns the dict, list or set to watch, or None. It runs none of the item's code."""
    kind = type(item)
    if kind is list or kind is set:
        return item if len(item) <= _SEQUENCE_MAX else None
    if issubclass(kind, dict):
        return item if dict.__len__(item) <= _DICT_MAX else None
    if issubclass(kind, type):
        return members_of(item) if vars(type)["__flags__"].__get__(item) & _HEAP_TYPE else None
    # The standard library's objects keep their parts consistent in ways that are not seen here.
    return None if is_standard or _is_standard_class(kind) else probes.namespace(item)


def _watch_members(holder: Holder, index: "dict[str, list[Holder]]", depth: int) -> None:
    for name, item in list(holder.copy.items()):
        if type(item) in _ATOMS or type(name) is not str or name.startswith("__"):
            continue
        is_class, is_module = issubclass(type(item), type), issubclass(type(item), _MODULE)
        if not is_class and not is_module and ("cache" in name.lower() or "memo" in name.lower() or
                                               holder.is_standard and (name[0] == "_" or name in _OWN_WAYS)):
            continue

        content = probes.namespace(item) if is_module else _content_of(item, holder.is_standard)
        inner = _by_id.get(id(content))
        if inner is None and content is not None and not is_module:
            inner = _list(Holder(f"{holder.label}.{name}", None if content is item else item, content,
                                 holder.record))
        if inner is None:
            continue
        # Many objects have members of the same name.
        (index if holder.is_module or holder.is_class else holder.members).setdefault(name, []).append(inner)
        if depth > 1 and inner.owner is not None and not is_module and id(inner) not in _visited:
            _visited.add(id(inner))
            _watch_members(inner, index, depth - 1)


def watch(some: "Iterable[Record]") -> None:
    """For modules that can be imported without those that load from now on."""
    new = []
    for record in some:
        module = journal.loaded(record.name)
        members = probes.namespace(module) if issubclass(type(module), _MODULE) else None
        if members is None or record.name == "__main__":
            continue
        holder = _by_id.get(id(members)) or _list(Holder(record.name, module, members, record))
        index = _index.setdefault(record.package, {})
        for word in {record.name, record.name.rpartition(".")[2]}:
            index.setdefault(word, []).append(holder)
        new.append((holder, index))
    for holder, index in new:
        _watch_members(holder, index, 2)


def begin() -> None:
    for number in probes.find_changed(_values, _copies, _versions):
        _holders[number].accept()
    watch(journal.records)
    loaders = _index["_frozen_importlib_external"]
    _always_read.update(_index["builtins"]["builtins"],
                        *(holders for name, holders in loaders.items()
                          if name.endswith(("Loader", "Basics"))))


def assign(members: "dict[str, Any]", key: str, value: object) -> None:
    """A change by the runtime, which outdates nothing."""
    holder = _by_id.get(id(members))
    if holder:
        holder.put(key, value)
    else:
        members[key] = value


def is_copy(item: object) -> bool:
    return any(item is copy for copy in _copies)


def add_submodule(parent: "Any", name: str, module: object) -> None:
    """Makes it an effect that a package gets this attribute, if the package can be had without it."""
    if id(probes.namespace(parent)) not in _by_id:
        return
    holder = _by_id[id(probes.namespace(parent))]
    old = holder.copy.get(name, MISSING)
    holder.put(name, module)
    journal.add_effect(Holder.put, lambda: holder.put(name, old), arguments=(holder, name, module))


def replay_list(items: "list[Any]", old: "Any", new: "Any") -> None:
    """Makes the change from `old` to `new` in a list that may have changed otherwise too."""
    old_ids, new_ids = set(map(id, old)), set(map(id, new))
    gone = old_ids - new_ids
    items[:] = [item for item in items if id(item) not in gone]

    n_kept = len(old)
    if len(new) > n_kept and all(a is b for a, b in zip(old, new)):
        items.extend(new[n_kept:])
        return
    if list(map(id, items)) == [id(item) for item in old if id(item) not in gone]:
        items[:] = new
        return
    for place, item in enumerate(new):
        if id(item) not in old_ids:
            items.insert(place if old_ids.intersection(map(id, new[place:])) else len(items), item)


def _take_sequence(holder: Holder) -> None:
    old, new = holder.copy.copy(), holder.value.copy()

    def change(source: "Any", target: "Any") -> None:
        for items in (holder.value, holder.copy):
            if type(items) is list:
                replay_list(items, source, target)
            else:
                items.difference_update(source - target)
                items.update(target - source)

    journal.add_effect(lambda: change(old, new), lambda: change(new, old))
    if not holder.is_standard:
        holder.writers[None] = journal.current(), WEAK


def _take_cell(holder: Holder, key: object, old: object, new: object) -> None:
    record, weight = journal.current(), holder.weigh(key, old, new)
    if weight == IGNORED:
        return
    # If two modules fill an empty place, it is usually done by whichever is imported first.
    if record is not journal.PROGRAM and (old is None or old is MISSING or type(old) is type(new) is int):
        weight = WEAK
    if type(key) is str:
        holder.writers[key], holder.written[key] = (record, weight), new
    # Whoever uses one of the standard library's tables looks up an entry of its own.
    if holder.owner is None and not holder.is_standard:
        holder.writers[None] = record, WEAK

    # Other kinds of dict have their own idea of what setting an item means.
    if type(holder.value).__module__ in ("builtins", "collections"):
        readers = [each for each in holder.readers if each.mentions(key)] if weight == STRONG else []
        journal.add_effect(Holder.put, lambda: holder.put(key, old), readers, arguments=(holder, key, new))


def take_changes() -> None:
    """Charges the current import with all changes since the last call."""
    for number in probes.find_changed(_values, _copies, _versions):
        holder = _holders[number]
        if isinstance(holder.value, dict):
            for cell in holder.changed_cells():
                _take_cell(holder, *cell)
        else:
            _take_sequence(holder)
        holder.accept()


def take_reads(words: "set[str]", used: "set[str]", namespaces: "Iterable[object]") -> None:
    """For the current import, as it ends. Its code has run with `namespaces` as globals.

    `used` are the words without those that it has only imported.
    """
    record = journal.current()
    read = _always_read.union(filter(None, map(_by_id.get, map(id, namespaces))))
    for package in record.packages:
        index = _index.get(package, {})
        for word in index.keys() & used:
            read.update(index[word])
    read.update([member for holder in read for name in holder.members.keys() & used
                 for member in holder.members[name]])

    for holder in read:
        holder.readers.append(record)
        for key in holder.writers and holder.writers.keys() & words | holder.writers.keys() & {None}:
            writer, weight = holder.writers[key]
            journal.add_look(f"reads {holder.name_of(key)}, which {writer.name or 'the program'} changes",
                             journal.never, is_weak=weight == WEAK, writer=writer)


def settle() -> None:
    """Keeps what some load has read or changed. The records have their bits."""
    kept = [holder for holder in _holders if holder.readers or holder.writers or holder.is_module]
    kept.sort(key=lambda holder: holder.record.bit)
    tables: "Any" = _holders, _values, _copies, _versions, _by_id, _index, _visited, _always_read
    for table in tables:
        table.clear()
    for holder in kept:
        _list(holder).accept()
        holder.mask = journal.mask_of(holder.readers)
    probes.find_changed(_values, _copies, _versions)

    _tables[:] = (journal.Table([holder.readers for holder in kept]),
                  journal.Table([[holder.record] for holder in kept]))
    _reachable[:] = [0]
    reveal(journal.mask_of(record for record in journal.records if record.is_startup))


def reveal(batch: int) -> None:
    """From now on the program can change what these records hold."""
    _reachable[0] |= int.from_bytes(_tables[1].find(batch), "little")


def find_outdated(batch: int, flexible: int) -> "Iterator[tuple[Record, str]]":
    """Yields the records of the batch that have read what has changed. Weak signs count for `flexible`."""
    read = _tables[0].find(batch)
    chosen = (int.from_bytes(read, "little") & _reachable[0]).to_bytes(len(read), "little")
    for number in probes.find_changed(_values, _copies, _versions, chosen):
        holder = _holders[number]
        cells = holder.changed_cells() if isinstance(holder.value, dict) else [(None, MISSING, None)]
        for key, old, new in cells:
            # The program has filled in what a load would have.
            if old is None and type(key) is str and _is_same_constant(holder.written.get(key), new):
                continue
            weight = holder.weigh(key, old, new)
            for record in journal.records_in(holder.mask & (0, flexible, batch)[weight]):
                if record.mentions(key):
                    yield record, f"reads {holder.name_of(key)}, which has changed"
                elif holder.owner is None and not holder.is_standard and record.bit & flexible:
                    yield record, f"reads {holder.label}, which has changed"
