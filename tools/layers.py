"""Checks that calls and includes in src/ go one way.

The order is that in which the meson.build files name folders and C files, starting from src/meson.build. A
file may use only those named before it. Calls are read from the objects of a build, so a declaration that is
copied instead of included does not get past the check.

A header stands with the C file of its name. One without a C file stands with its folder: any file of that
folder may include it, and whatever it includes counts as included by that file.

Usage: layers.py BUILD_FOLDER
"""

import ctypes
import json
import os
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

SOURCE = Path("src")


def read_order(folder: Path, ranks: dict[Path, int]) -> None:
    """Ranks the folder itself, and then the files and folders that it names."""
    text = (folder / "meson.build").read_text()
    ranks[folder] = len(ranks)
    for name in re.findall(r"'([\w./-]+)'", re.sub(r"#.*", "", text)):
        path = folder / name
        if path in ranks or ".." in name:
            continue
        if name.endswith(".c") and path.exists():
            ranks[path] = len(ranks)
        elif (path / "meson.build").exists():
            read_order(path, ranks)


def included_by(file: Path) -> Iterator[Path]:
    for name in re.findall(r'^#include "(.+)"', file.read_text(), re.MULTILINE):
        if (SOURCE / name).exists():
            yield SOURCE / name


def includes(file: Path, seen: set[Path]) -> Iterator[tuple[Path, Path]]:
    """Yields each header that the file includes, with the C file or the folder that it stands with."""
    for header in included_by(file):
        if header in seen:
            continue
        seen.add(header)
        if header.with_suffix(".c").exists():
            yield header, header.with_suffix(".c")
        else:
            yield header, header.parent
            yield from includes(header, seen)


def symbols(build: Path) -> Iterator[tuple[Path, str, bool]]:
    """Yields each source file with each global symbol that it has, and whether it defines that."""
    libc = ctypes.CDLL(None)
    sources = {command["output"]: Path(os.path.relpath(build / command["file"]))
               for command in json.loads((build / "compile_commands.json").read_text())}
    objects = [name for name, source in sources.items() if SOURCE in source.parents]
    nm = subprocess.run(["nm", "--portability", "--extern-only", "--print-file-name", *objects],
                        cwd=build, text=True, stdout=subprocess.PIPE)
    if nm.returncode != 0:
        sys.exit(f"The build in {build} is not complete.")
    for line in nm.stdout.splitlines():
        name, symbol, kind, *_ = line.split()
        # Runtimes define some of libc's functions, and each 32-bit object has the compiler's own helpers.
        if not symbol.startswith("_") and not hasattr(libc, symbol):
            yield sources[name.rstrip(":")], symbol, kind not in "Uw"


def violations(build: Path) -> Iterator[str]:
    ranks: dict[Path, int] = {}
    read_order(SOURCE, ranks)
    files = sorted(SOURCE.rglob("*.c"))
    if unnamed := [file for file in files if file not in ranks]:
        yield from (f"{file}: its folder's meson.build does not name it" for file in unnamed)
        return

    for file in files:
        seen: set[Path] = set()
        own_header = file.with_suffix(".h")
        for part in (file, own_header) if own_header.exists() else (file,):
            for header, place in includes(part, seen):
                while place not in ranks:
                    place = place.parent
                if ranks[place] > ranks[file]:
                    yield f"{part}: includes {header}, which is above it"

    found = set(symbols(build))
    definers: dict[str, Path] = {}
    for file, symbol, defined in sorted(found):
        if defined and symbol != "main" and definers.setdefault(symbol, file) != file:
            yield f"{file}: defines {symbol}, and so does {definers[symbol]}"
    for file, symbol, defined in sorted(found):
        if not defined and symbol in definers and ranks[definers[symbol]] > ranks[file]:
            yield f"{file}: uses {symbol} of {definers[symbol]}, which is above it"


def main() -> int:
    lines = list(violations(Path(sys.argv[1])))
    if lines:
        print(*lines, "Move the file in its meson.build, or have the lower one call a handler.", sep="\n")
    return 1 if lines else 0


if __name__ == "__main__":
    sys.exit(main())
