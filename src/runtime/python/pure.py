"""Results that depend on nothing but their input: compiled regular expressions, and modules' code.

They are worth having for the modules that each launch must run itself. Cache= names a file that lists them:

    zygote-cache 1
    code PATH                       a module's source
    regex FLAGS str|bytes PATTERN   PATH and PATTERN have backslash escapes

A result is used only for the very same input or file, so the file can be out of date but not wrong.
"""
import _codecs
import os
import sys

from . import holders, journal, probes, settings

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

HEADER = b"zygote-cache 1"
# re.LOCALE and re.DEBUG
_IMPURE_FLAGS = 4 | 128

_external: "Any" = sys.modules["_frozen_importlib_external"]
_Loader = _external.SourceFileLoader
_stat = os.stat
_codes: "dict[str, tuple[object, Any]]" = {}
_patterns: "dict[tuple[type, Any, int], Any]" = {}


def _regex_compiler() -> "Any":
    return journal.loaded("re._compiler") or journal.loaded("sre_compile")


def _escape(data: bytes) -> str:
    return _codecs.escape_encode(data)[0].decode()


def describe_code(path: str) -> str:
    return f"code {_escape(os.fsencode(path))}"


def describe_regex(pattern: object, flags: int) -> "str | None":
    if flags & _IMPURE_FLAGS or type(pattern) not in (str, bytes):
        return None
    data: "Any" = pattern.encode("utf-8", "surrogatepass") if isinstance(pattern, str) else pattern
    # The closing quote keeps blanks at the end.
    return f"regex {flags:d} {type(pattern).__name__} '{_escape(data)}'"


def _loading_parts() -> "tuple[object, ...]":
    return _Loader.source_to_code, _Loader.get_data, _Loader.path_stats, _external._compile_bytecode


def _version_of(path: str) -> object:
    try:
        status = _stat(path)
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _find_code(loader: "Any", fullname: object = None) -> "Any":
    if type(loader) is not _Loader or fullname != loader.name or _loading_parts() != _first_parts:
        return None
    version, code = _codes.get(loader.path, (None, None))
    return code if code and version == _version_of(loader.path) else None


def precede_get_code(before: "Any") -> None:
    holders.assign(holders.members_of(_Loader), "get_code",
                   probes.as_method(probes.around(_external.SourceLoader.get_code, before, None)))


def _find_pattern(pattern: object, flags: int = 0) -> "Any":
    return _patterns.get((type(pattern), pattern, flags)) if type(pattern) in (str, bytes) else None


def _add_code(path: str) -> None:
    version, n_warnings = _version_of(path), settings.spy.n_warnings
    try:
        code = _Loader("-", path).get_code("-")
    except Exception:
        return
    if settings.spy.n_warnings == n_warnings:
        _codes[path] = version, code


def _add_pattern(flags: int, kind: bytes, data: bytes) -> None:
    pattern = data.decode("utf-8", "surrogatepass") if kind == b"str" else data
    n_warnings = settings.spy.n_warnings
    try:
        compiled = _regex_compiler().compile(pattern, flags)
    except Exception:
        return
    if settings.spy.n_warnings == n_warnings and not flags & _IMPURE_FLAGS:
        _patterns[type(pattern), pattern, flags] = compiled


def _add(line: bytes) -> None:
    kind, _, rest = line.partition(b" ")
    if kind == b"code":
        _add_code(os.fsdecode(_codecs.escape_decode(rest)[0]))
    elif kind == b"regex":
        flags, text_kind, quoted = rest.split(b" ", 2)
        _add_pattern(int(flags), text_kind, _codecs.escape_decode(quoted[1:-1])[0])  # type: ignore[arg-type]
    elif line:
        raise ValueError


def read(path: bytes) -> "str | None":
    """Returns what is wrong with the file."""
    name = os.fsdecode(path)
    try:
        with open(path, "rb") as file:
            header, *lines = file.read().splitlines() or [b""]
    except OSError as error:
        return f"cannot read {name} (Cache=): {error.strerror}"
    if header != HEADER:
        return f"{name} (Cache=) does not begin with \"{HEADER.decode()}\"; learn the command again"

    # No import may come between the lines, since it would end the spying.
    __import__("warnings")
    if any(line.startswith(b"regex ") for line in lines):
        __import__("re")
    # The spy sees each warning, and the filter behind it keeps that from being shown.
    filters = settings.filters()
    filters.insert(0, ("ignore", None, Warning, None, 0))
    settings.set_spying(True)
    wrote_no_bytecode, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        for number, line in enumerate(lines, 2):
            try:
                _add(line)
            except ValueError:
                return f"{name}:{number}: the line is damaged; learn the command again"
    finally:
        sys.dont_write_bytecode = wrote_no_bytecode
        settings.set_spying(False)
        del filters[0]
    return None


def install() -> None:
    """Must be called before the modules are hidden."""
    if _codes:
        precede_get_code(_find_code)
    if _patterns:
        precede_compile(_find_pattern)


def precede_compile(before: "Any") -> None:
    members = probes.namespace(_regex_compiler())
    if members and type(members.get("compile", len)) is not type(len):
        holders.assign(members, "compile", probes.around(members["compile"], before, None))


_first_parts = _loading_parts()
