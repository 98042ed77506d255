"""Runs the tiers for `./dev test` and adds up their results."""

import collections
import concurrent.futures
import functools
import json
import os
import pathlib
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from xml.etree import ElementTree

Counts = collections.Counter[str]

PLAIN, SANITIZED, FUZZ = "build-dev", "build-sanitized", "build-fuzz"
MESON_OPTIONS: dict[str, list[str]] = {
    PLAIN: [],
    SANITIZED: ["-Db_sanitize=address,undefined", "-Dwerror=true", "-Dtests=enabled", "-Dman=disabled"],
}
PYTHON = [sys.executable, "-B"]
AS_ROOT = ["tools/as-root"]
CANNOT_RUN = 77
# One tier alone leaves a core idle for much of its time.
TIERS_AT_ONCE = 2
# Checks of tools/lint that compile every C file again.
SLOW_CHECKS = ("clang-tidy", "arm64")
# These are about the code inside a zygote, which is never built with sanitizers.
RUNTIME_TESTS = ("tests/integration/runtime", "tests/integration/zygote/test_constructors.py")
FAULT_SWEEPS = "tests/integration/launch/test_faults.py"
# A line for each pytest test that did not pass. They are repeated at the end, where a long log is read first.
remarks: list[str] = []


def status_of(*command: str) -> int:
    return subprocess.run(command, stdin=subprocess.DEVNULL).returncode


def builds(folder: str) -> bool:
    if folder == FUZZ:
        return status_of("tools/fuzz", "build") == 0
    return status_of("tools/build", folder, *MESON_OPTIONS[folder]) == 0


def run_lint(build: str, arguments: list[str], left_out: tuple[str, ...] = ()) -> Counts:
    counts = Counts()
    for check in subprocess.check_output(["tools/lint"], text=True).split():
        if check in left_out:
            continue
        outcome = "passed" if status_of("tools/lint", check) == 0 else "failed"
        print(f"{check} {outcome}")
        counts[outcome] += 1
    return counts


def run_unit(build: str, arguments: list[str]) -> Counts:
    log = pathlib.Path(build, "meson-logs/testlog.json")
    log.unlink(missing_ok=True)
    status = status_of(*AS_ROOT, "env", "CRITERION_VERBOSITY_LEVEL=1", "meson", "test", "-C", build,
                       "--no-rebuild", "--print-errorlogs", "--timeout-multiplier=5", "--no-suite=man")
    counts = Counts()
    for program in map(json.loads, log.read_text().splitlines() if log.exists() else []):
        output = re.sub(r"\x1b\[[0-9;]*m", "", program["stdout"] + program.get("stderr", ""))
        if totals := re.search(r"Passing: (\d+) \| Failing: (\d+)", output):
            # Criterion leaves skipped tests out of its totals, and names them only when verbose.
            skips = re.findall(r"^\[SKIP\].*\n", output, re.MULTILINE)
            print(*skips, sep="", end="")
            counts.update(passed=int(totals[1]), failed=int(totals[2]), skipped=len(skips))
        else:
            counts[{"OK": "passed", "SKIP": "skipped"}.get(program["result"], "failed")] += 1
        # Criterion takes no notice of a report that comes after a test's last assertion.
        if program["result"] == "OK" and re.search(r"ERROR: \w+Sanitizer|: runtime error: ", output):
            print(output)
            counts["failed"] += 1
    return settle(counts, status)


def run_fuzz(build: str, arguments: list[str]) -> Counts:
    counts = Counts()
    for target in sorted(os.listdir("tests/fuzz/corpus")):
        outcome = "passed" if status_of("tools/fuzz", "seeded", target) == 0 else "failed"
        print(f"{target} {outcome}")
        counts[outcome] += 1
    return counts


def settle(counts: Counts, status: int) -> Counts:
    """A runner that failed, or ran nothing, is a failure even if none of its tests is."""
    if not counts["failed"] and (status != 0 or not counts.total()):
        counts["failed"] = 1
    return counts


def run_pytest(build: str, command: Callable[[str], list[str]]) -> Counts:
    """`command` is given the folder in which to leave junit.xml."""
    with tempfile.TemporaryDirectory() as results:
        status = status_of(*AS_ROOT, "env", f"ZYGOTE_BUILD={build}", "PYTHONPATH=tests", *command(results))
        if status == CANNOT_RUN:
            return Counts(skipped=1)
        report = pathlib.Path(results, "junit.xml")
        cases = list(ElementTree.parse(report).iter("testcase")) if report.exists() else []
    remarks.extend(remark_on(case) for case in cases if outcome_of(case) != "passed")
    return settle(Counts(map(outcome_of, cases)), status)


def outcome_of(case: ElementTree.Element) -> str:
    tags = {child.tag for child in case}
    return "failed" if tags & {"failure", "error"} else "skipped" if "skipped" in tags else "passed"


def remark_on(case: ElementTree.Element) -> str:
    detail = next(child for child in case if child.tag in ("failure", "error", "skipped"))
    places = re.findall(r"^\S+/test_\w+\.py:\d+", detail.text or "", re.MULTILINE)
    message = " ".join(detail.get("message", "").split())
    return f"{outcome_of(case)}: {case.get('name')} {' '.join(places[:2])} {message[:400]}"


def run_on_host(options: list[str], build: str, arguments: list[str]) -> Counts:
    return run_pytest(build, lambda results: ["tools/pytest", "-q", *options,
                                              f"--junitxml={results}/junit.xml", *arguments])


run_integration = functools.partial(run_on_host, ["-n", "auto"])
run_runtimes = functools.partial(run_on_host, ["-n", "auto", "-o", f"testpaths={' '.join(RUNTIME_TESTS)}"])
run_sanitized = functools.partial(
    run_on_host, ["-n", "auto", *(f"--ignore={path}" for path in RUNTIME_TESTS)])


