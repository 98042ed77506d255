"""Gives each fork the random state and the identity that a new process would have.

A generator that the preload seeded itself is left as it is, since a direct run would repeat it too. Seeding a
module's own generator is an effect of the import that does it.
"""
import gc
import os

from . import fork_aware, journal, stand_ins

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

_seeded: "set[int]" = set()  # ids of the random.Random objects that were last given a seed
_drawn: "set[int]" = set()  # what numpy took from the system
_renewals: "list[Callable[[], object]]" = []
# By module, for its own generator: the last state, and the import that has made that predictable.
_states: "dict[str, object]" = {}
_seeders: "dict[str, journal.Record]" = {}
# The states that the launch began with, of the generators that a load has drawn from.
_fresh: "dict[str, object]" = {}


def _noting_seed(seed: "Any") -> "Any":
    def noting_seed(self: object, a: object = None, version: int = 2) -> None:
        (_seeded.discard if a is None else _seeded.add)(id(self))
        if a is not None and self is getattr(journal.loaded("random"), "_inst", None):
            _seeders["random"] = journal.current()
        seed(self, a, version)

    return noting_seed


def _noting_draw(draw: "Any") -> "Any":
    def noting_draw(bits: int) -> int:
        number: int = draw(bits)
        _drawn.add(number)
        return number

    return noting_draw


def install() -> None:
    random = journal.loaded("random")
    if hasattr(random, "_inst"):
        stand_ins.install(random.Random, "seed", _noting_seed)
        stand_ins.install(random, "seed", lambda original: random._inst.seed)
        _states.setdefault("random", random._inst.getstate())
    stand_ins.install(journal.loaded("numpy.random.bit_generator"), "randbits", _noting_draw)


def has_seed(generator: object) -> bool:
    return id(generator) in _seeded


def _mark(name: str) -> object:
    if name == "random":
        return journal.modules["random"]._inst.getstate()
    return bytes(journal.modules["numpy.random.mtrand"]._rand.get_state()[1])


def _is_untouched(name: str) -> bool:
    """Otherwise the program may have seeded the generator, and expects the same numbers each time."""
    return _mark(name) == _fresh.get(name)


def _take_state(name: str, mark: object, restore: "Callable[[], object]", is_seeded: bool) -> None:
    if _states.setdefault(name, mark) == mark:
        return
    _states[name] = mark
    if not is_seeded:
        _fresh[name] = None
        journal.add_look("draws random numbers", _is_untouched, name, is_weak=True)
        # moments.py sees the draws from Python's own generators.
        if name == "numpy" and not fork_aware.may_keep_moment(journal.current().name):
            journal.add_look("draws random numbers", journal.never, is_weak=True)
    else:
        journal.add_look("draws random numbers", journal.never, is_weak=True, writer=_seeders.get(name))
        _seeders[name] = journal.current()
        journal.add_effect(restore)


def take_changes(words: "set[str]") -> None:
    if "random" in _states:
        generator = journal.loaded("random")._inst
        state = generator.getstate()
        _take_state("random", state, lambda: generator.setstate(state), has_seed(generator))

    shared: "Any" = getattr(journal.loaded("numpy.random.mtrand"), "_rand", None)
    # The first state is taken as soon as there is one, since numpy 2 loads it only when it is used.
    if shared and ("numpy" not in _states or
                   "random" in words and not journal.current().name.startswith("numpy.")):
        whole = shared.get_state(legacy=False)
        is_seeded = shared._bit_generator._seed_seq is None
        if is_seeded and "seed" in words:
            _seeders["numpy"], _states["numpy"] = journal.current(), None
        _take_state("numpy", (whole["state"].get("pos"), whole["has_gauss"]), lambda: shared.set_state(whole),
                    is_seeded)


def _renew_numpy(generator: "Any") -> None:
    generator.__init__()
    _drawn.add(generator._seed_seq.entropy)


def _renew_twister(generator: "Any") -> None:
    """For numpy's global generator, which nothing is spawned from. It touches far fewer pages."""
    key = memoryview(os.urandom(624 * 4)).cast("I")
    generator.state = {"bit_generator": "MT19937", "state": {"key": key, "pos": 624}}


def settle() -> None:
    _renewals.clear()
    _states.clear()

    objects = gc.get_objects()
    random: "Any" = journal.modules.get("random")
    for item in objects if hasattr(random, "_inst") else ():
        # The module reseeds its own after every fork.
        if (issubclass(type(item), random.Random) and not issubclass(type(item), random.SystemRandom) and
                id(item) not in _seeded and item is not random._inst):
            _renewals.append(item.seed)

    if "numpy.random.mtrand" in journal.modules:
        kind = journal.modules["numpy.random.bit_generator"].BitGenerator
        shared = journal.modules["numpy.random.mtrand"]._rand._bit_generator
        for item in objects:
            entropy = getattr(item._seed_seq, "entropy", None) if issubclass(type(item), kind) else None
            if item is shared and type(item).__name__ == "MT19937":
                _renewals.append(_renew_twister.__get__(item))
            elif isinstance(entropy, int) and entropy in _drawn:
                _renewals.append(_renew_numpy.__get__(item))

    # What is bound and cached on first use is then shared.
    renew()


def renew() -> None:
    for renewal in _renewals:
        renewal()
    _fresh.update({name: _mark(name) for name in _fresh})

    threading = journal.modules.get("threading")
    if threading:
        threading.main_thread()._set_native_id()
    process = journal.modules.get("multiprocessing.process")
    if process:
        process.current_process().authkey = os.urandom(32)
