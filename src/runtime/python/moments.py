"""What a load takes from the moment in which it runs: the time, random numbers and its thread's id.

A new import would get other values, so each launch imports such a module again. One that only wants the date
is served for as long as that stays the same.
"""
import time

from . import entropy, fork_aware, journal, probes, stand_ins

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

_CLOCK, _CHANCE = "looks at the clock", "draws random numbers"
# The module, the member of it that has the functions, their names, and what a call means.
_SOURCES = (
    ("time", "", "time time_ns monotonic monotonic_ns perf_counter perf_counter_ns", _CLOCK),
    ("time", "", "process_time process_time_ns thread_time thread_time_ns", _CLOCK),
    ("time", "", "clock_gettime clock_gettime_ns localtime gmtime ctime asctime strftime", _CLOCK),
    ("_datetime", "datetime", "now utcnow today", _CLOCK),
    ("_uuid", "", "generate_time_safe", _CLOCK),
    ("posix", "", "times", _CLOCK),
    ("posix", "", "urandom getrandom", _CHANCE),
    ("random", "_inst", "random getrandbits", _CHANCE),
    ("_ssl", "", "RAND_bytes", _CHANCE),
    ("_thread", "", "get_native_id", "looks at its thread's id"),
)
MODULES = frozenset(source[0] for source in _SOURCES)
_MEANINGS = {name: text for _, _, names, text in _SOURCES for name in names.split()}
# With more arguments, these are given the time.
_ARGUMENTS_MAX = {"localtime": 0, "gmtime": 0, "ctime": 0, "asctime": 0, "strftime": 1}
# These hand the value to their caller. The rest of the standard library has it for timeouts, or is renewed.
_HELPERS = ("random", "secrets", "uuid", "email.utils")
# How many of year, month and day an attribute depends on.
_N_FIELDS = {"year": 1, "tm_year": 1, "month": 2, "tm_mon": 2, "day": 3, "tm_mday": 3, "tm_yday": 3,
             "tm_wday": 3}


def _instructions(code: "Any", start: int) -> "list[tuple[int, int]]":
    """The first few from that offset on, without the interpreter's caches."""
    data = code.co_code[start:start + 32]
    return [pair for pair in zip(data[::2], data[1::2]) if pair[0] != 0]


# Its number, and the factor by which its argument counts names, differ between versions.
_LOAD_ATTR, _NAME_FACTOR = _instructions(compile("a.b", "", "eval"), 0)[-2]


def _calendar(n_fields: int) -> object:
    return time.localtime()[:n_fields], time.gmtime()[:n_fields]


def _count_arguments(frame: "Any") -> int:
    """The instruction that calls has their number."""
    count: int = frame.f_code.co_code[frame.f_lasti + 1]
    return count


def _is_given_time(name: str, frame: "Any") -> bool:
    """None stands for the present, and a function's parameter may have that value."""
    code = frame.f_code
    parameters = code.co_varnames[:code.co_argcount + code.co_kwonlyargcount]
    if _count_arguments(frame) <= _ARGUMENTS_MAX.get(name, 255):
        return False
    return name in ("asctime", "strftime") or all(frame.f_locals.get(each, 0) is not None
                                                  for each in parameters)


def _count_fields(function: "Any", frame: "Any") -> int:
    """0 unless the code keeps no more than a part of the date, in the local zone or in UTC."""
    if function.__name__ == "today" and not hasattr(function.__self__, "hour"):
        return 3
    instruction, argument = _instructions(frame.f_code, frame.f_lasti)[1]
    if instruction != _LOAD_ATTR or function.__name__ == "now" and _count_arguments(frame) > 0:
        return 0
    return _N_FIELDS.get(frame.f_code.co_names[argument // _NAME_FACTOR], 0)


def _on_call(function: "Any") -> None:
    frame = user = stand_ins.caller()
    while user.f_back and user.f_globals.get("__name__") in _HELPERS:
        user = user.f_back
    file, name = user.f_code.co_filename, function.__name__
    if not stand_ins.is_watching() or file.startswith("<zygote ") or journal.is_standard_file(file):
        return
    if (entropy.has_seed(function.__self__) or _is_given_time(name, frame) or
            fork_aware.may_keep_moment(user.f_globals.get("__name__"))):
        return

    n_fields = _count_fields(function, frame)
    if n_fields:
        journal.add_look("looks at the date", journal.gives, _calendar,
                         stand_ins.unobserved(_calendar, n_fields), n_fields, is_weak=True)
    else:
        journal.add_look(_MEANINGS[name], journal.never, is_weak=True)


def install() -> None:
    for module, member, names, _ in _SOURCES:
        owner = getattr(journal.loaded(module), member, None) if member else journal.loaded(module)
        for name in names.split():
            probes.watch_function(getattr(owner, name, None), _on_call)
