"""Makes a forked interpreter what it would be had it been started for this launch.

It runs before the syscall filter is loaded, so it runs none of the program: it only says what to call.
"""
import os
import sys

from . import environment, holders, journal, preload, process, searches

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    # A function, or None for runpy's, and its arguments. With a third item, the function returns a code
    # object to run in __main__.
    EntryPoint = tuple[Any, ...]

SCRIPT, MODULE, CODE = range(3)
_REGISTERS_SOURCE = sys.version_info >= (3, 13)

_io: "Any" = __import__("_io")
_signal: "Any" = __import__("_signal")
_external: "Any" = sys.modules["_frozen_importlib_external"]
_site: "Any" = sys.modules.get("site")
_first_home = os.environb.get(b"HOME")


def take_home() -> "str | None":
    """Callers with different homes can share a zygote, as long as none has packages there."""
    if _site and environment.at_launch.get(b"HOME") != _first_home:
        _site.USER_BASE = _site.USER_SITE = None
        folder = _site.getusersitepackages()
        for name in ("USER_BASE", "USER_SITE"):
            holders.assign(vars(_site), name, getattr(_site, name))
        if _site.ENABLE_USER_SITE and folder not in sys.path and os.path.isdir(folder):
            return f"the zygote was started without the packages in {folder}"
    return None


def _take_stream(fd: int, name: str) -> None:
    """Initializes the same objects again, because preloaded modules hold on to them."""
    text = getattr(sys, f"__{name}__")
    buffer = text.buffer
    try:
        # This one must be new: it remembers for good whether it can seek.
        raw = _io.FileIO(fd, "wb" if fd else "rb", False)
    except IsADirectoryError:
        raise
    except OSError:
        setattr(sys, name, None)
        setattr(sys, f"__{name}__", None)
        return

    raw.name = f"<{name}>"
    if isinstance(buffer, _io.FileIO):
        buffer = raw
    else:
        buffer.__init__(raw, raw._blksize)
    by_line = not text.write_through and (fd == 2 or raw.isatty())
    text.__init__(buffer, text.encoding, text.errors, "\n", by_line, text.write_through)


def _take_process(ignored_signals: int) -> None:
    for fd, name in enumerate(("stdin", "stdout", "stderr")):
        _take_stream(fd, name)

    while ignored_signals:
        number = ignored_signals.bit_length()
        ignored_signals ^= 1 << (number - 1)
        if number not in (_signal.SIGKILL, _signal.SIGSTOP, 32, 33):
            _signal.signal(number, _signal.SIG_IGN)

    if "multiprocessing.process" in journal.modules:
        holders.assign(vars(journal.modules["multiprocessing.process"]), "ORIGINAL_DIR", os.getcwd())


def _rigid_looks() -> "list[journal.Look]":
    return preload.caches[0].rigid_looks if preload.caches else []


def check_directory() -> "str | None":
    """Returns why this launch needs a zygote that was loaded in its own working directory, if it does."""
    for look in _rigid_looks():
        if process.is_about_missing_file(look) and not look.test(*look.arguments):
            return f"{next(iter(look.records)).name} {look.text}, which is there"
    return None


def _find_obstacle() -> "str | None":
    """For modules that cannot be imported again, exec is better than a complaint at their import."""
    for look in _rigid_looks():
        if process.is_about_arguments(look) and not look.test(*look.arguments):
            return f"{next(iter(look.records)).name} {look.text}"

    for cache in preload.caches:
        cache.is_explaining = environment.at_launch.get(b"ZYGOTE_EXPLAIN_IMPORTS") == b"1"
        name = searches.find_shadowed(cache.beneath_rigid)
        if name:
            return (f"a file in {sys.path[0] or '.'} shadows the module {name} that the preload asked for; "
                    "rename it, or leave that module out of Preload=")
    return None


def _take_search_path(folder: "str | None") -> "str | None":
    if folder is not None:
        sys.path.insert(0, folder)
    return _find_obstacle()


