"""The lines of fork-aware.map that only the runtime can apply."""
import os

_moments: "list[str]" = []


def take(entries: bytes) -> None:
    """Each line is "WHAT NAME"."""
    lines = os.fsdecode(entries).split("\n")
    _moments[:] = [line.partition(" ")[2] + "." for line in lines if line.startswith("moment ")]


def may_keep_moment(module: object) -> bool:
    """Whether all forks may share what this module takes from the clock or draws at random."""
    return f"{module}.".startswith(tuple(_moments))
