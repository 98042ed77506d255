"""What a load does with the logging module.

A logger must not exist before its module is imported, or logging.config would disable it. Its level and
handlers are set at the import, after those that the program has set. And a message that was dropped during
the load may be one that the program wants.
"""
from . import journal, stand_ins

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_hidden: "set[str]" = set()


def _is_quiet(root: "Any", name: str, level: int, own_level: int) -> bool:
    """`own_level` is that of the nearest logger below the root that has one."""
    known = root.manager.loggerDict
    while name and not own_level:
        own_level, name = getattr(known.get(name), "level", 0), name.rpartition(".")[0]
    return level < (own_level or root.level) or level <= root.manager.disable


def _has_handlers(root: "Any", n_handlers: int) -> bool:
    return len(root.handlers) == n_handlers


def _look_at_root(root: "Any") -> None:
    journal.add_look("depends on the root logger's handlers", _has_handlers, root, len(root.handlers),
                     writer=_root_writer[-1] if _root_writer else None)


_root_writer: "list[journal.Record]" = []


def fails_at_present(look: "journal.Look") -> bool:
    return look.test is _has_handlers and look.writer is None and look.arguments[1] > 0


def _noting_is_enabled(is_enabled: "Any") -> "Any":
    def isEnabledFor(self: "Any", level: int) -> bool:
        enabled: bool = is_enabled(self, level)
        if not stand_ins.is_watching():
            return enabled

        setter = self
        while setter.parent and not setter.level:
            setter = setter.parent
        if enabled:
            _look_at_root(self.root)
        else:
            journal.add_look(f"logs to {self.name}", _is_quiet, self.root, self.name, level,
                             setter.level if setter.parent else 0)
        return enabled

    return isEnabledFor


def _noting_configure(configure: "Any") -> "Any":
    def basicConfig(**options: object) -> None:
        if stand_ins.is_watching():
            _look_at_root(configure.__globals__["root"])
        configure(**options)

    return basicConfig


def _noting_change(change: "Any") -> "Any":
    def changing(self: "Any", *arguments: object, **options: object) -> None:
        old = self.level, self.handlers[:]
        change(self, *arguments, **options)

        def undo() -> None:
            self.level, self.handlers[:] = old
            self.manager._clear_cache()

        if stand_ins.is_watching():
            journal.add_effect(lambda: change(self, *arguments, **options), undo)
            if self is self.root and self.handlers != old[1]:
                _root_writer.append(journal.current())

    return changing


def _hide(manager: "Any", logger: "Any") -> None:
    """Undoes the newest logger."""
    known = manager.loggerDict
    children = [each for each in known.values() if getattr(each, "parent", None) is logger]
    del known[logger.name]
    _hidden.add(logger.name)
    for name, each in list(known.items()) if "." in logger.name else ():
        if getattr(each, "loggerMap", {}).pop(logger, 0) is None and not each.loggerMap:
            del known[name]
    for child in children:
        manager._fixupParents(child)


def _reveal(manager: "Any", logger: "Any") -> None:
    if logger.name not in _hidden:
        return
    _hidden.remove(logger.name)
    known = manager.loggerDict.get(logger.name)
    if hasattr(known, "parent"):
        # The program has made its own. They become one.
        known.propagate = known.propagate and logger.propagate
        known.filters += logger.filters
        logger.__dict__ = vars(known)
        return
    manager.loggerDict[logger.name] = logger
    if known is not None:
        manager._fixupChildren(known, logger)
    manager._fixupParents(logger)


def _noting_get(get: "Any") -> "Any":
    def getLogger(self: "Any", name: str) -> "Any":
        is_new = isinstance(name, str) and not hasattr(self.loggerDict.get(name), "parent")
        logger = get(self, name)
        if stand_ins.is_watching():
            journal.add_effect(lambda: _reveal(self, logger), (lambda: _hide(self, logger)) if is_new
                               else None)
        return logger

    return getLogger


def install() -> None:
    logging = journal.loaded("logging")
    if not hasattr(logging, "NullHandler") or not journal.owners.get("logging", journal.PROGRAM).is_standard:
        return
    stand_ins.install(logging.Manager, "getLogger", _noting_get)
    stand_ins.install(logging.Logger, "isEnabledFor", _noting_is_enabled)
    stand_ins.install(logging, "basicConfig", _noting_configure)
    for name in ("setLevel", "addHandler", "removeHandler"):
        stand_ins.install(logging.Logger, name, _noting_change)