def _cannot_open(path: str, error: OSError) -> None:
    program = getattr(sys, "orig_argv", [sys.executable])[0]
    print(f"{program}: can't open file {path!r}: [Errno {error.errno}] {error.strerror}", file=sys.stderr)
    raise SystemExit(2)


def _script_entry(path: str) -> "EntryPoint | str":
    try:
        if not os.path.isfile(path) and os.stat(path):
            return f"{path} is not a regular file"
        with open(path, "rb", buffering=0) as file:
            source = file.readall()
    except OSError as error:
        return _cannot_open, (path, error)

    # The interpreter reads a file in another way than a string, and words these errors differently.
    if path.endswith(".pyc") or b"\0" in source:
        return f"{path} is not Python source"
    if not source.isascii() and b"coding" not in b"".join(source.split(b"\n", 2)[:2]):
        try:
            source.decode()
        except UnicodeDecodeError:
            return f"{path} is not UTF-8, and declares no encoding"

    members = vars(sys.modules["__main__"])
    members.update(__file__=path, __loader__=_external.SourceFileLoader("__main__", path))
    if sys.version_info < (3, 15):
        members["__cached__"] = None
    return compile, (source, path, "exec", 0, True), True


def _is_importable(path: str) -> bool:
    """A folder or a zip file, whose __main__ module is the program."""
    for hook in sys.path_hooks:
        try:
            sys.path_importer_cache[path] = hook(path)
            return True
        except ImportError:
            pass
    sys.path_importer_cache[path] = None
    return False


def register_source(code: object, source: str) -> None:
    """Lets tracebacks, warnings and inspect quote the code after -c, where the interpreter would."""
    if _REGISTERS_SOURCE:
        key = code if sys.version_info >= (3, 13, 3) else "<string>"
        __import__("linecache")._register_code(key, source, "<string>")


def take_program(command: "list[bytes]", entry: int, raw_operand: bytes, operand_index: int,
                 ignored_signals: int) -> "EntryPoint | str":
    """Returns the entry point, or the reason why a fork will not do."""
    words = [os.fsdecode(word) for word in command]
    operand = os.fsdecode(raw_operand)
    sys.argv[:] = [(operand, "-m", "-c")[entry], *words[operand_index + 1:]]
    if hasattr(sys, "orig_argv"):
        sys.orig_argv[:] = words
    if words[0].startswith("../"):
        if sys.version_info >= (3, 14) and sys.prefix != sys.base_prefix:
            return f"{words[0]} begins with \"..\", which this Python keeps in sys.prefix"
        sys.executable = os.path.join(os.getcwd(), os.path.normpath(words[0]))
    _take_process(ignored_signals)

    safe_path = getattr(sys.flags, "safe_path", sys.flags.isolated)
    if entry == CODE:
        if not operand.isascii() and any("\ud800" <= character <= "\udfff" for character in operand):
            return "the code after -c is not valid in the locale's encoding"
        if sys.version_info >= (3, 14) and operand.lstrip("\n")[:1].isspace():
            return "the code after -c is indented"
        if _REGISTERS_SOURCE and not safe_path and _external.PathFinder.find_spec("linecache", [""]):
            return "a file in the working directory shadows the module linecache, which the interpreter needs"
        obstacle = _take_search_path(None if safe_path else "")
        return obstacle or (compile, (operand + "\n", "<string>", "exec", 0, True), True)

    if entry == MODULE:
        return _take_search_path(None if safe_path else os.getcwd()) or (None, (operand, True))

    name = "" if operand in ("", ".") and sys.version_info >= (3, 11) else "/" + operand
    path = operand if operand.startswith("/") else os.getcwd() + name
    if _is_importable(path):
        return _take_search_path(path) or (None, ("__main__", False))
    obstacle = _take_search_path(None if safe_path else os.path.dirname(os.path.realpath(path)))
    return obstacle or _script_entry(path)
