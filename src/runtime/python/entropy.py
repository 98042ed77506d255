"""Seeds the generators of random numbers again in each fork.

A generator that the preload seeded itself is left as it is, since a direct run would repeat it too. Seeding a
module's own generator is an effect of the import that does it.

The zygote applies these recipes once with values that its twins get too. So a generator that is missing here,
or that a recipe renews only in part, is found when they are compared, and is never shared.
"""
import gc
import os

from . import journal, probes, stand_ins

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any, Callable

    Renewals = list[Callable[[], object]]

# The state of a random.Random begins with its position, which is this until the first draw.
_UNUSED = (624).to_bytes(4, "little")

_seeded: "set[int]" = set()  # ids of the random.Random objects that were last given a seed
_drawn: "list[int]" = []  # what numpy took from the system in this load
# The same for torch. The size of a number varies, and so would the place of whatever is made while it lives.
_torch_seed = bytearray(8)
_renewals: "Renewals" = []
_numpy_generators: "list[Any]" = []
# By module, for its own generator: the last state, and the import that has made that predictable.
_states: "dict[str, object]" = {}
_seeders: "dict[str, journal.Record]" = {}
# The states that the launch began with, of the generators that a load has drawn from.
_fresh: "dict[str, object]" = {}


def _state_of(generator: "Any") -> bytes:
    """getstate() makes integers of various sizes, and would leave each twin with other free blocks."""
    base = next(kind for kind in type(generator).__mro__ if kind.__module__ == "_random")
    return probes.bytes_of(generator, base.__basicsize__)


def _noting_seed(seed: "Any") -> "Any":
    def noting_seed(self: object, a: object = None, version: int = 2) -> None:
        (_seeded.discard if a is None else _seeded.add)(id(self))
        if a is not None and self is getattr(journal.loaded("random"), "_inst", None):
            _seeders["random"] = journal.current()
        seed(self, a, version)

    return noting_seed


def _noting_draw(draw: "Any") -> "Any":
    def noting_draw(bits: int) -> int:
        # A shorter word would take another size of object, and all that follows could move.
        _drawn.append(draw(bits) | sum(1 << top for top in range(31, bits, 32)))
        return _drawn[-1]

    return noting_draw


def _with_same_names(probe: "Any") -> "Any":
    """tempfile tries each folder with a file that it removes again. Nothing of its name lasts."""
    def get_default_tempdir(*arguments: object) -> object:
        def call() -> object:
            return probe(*arguments)

        return probes.share(call, False)

    return get_default_tempdir


def install() -> None:
    random = journal.loaded("random")
    if hasattr(random, "_inst"):
        stand_ins.install(random.Random, "seed", _noting_seed)
        stand_ins.install(random, "seed", lambda original: random._inst.seed)
        _states.setdefault("random", _state_of(random._inst))
    stand_ins.install(journal.loaded("numpy.random.bit_generator"), "randbits", _noting_draw)
    stand_ins.install(journal.loaded("tempfile"), "_get_default_tempdir", _with_same_names)


def _mark(name: str) -> object:
    if name == "random":
        return _state_of(journal.modules["random"]._inst)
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
        probes.note_draw()
        journal.add_look("draws random numbers", _is_untouched, name, is_weak=True)
    else:
        journal.add_look("draws random numbers", journal.never, is_weak=True, writer=_seeders.get(name))
        _seeders[name] = journal.current()
        journal.add_effect(restore)


def _wipe_numpy_cache() -> None:
    """numpy keeps a few freed blocks of each small size, and so what is left of a seeding."""
    zeros = vars(journal.modules.get("numpy") or journal.loaded("numpy"))["zeros"]
    for size in range(4, 132, 4):
        _ = [zeros(size, "u1") for _ in range(8)]


def _torch_generator() -> "Any":
    return (probes.namespace(journal.loaded("torch._C")) or {}).get("default_generator")


def _keep_torch_seed(seed: int) -> None:
    _torch_seed[:] = seed.to_bytes(8, "little")


