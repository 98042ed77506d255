"""The client's own C library does what glibc does."""

import os
import signal

import pytest

from harness import USER, run

X86_64 = pytest.mark.skipif(os.uname().machine != "x86_64", reason="elsewhere the client uses glibc")


@pytest.fixture
def both(stage):
    """Runs the same program with each library, and gives the output that they agree on."""
    def compare(*words, **options):
        theirs, ours = (run(stage / "tests/probe" / name, *words, check=True, **options).stdout
                        for name in ("libc-calls", "minilibc-calls"))
        assert ours == theirs != ""
        return ours
    return compare


def test_strings(both):
    both("strings", "", "a", "ab", "abab", "ba", "b/c/", "/", "abc\x7f", "aab", "~é", errors="replace")


def test_numbers(both):
    edges = [str(sign * (2 ** bits + step)) for sign in (1, -1) for bits in (31, 63, 64)
             for step in (-1, 0, 1)]
    both("numbers", "", " \t12x", "+7", "-", "x", "0", "0x", "0xg", "0XfF", "-0x10", "abc", "9" * 30, *edges,
         *map(str, range(1, 100000, 331)))


@pytest.mark.parametrize("words", [
    "", "cmd -h", "-h -- -h", "-", "-hh cmd", "-hpA cmd", "-hp A", "-p", "-p -- --", "-x", "-hx", "-:", "-+",
    "--dry", "--dry-", "--dr", "--d", "--de cmd", "--detach=1", "--prop=A=B", "--property= x", "--p A", "--p",
    "--nothing", "--=x", "--dry-run-"])
def test_options(both, words):
    both("options", *words.split())


def test_heap(both):
    both("heap")


def test_signal_handler_runs_and_returns(both):
    assert both("handler") == "0 1 0\n0 1 1\n"


def test_folders_signals_and_errors(both, folder):
    for number in range(300):
        (folder / ("x" * (number % 200) + str(number))).touch()
    both("system", cwd=folder, env={"AB": "1", "ABC": "2"},
         preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN))


@pytest.mark.parametrize("command",
                         ["plain", "./plain", "echo", "denied", "missing", "", "loop", "./plain/x"])
@pytest.mark.parametrize("path", ["/nowhere::/usr/bin", "/usr/bin:", "plain:.:/usr/bin", "/usr/bin"])
def test_search_for_a_command(both, folder, command, path):
    (folder / "plain").write_text('echo "$0" "$@"')
    (folder / "plain").chmod(0o755)
    for name in ("denied", "echo"):
        (folder / name).touch()
    os.symlink("loop", folder / "loop")
    both("execute", command, "word", cwd=folder, env={"PATH": path}, uid=USER)


@X86_64
def test_overflow_is_stopped(both, stage):
    assert both("overflow", "12345678") == "12345678\n"
    result = run(stage / "tests/probe/minilibc-calls", "overflow", "123456789")
    assert result.returncode < 0 and "would overflow" in result.stderr


@X86_64
def test_it_links_a_hardened_program(stage):
    headers = run("eu-readelf", "-hl", stage / "tests/probe/minilibc-calls", check=True).stdout
    assert "DYN" in headers and "GNU_RELRO" in headers and "INTERP" not in headers
    assert [line.split()[6] for line in headers.splitlines() if "GNU_STACK" in line] == ["RW"]
