"""Keeps preloaded modules from the program until it imports them.

When the load is done, the modules leave sys.modules and their effects are undone. An import then brings back
a batch: the module, and all that it imported and the program has not. That happens only if all that their
loads looked at still holds. Otherwise the module is imported again, and its own imports are tested in turn.

An extension module cannot be loaded a second time, and neither can the modules that are in one circle of
imports with it. Those are called rigid. They are used as they are, and a line on stderr says so.
"""
import _imp
import os
import sys

from . import holders, journal, probes, process, searches, tracer

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Iterator

    from .journal import Look, Record


def _list_extensions() -> "list[Record]":
    """Includes modules without a file that an extension's package creates, as gi does from C libraries."""
    real = [record for record in journal.records if record.is_extension and not record.is_startup]
    packages = {record.package for record in real}
    return real + [record for record in journal.records if record.package in packages and
                   record.found and record.found[0] and not record.found[1]]


def _copy(value: "Any") -> "Any":
    if type(value) is tuple:
        return tuple([_copy(item) for item in value])
    return (value * 2)[:len(value)] if type(value) in (str, bytes) else value


def _copy_look(look: "Look") -> "Look":
    copy = journal.Look(look.test, _copy(look.arguments), look.text, look.is_weak, look.writer)
    copy.records, copy.mask = look.records, look.mask
    return copy