def take_changes(words: "set[str]") -> None:
    if "random" in _states:
        generator = journal.loaded("random")._inst
        state = generator.getstate() if id(generator) in _seeded else None
        _take_state("random", _state_of(generator), lambda: generator.setstate(state), state is not None)

    shared: "Any" = getattr(journal.loaded("numpy.random.mtrand"), "_rand", None)
    # The first state is taken as soon as there is one, since numpy 2 loads it only when it is used.
    if shared and ("numpy" not in _states or
                   "random" in words and not journal.current().name.startswith("numpy.")):
        if "numpy" not in _states:
            _wipe_numpy_cache()
        whole = shared.get_state(legacy=False)
        is_seeded = shared._bit_generator._seed_seq is None
        if is_seeded and "seed" in words:
            _seeders["numpy"], _states["numpy"] = journal.current(), None
        _take_state("numpy", (whole["state"].get("pos"), whole["has_gauss"]), lambda: shared.set_state(whole),
                    is_seeded)

    if _torch_generator() and not any(_torch_seed):
        _keep_torch_seed(_torch_generator().initial_seed())


def reseed_shared() -> None:
    """For a module that fork-aware.map lists: what it draws from these is to be the same in each twin."""
    if "random" in _states and id(journal.loaded("random")._inst) not in _seeded:
        journal.loaded("random")._inst.seed()
        _states["random"] = _state_of(journal.loaded("random")._inst)
    shared: "Any" = getattr(journal.loaded("numpy.random.mtrand"), "_rand", None)
    if shared and shared._bit_generator._seed_seq is not None:
        shared._bit_generator.__init__()
        _wipe_numpy_cache()


def _member(module: str, name: str) -> "Any":
    return (probes.namespace(journal.modules.get(module)) or {}).get(name)


def _find_standard(objects: "list[Any]") -> "Renewals":
    kind, system, own = (_member("random", name) for name in ("Random", "SystemRandom", "_inst"))
    generators = [item for item in objects
                  if own and issubclass(type(item), kind) and not issubclass(type(item), system)]
    if any(id(item) not in _seeded and not _state_of(item).startswith(_UNUSED) for item in generators):
        probes.note_draw()
    # A seeding of the module's own is repeated when the program imports whoever did that.
    return [item.seed for item in generators if id(item) not in _seeded or item is own]


def _find_numpy(objects: "list[Any]") -> "Renewals":
    kind, own = _member("numpy.random.bit_generator", "BitGenerator"), _member("numpy.random.mtrand", "_rand")
    _numpy_generators[:] = [
        item for item in objects if own and issubclass(type(item), kind) and (
            item is own._bit_generator or any(item is each for each in _numpy_generators) or
            any(getattr(item._seed_seq, "entropy", None) is number for number in _drawn))]
    _drawn.clear()
    return [item.__init__ for item in _numpy_generators]


def _find_torch(objects: "list[Any]") -> "Renewals":
    generator = _member("torch._C", "default_generator")
    if not generator or generator.initial_seed().to_bytes(8, "little") != _torch_seed:
        return []
    return [lambda: _keep_torch_seed(generator.seed())]


def _find_authentication_key(objects: "list[Any]") -> "Renewals":
    current = _member("multiprocessing.process", "current_process")
    return [lambda: setattr(current(), "authkey", os.urandom(32))] if current else []


def _find_sympy(objects: "list[Any]") -> "Renewals":
    dummy = _member("sympy.core.symbol", "Dummy")
    if not hasattr(dummy, "_base_dummy_index"):
        return []
    return [lambda: setattr(dummy, "_base_dummy_index", dummy._prng.randint(10**6, 9 * 10**6))]


# Each returns what a fork is to call, in this order.
_RECIPES = (_find_standard, _find_numpy, _find_torch, _find_authentication_key, _find_sympy)


def _measure_cpu_times() -> None:
    """psutil.cpu_percent() counts from the import."""
    members = probes.namespace(journal.loaded("psutil")) or {}
    for name, per_cpu in (("_last_cpu_times", False), ("_last_per_cpu_times", True)):
        if members.get(name):
            times = members["cpu_times"](percpu=per_cpu)
            # Later versions have them for each thread.
            times = dict.fromkeys(members[name], times) if type(members[name]) is dict else times
            members[name], members[name + "_2"] = times, times.copy() if type(times) is dict else times


def end_load() -> None:
    """While the modules are still in sys.modules."""
    if "psutil" in journal.owners and journal.loaded("psutil"):
        probes.share(_measure_cpu_times, False)
        journal.add_effect(_measure_cpu_times, record=journal.owners["psutil"])


def settle() -> None:
    _states.clear()
    objects = gc.get_objects()
    _renewals[:] = [renewal for find in _RECIPES for renewal in find(objects)]
    del objects
    probes.share(renew, True)
    if _numpy_generators:
        _wipe_numpy_cache()


def renew() -> None:
    for renewal in _renewals:
        renewal()
    _fresh.update({name: _mark(name) for name in _fresh})
