"""A fork never runs old code, also where a change causes no inotify event."""

import contextlib
import os
import shutil
import signal
import subprocess

import pytest

from harness import USER, attempts, cgroup, mounts, run

PYTHON = "/usr/bin/python3"
OPTIONAL = "try:\n    import extra\nexcept ImportError:\n    extra = None\nv = extra and extra.v\n"
SHOW = "import m; print(m.v)"


def parent(twin, *options, **settings):
    return twin.outcome("fork", *options, PYTHON, "-c", "import os; print(os.getppid())", **settings).stdout


@pytest.mark.parametrize("options", [[], ["-pProtectSystem=strict"], [f"-pUser={USER}", "-pPrivateTmp=yes"]])
@pytest.mark.parametrize("covered", ["m.py", "."])
def test_bind_mount_over_a_file_or_its_folder_is_noticed(own_mounts, twin, folder, covered, options):
    def show():
        return twin.outcome("fork", *options, PYTHON, "-c", SHOW).stdout

    twin.module("m", "v = 'old'")
    twin.preload("m")
    (folder / "other").mkdir()
    (folder / "other/m.py").write_text("v = 'new'")
    assert show() == "old\n"
    run("mount", "--bind", folder / "other" / covered, twin.library / covered, check=True)
    assert show() == "new\n"
    run("umount", "--lazy", twin.library / covered, check=True)
    assert show() == "old\n"


def test_file_that_appears_in_a_new_mount_is_noticed(own_mounts, twin, folder):
    (folder / "settings").mkdir()
    twin.module("m", f"import os; v = os.path.exists('{folder}/settings/file')")
    twin.preload("m")
    assert twin.python(SHOW, modes=["fork"]).stdout == "False\n"
    run("mount", "-t", "tmpfs", "-o", "mode=755", "none", folder / "settings", check=True)
    assert twin.python(SHOW, modes=["fork"]).stdout == "False\n"
    (folder / "settings/file").touch()
    assert twin.python(SHOW, modes=["fork"]).stdout == "True\n"


def test_mount_elsewhere_keeps_the_zygote(own_mounts, twin, folder):
    (folder / "elsewhere").mkdir()
    first = parent(twin)
    run("mount", "-t", "tmpfs", "none", folder / "elsewhere", check=True)
    assert parent(twin) == first != ""


def test_folder_that_may_only_be_crossed_is_replaced(twin, folder):
    for name in ("old", "new"):
        (folder / name).mkdir(0o711)
        (folder / name / "file").write_text(name)
    twin.module("m", f"v = open('{folder}/old/file').read()")
    twin.preload("m")
    assert twin.python(SHOW, modes=["fork"], uid=USER, groups=[0]).stdout == "old\n"
    (folder / "old").rename(folder / "older")
    (folder / "new").rename(folder / "old")
    assert twin.python(SHOW, modes=["fork"], uid=USER, groups=[0]).stdout == "new\n"


@pytest.fixture
def behind(own_mounts, twin, folder):
    """The folder that twin.library mirrors."""
    (folder / "behind").mkdir()
    with mounts.fuse_mirror(folder / "behind", twin.library):
        yield folder / "behind"


CHANGES = {
    "edit": lambda behind: (behind / "data").write_text("new"),
    "replacement": lambda behind: (behind / "next").rename(behind / "data"),
    "removal": lambda behind: (behind / "data").unlink(),
    "new module": lambda behind: (behind / "extra.py").write_text("v = 1"),
    "new package": lambda behind: (behind / "staged.d").rename(behind / "extra"),
}


def lay_out(place, library):
    (place / "m.py").write_text(
        f"{OPTIONAL}import os\nv = v, os.path.exists('{library}/data') and open('{library}/data').read()\n")
    (place / "data").write_text("old")
    (place / "next").write_text("new")
    (place / "staged.d").mkdir()
    (place / "staged.d/__init__.py").write_text("v = 2")


@pytest.mark.parametrize("change", CHANGES)
def test_change_behind_a_fuse_mount_is_noticed(behind, twin, change):
    lay_out(behind, twin.library)
    twin.preload("m")
    first, before = parent(twin), twin.python(SHOW, modes=["fork"])
    (behind / "output.txt").write_text("This is no code.")
    assert parent(twin) == first != ""

    CHANGES[change](behind)
    assert twin.python(SHOW, modes=["fork"]) != before


def test_watched_folder_behind_a_fuse_mount_is_compared(behind, twin):
    (behind / "tree/deep").mkdir(parents=True)
    (behind / "tree/deep/file").write_text("old")
    twin.preload("json", Watch=twin.library / "tree")
    first = parent(twin)
    assert parent(twin) == first != ""
    (behind / "tree/deep/file").write_text("new")
    assert parent(twin) not in (first, "")


@pytest.mark.parametrize("change", [*CHANGES, "folder"])
def test_change_during_the_load_is_noticed(twin, folder, change):
    """Each load waits for a signal once it has looked at everything."""
    lay_out(twin.library, twin.library)
    twin.module("slow", "import signal; signal.sigwait([signal.SIGWINCH])")
    twin.module("blocks", "import signal; signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGWINCH])")
    twin.preload("m", "blocks", "slow")
    newer = shutil.copytree(twin.library, folder / "newer")
    (newer / "data").write_text("new")
    before = twin.outcome(None, PYTHON, "-c", SHOW)

    def launch():
        return twin.daemon.popen("--mode=fork", PYTHON, "-c", SHOW, env=twin.env, cwd=twin.work,
                                 stderr=subprocess.STDOUT)

    def await_stop(client):
        for _ in attempts("a load to wait"):
            if client.poll() is not None:
                return None
            # The zygote or its twin.
            for pid in cgroup.processes(twin.daemon.cgroup):
                with contextlib.suppress(OSError), open(f"/proc/{pid}/wchan") as place:
                    if "sigtimedwait" in place.read() and os.path.samefile(f"/proc/{pid}/exe", PYTHON):
                        return pid

    def finish(client):
        while pid := await_stop(client):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGWINCH)
        return client.communicate()[0]

    assert finish(launch()) == before.stdout
    twin.daemon.run("restart", "python", program="zygotectl", check=True)
    first = launch()
    await_stop(first)
    if change == "folder":
        twin.library.rename(folder / "older")
        newer.rename(twin.library)
        (twin.library / "output.txt").touch()
    else:
        CHANGES[change](twin.library)
    finish(first)
    assert finish(launch()) == twin.outcome(None, PYTHON, "-c", SHOW).stdout != before.stdout