class Cache:
    """The preloaded modules. A set of records is an integer with one bit for each record."""

    def __init__(self) -> None:
        records = journal.records
        self.n_bytes = len(records) // 8 + 1
        self.startup = journal.mask_of(record for record in records if record.is_startup)
        self.revealed, self.outdated = self.startup, 0
        self.revealed_bytes = bytearray(self.to_bytes(self.revealed))
        self.is_explaining = self.has_complained = False

        self.rigid = self.beneath_rigid = 0
        for extension in _list_extensions():
            beneath = journal.records_in(extension.closure & ~self.rigid)
            self.rigid |= journal.mask_of(record for record in beneath if record.closure & extension.bit)
            self.beneath_rigid |= extension.closure
        self.flexible = (1 << len(records)) - 1 & ~self.beneath_rigid

        for look in journal.looks.values():
            look.mask = journal.mask_of(look.records) & (self.flexible if look.is_weak else -1)
        self.looks = tuple(look for look in journal.looks.values() if look.mask)
        self.look_table = journal.Table([journal.records_in(look.mask) for look in self.looks])
        self.effect_table = journal.Table([[effect.record] for effect in journal.effects])
        # Those that can be tested before the program starts.
        self.rigid_looks = [look for look in self.looks if look.mask & self.beneath_rigid and (
            process.is_about_missing_file(look) or process.is_about_arguments(look))]

        names = [name for name in journal.modules if getattr(journal.owners.get(name), "bit", 0)]
        names.sort(key=lambda name: journal.owners[name].bit)
        self.pairs = tuple(item for name in names for item in (name, journal.modules[name]))
        self.indexes = b"".join((journal.owners[name].bit.bit_length() - 1).to_bytes(4, sys.byteorder)
                                for name in names)
        self.by_name = {record.name: record for record in records
                        if journal.owners.get(record.name) is record and record.name in journal.modules}

    def pack(self) -> None:
        """Copies what each launch uses into fresh memory, where it lies side by side on few pages.

        The originals stay alive, or the program's objects would go into the holes that they leave.
        """
        self.originals = self.pairs, self.looks
        self.pairs = _copy(self.pairs)
        self.looks = tuple(map(_copy_look, self.looks))
        self.effects = tuple([(effect.redo, (*effect.arguments,), journal.mask_of(effect.outdates))
                              for effect in journal.effects])

    def to_bytes(self, mask: int) -> bytes:
        return mask.to_bytes(self.n_bytes, "little")

    def hide(self) -> None:
        for effect in reversed(journal.effects):
            if effect.undo:
                effect.undo()
        for name in self.pairs[::2]:
            if not journal.owners[name].is_startup:
                del sys.modules[name]

    def hide_classes(self) -> None:
        """A program may find its plugins through __subclasses__()."""
        self.classes: "dict[int, type]" = {}
        indexes = {}
        probes.hide_subclasses(holders.members_of(type), {}, self.revealed_bytes)
        waiting: "list[type]" = [object]
        while waiting:
            for kind in type.__subclasses__(waiting.pop()):
                if self.classes.setdefault(id(kind), kind) is kind and id(kind) not in indexes:
                    name = holders.members_of(kind).get("__module__")
                    owner = journal.owners.get(name) if type(name) is str else None
                    indexes[id(kind)] = (owner and owner.bit or 1).bit_length() - 1
                    waiting.append(kind)
        probes.hide_subclasses(holders.members_of(type), indexes, self.revealed_bytes)

    def reveal(self, batch: int) -> None:
        probes.install(self.pairs, self.indexes, self.to_bytes(batch))
        holders.reveal(batch)
        self.revealed |= batch
        self.revealed_bytes[:] = self.to_bytes(self.revealed)

        for redo, arguments, outdates in probes.select(self.effects, self.effect_table.find(batch)):
            redo(*arguments)
            if outdates:
                self.outdated |= outdates

    def holds(self, look: "Look", batch: int) -> bool:
        if look.writer and look.writer.bit & (batch | self.revealed if look.test is journal.never else batch):
            return True
        try:
            return look.test(*look.arguments)
        except Exception:
            return False

    def find_obstacles(self, top: "Record", batch: int) -> "Iterator[tuple[Record, str]]":
        monitoring = getattr(sys, "monitoring", None)
        if sys.gettrace() or sys.getprofile() or monitoring and any(map(monitoring.get_tool, range(6))):
            if not top.is_extension or batch != top.bit:
                yield top, "would be traced or profiled"

        name = probes.find_displaced(self.pairs, self.indexes, self.to_bytes(batch),
                                     self.to_bytes(top.closure & ~batch))
        if name:
            yield top, f"imports {name}, which is no longer the preloaded module"
        for record in journal.records_in(batch & self.outdated):
            yield record, "reads what another module has changed since"
        for look in probes.select(self.looks, self.look_table.find(batch)):
            if not self.holds(look, batch):
                record = journal.records_in(look.mask & batch)[0]
                yield record, f"{look.text}, and would now see something else"
        yield from holders.find_outdated(batch, batch & self.flexible)
        yield from searches.find_outdated(batch, top)

    def complain(self, top: "Record", subject: str, cause: str) -> None:
        if not self.has_complained:
            self.has_complained = True
            advice = "the next launch will be executed" if probes.report_misfit() else "use --mode=exec"
            _say(f"the preloaded {top.name} may differ from a new import, and cannot be loaded again: "
                 f"{subject} {cause}; {advice}")

    def tell(self, top: "Record", culprit: "Record", cause: str) -> None:
        subject = "it" if culprit is top else culprit.name
        if top.bit & self.rigid:
            self.complain(top, subject, cause)
            return
        if self.is_explaining:
            _say(f"{top.name} is imported again: {subject} {cause}")
        for look in top.library_looks:
            if not self.holds(look, top.closure & ~self.revealed):
                self.complain(top, "a library of it", f"{look.text}, and would now see something else")

    def serve(self, spec: "Any") -> "Any":
        """Called before the interpreter loads a module that it has found. None means that it should go on."""
        top = self.by_name.get(spec.name)
        if top is None or top.bit & self.revealed:
            return None
        if journal.describe_spec(spec) != top.found:
            if self.is_explaining:
                _say(f"{top.name} is imported again: it is now found elsewhere, or through an import hook")
            return None

        _imp.acquire_lock()
        try:
            obstacle = next(self.find_obstacles(top, top.closure & ~self.revealed), None)
            if obstacle:
                self.tell(top, *obstacle)
            if obstacle and not top.bit & self.rigid:
                return None
            # A finder that was asked may have imported some of it.
            self.reveal(top.closure & ~self.revealed)
        finally:
            _imp.release_lock()
        return sys.modules.get(spec.name)


def _say(text: str) -> None:
    text = "".join(character if character.isprintable() else "?" for character in text)
    try:
        os.write(2, f"zygote: {text}\n".encode())
    except OSError:
        pass


def _number_records() -> None:
    for index, record in enumerate(journal.records):
        record.bit = record.closure = 1 << index

    # Most of what a record needs has ended before it, so a few rounds are enough.
    has_grown = True
    while has_grown:
        has_grown = False
        for record in journal.records:
            closure = record.closure
            for need in record.needs:
                closure |= need.closure
            has_grown |= closure != record.closure
            record.closure = closure


def create() -> Cache:
    """Builds the cache from the journal, after the tracer has ended."""
    journal.modules.clear()
    journal.modules.update(sys.modules)
    del journal.modules["__main__"]
    _number_records()
    searches.settle()

    cache = Cache()
    cache.hide()
    holders.assign(vars(tracer.bootstrap), "_load_unlocked",
                   probes.around(tracer.load_module, cache.serve, None))
    return cache