def run_in_guest(guest: list[str], folder: str, build: str, arguments: list[str]) -> Counts:
    return run_pytest(build, lambda results: [
        *PYTHON, "-m", "harness.guest", f"--results={results}", *guest, *PYTHON, "-m", "pytest", "-q",
        "--junitxml=/results/junit.xml", "-o", f"testpaths={folder}", *arguments])


def run_apart(prefix: str, *command: str) -> tuple[Counts, list[str]]:
    """Runs this program again, and passes on what it prints. Returns its counts and its remarks."""
    line, found = "", []
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT,
                          text=True, errors="replace") as process:
        for line in process.stdout or ():
            sys.stdout.write(f"{prefix}{line.rstrip()}\n")
            if line.startswith(("  failed: ", "  skipped: ")):
                found.append(line.strip())
    if process.returncode == CANNOT_RUN:
        return Counts(skipped=1), found
    counts = Counts()
    if re.fullmatch(r"\d+ passed, \d+ failed(, \d+ skipped)?\n", line):
        counts.update({outcome: int(count) for count, outcome in re.findall(r"(\d+) (\w+)", line)})
    return settle(counts, process.returncode), found


def run_on_other_release(build: str, arguments: list[str]) -> Counts:
    counts, found = run_apart("  ", *AS_ROOT, "tools/other-release", "./dev", "test", "unit", "integration",
                              "container", "--", f"--ignore={FAULT_SWEEPS}", *arguments)
    remarks.extend(found)
    return counts


def run_quick(build: str, arguments: list[str]) -> Counts:
    return (run_lint(build, arguments, SLOW_CHECKS) + run_unit(build, arguments) +
            run_integration(build, ["-p", "quick", *arguments]))


# Name: build folder if it needs one, runner, and the folder of its pytest files. Several tiers start in this
# order, which puts one that keeps both cores busy beside one that does not.
TIERS: dict[str, tuple[str, Callable[[str, list[str]], Counts], str | None]] = {
    "vm": (PLAIN, functools.partial(run_in_guest, ["vm"], "tests/system/vm"), "tests/system/vm"),
    "other-release": ("", run_on_other_release, None),
    "container": (PLAIN, functools.partial(run_in_guest, ["container"], "tests/system/container"),
                  "tests/system/container"),
    "integration-sanitized": (SANITIZED, run_sanitized, None),
    "integration": (PLAIN, run_integration, "tests/integration"),
    "install": (PLAIN, functools.partial(run_in_guest, ["--clone", "container"], "tests/system/install"),
                "tests/system/install"),
    "package": (PLAIN, functools.partial(run_on_host, ["-o", "testpaths=tests/package"]), "tests/package"),
    "runtimes": (PLAIN, run_runtimes, None),
    "fuzz": (FUZZ, run_fuzz, None),
    "lint": (PLAIN, run_lint, None),
    "unit-sanitized": (SANITIZED, run_unit, None),
    "unit": (PLAIN, run_unit, None),
    "quick": (PLAIN, run_quick, None),
}
# Other tiers run the tests of these.
ALL_TIERS = [name for name in TIERS if name not in ("integration", "quick")]


def choose(words: list[str]) -> dict[str, list[str]]:
    """Returns the tiers to run, each with its arguments for pytest."""
    split = words.index("--") if "--" in words else len(words)
    chosen: dict[str, list[str]] = {}
    for word in words[:split] or ALL_TIERS:
        home = [name for name, (_, _, folder) in TIERS.items() if folder and word.startswith(folder)]
        if home:
            chosen.setdefault(home[0], []).append(word)
        elif word in TIERS:
            chosen.setdefault(word, [])
        else:
            sys.exit(f'"{word}" is neither a tier nor a file of one. The tiers are: {" ".join(TIERS)}')
    # The whole container tier boots a second one, with nothing installed.
    if "container" in words and "--" not in words:
        chosen.setdefault("install", [])
    return {name: chosen[name] + words[split + 1:] for name in TIERS if name in chosen}


def describe(counts: Counts) -> str:
    skipped = f", {counts['skipped']} skipped" if counts["skipped"] else ""
    return f"{counts['passed']} passed, {counts['failed']} failed{skipped}"


def run_here(name: str, arguments: list[str]) -> tuple[Counts, list[str]]:
    build, runner, _ = TIERS[name]
    counts = runner(build, arguments) if not build or builds(build) else Counts(failed=1)
    if os.environ.get("CI") == "true":
        counts["failed"] += counts.pop("skipped", 0)
    return counts, remarks


def run_beside_others(name: str, arguments: list[str]) -> tuple[Counts, list[str]]:
    return run_apart(f"{name}: ", *PYTHON, "-u", __file__, name, "--", *arguments)


def main() -> int:
    sys.stdout = open(sys.stdout.fileno(), "w", buffering=1, closefd=False)
    chosen = choose(sys.argv[1:])

    def summarize(name: str) -> tuple[Counts, list[str]]:
        started = time.monotonic()
        counts, found = (run_here if len(chosen) == 1 else run_beside_others)(name, chosen[name])
        return counts, [f"{name:<22} {time.monotonic() - started:4.0f} s   {describe(counts)}",
                        *(f"  {remark}" for remark in found[:10])]

    with concurrent.futures.ThreadPoolExecutor(TIERS_AT_ONCE) as pool:
        results = list(pool.map(summarize, chosen))
    total = sum((counts for counts, _ in results), Counts())
    print("", *(line for _, lines in results for line in lines), "", describe(total), sep="\n")
    return 1 if total["failed"] else 0


if __name__ == "__main__":
    sys.exit(main())
