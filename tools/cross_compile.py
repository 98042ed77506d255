"""Compiles a build folder's src/ files for arm64, with the build's own flags, and discards the objects.

It uses clang, since Debian's cross gcc conflicts with gcc-multilib. The headers of libsystemd and the other
libraries are the host's, which are the same on both architectures.
"""

import concurrent.futures
import functools
import json
import os
import shlex
import subprocess
import sys
import tempfile

TARGET = ["clang", "--target=aarch64-linux-gnu", "-isystem", "/usr/aarch64-linux-gnu/include"]


def compiles(stand_ins: str, entry: dict[str, str]) -> bool:
    flags = [word for word in shlex.split(entry["command"])
             if word.startswith(("-I", "-isystem/", "-D", "-U", "-W", "-std=", "-O"))]
    command = [*TARGET, *flags, "-idirafter", stand_ins, "-Wno-unknown-warning-option", "-c", entry["file"],
               "-o", os.devnull]
    return subprocess.run(command, cwd=entry["directory"]).returncode == 0


def main() -> int:
    with open(os.path.join(sys.argv[1], "compile_commands.json")) as file:
        entries = {entry["file"]: entry for entry in json.load(file) if entry["file"].startswith("../src/")}
    with concurrent.futures.ThreadPoolExecutor(os.cpu_count()) as pool, \
            tempfile.TemporaryDirectory() as folder:
        # Python's configuration differs in nothing that its stable ABI shows.
        os.symlink(f"/usr/include/{os.uname().machine}-linux-gnu", f"{folder}/aarch64-linux-gnu")
        results = list(pool.map(functools.partial(compiles, folder), entries.values()))
    return 0 if results and all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
