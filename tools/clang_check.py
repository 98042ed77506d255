"""clang_check.py tidy|arm64 BUILD FILE...: checks C files with the flags that a build folder has for them.

A check that has passed is not repeated until its tool, its flags, the file or any header changes.

arm64 is compiled with clang, since Debian's cross gcc conflicts with gcc-multilib. The headers of libsystemd
and the other libraries are the host's, which are the same on both architectures.
"""

import concurrent.futures
import hashlib
import json
import os
import pathlib
import re
import shlex
import subprocess
import sys

PASSED = pathlib.Path(os.environ.get("XDG_CACHE_HOME") or pathlib.Path.home() / ".cache", "zygote-dev/passed")
ARM64 = ("--target=aarch64-linux-gnu", "-isystem/usr/aarch64-linux-gnu/include", "-idirafter", "stand-ins")

Command = tuple[str, ...]


def flags_of(command: str) -> Command:
    """Without the target's own folder, so that a file which several targets build alike is checked once."""
    return (*(word for word in shlex.split(command) if not word.endswith(".p") and
              word.startswith(("-I", "-isystem/", "-D", "-U", "-W", "-std=", "-O", "-m32"))),
            "-Wno-unknown-warning-option")


def check(command: Command, file: str, flags: Command, tool: bytes) -> bool:
    rule = subprocess.run(["clang", *flags, "-M", file], stdout=subprocess.PIPE, text=True)
    if rule.returncode != 0:
        return False
    digest = hashlib.sha256(tool + shlex.join(command).encode())
    for path in shlex.split(rule.stdout.replace("\\\n", ""))[1:]:
        digest.update(hashlib.sha256(pathlib.Path(path).read_bytes()).digest())
    stamp = PASSED / digest.hexdigest()
    if stamp.exists():
        return True

    result = subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    sys.stdout.write(re.sub(r"(?m)^\d+ warnings? generated\.\n", "", result.stdout))
    if result.returncode == 0:
        stamp.touch()
    return result.returncode == 0


def main(kind: str, build: str, *files: str) -> int:
    wanted = {os.path.relpath(file, build) for file in files}
    os.chdir(build)
    entries = [entry for entry in json.loads(pathlib.Path("compile_commands.json").read_text())
               if entry["file"] in wanted]
    if missing := wanted - {entry["file"] for entry in entries}:
        sys.exit(f"{build} does not build {' '.join(sorted(missing))}")

    jobs: dict[Command, tuple[str, Command]] = {}
    for file, flags in ((entry["file"], flags_of(entry["command"])) for entry in entries):
        if kind == "tidy":
            jobs["clang-tidy", "--quiet", "--config-file=../.clang-tidy", file, "--", *flags] = file, flags
        elif "-m32" not in flags:
            jobs["clang", *ARM64, *flags, "-c", file, "-o", os.devnull] = file, (*ARM64, *flags)
    if kind == "tidy":
        tool = subprocess.check_output(["clang-tidy", "--version"])
        tool += pathlib.Path("../.clang-tidy").read_bytes()
    else:
        tool = subprocess.check_output(["clang", "--version"])
        # Python's configuration differs in nothing that its stable ABI shows.
        if not os.path.exists("stand-ins"):
            os.mkdir("stand-ins")
            os.symlink(f"/usr/include/{os.uname().machine}-linux-gnu", "stand-ins/aarch64-linux-gnu")

    PASSED.mkdir(parents=True, exist_ok=True)
    with concurrent.futures.ThreadPoolExecutor(os.cpu_count()) as pool:
        results = list(pool.map(lambda command: check(command, *jobs[command], tool), jobs))
    return 0 if results and all(results) else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
