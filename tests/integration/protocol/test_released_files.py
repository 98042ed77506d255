"""What each release stored and sent is still understood. See tests/fixtures/README.md."""

import json
import os
import shutil
import socket
import struct

import pytest

from harness import TIMEOUT, run
from harness.apps import PYTHON
from harness.folders import SOURCE
from harness.upgrade import LEARNT_JOB, restricted

FIXTURES = SOURCE / "tests/fixtures"
RUN_STARTED, RUN_EXITED = 4, 6
# Magic, version, size and checksum; table, size, id, payer and cost.
STORE_HEADER, ENTRY_HEADER = struct.Struct("8sIIQ"), struct.Struct("IIQQQ")


@pytest.fixture(params=sorted(path.parent.name for path in FIXTURES.glob("*/answers.json")))
def release(request):
    return FIXTURES / request.param


@pytest.fixture
def answers(release):
    """What the release itself said on the bus about the state that is in its files."""
    return json.loads((release / "answers.json").read_text())


@pytest.fixture
def reopen(stage):
    return lambda *arguments: run(stage / "tests/fixtures/reopen", *arguments, text=False, check=True).stdout


def copy_files(source, target):
    """Leaves out owners and modes, which are the checkout's."""
    for path in sorted(source.rglob("*")):
        copy = target / path.relative_to(source)
        copy.mkdir() if path.is_dir() else shutil.copyfile(path, copy)


@pytest.fixture
def heir(make_daemon, release, answers):
    """A daemon that is not yet started, with the release's configuration and /var/lib/zygote."""
    daemon = make_daemon()
    copy_files(release / "config", daemon.config)
    for path in daemon.config.glob("learnt*.zygote"):
        path.write_text(path.read_text().replace("/etc/zygote/", f"{daemon.config}/"))
    copy_files(release / "var", daemon.runtime)
    for name, (uid, gid, mode) in answers["owners"].items():
        path = daemon.runtime / "apps" / name
        # git keeps no empty folder.
        if not path.exists():
            path.mkdir()
        os.chown(path, uid, gid)
        path.chmod(mode)
    return daemon


def test_each_field_of_each_record_is_encoded_as_it_was(stage, release):
    printed = run(stage / f"tests/fixtures/samples-{release.name}", check=True).stdout
    assert printed.splitlines() == (release / "samples.txt").read_text().splitlines()


def test_exit_history_is_whole(heir, answers):
    old = answers["GetExitHistory"]
    assert {each["Reason"] for each in old} >= {"crash", "signaled", "package-updated"}
    assert restricted(heir.start().bus.call("GetExitHistory", ""), old) == old


def test_configuration_is_read_without_a_problem_and_gives_the_same_apps(heir, answers):
    heir.start().run("check", f"--config-dir={heir.config}", program="zygotectl", check=True)
    assert heir.bus.get("Problems") == []

    def described(apps):
        return {app["App"]: {key: app.get(key) for key in ("Type", "Error", "Persistent", "Components")}
                for app in apps}

    old = described(answers["ListApps"])
    assert restricted(described(heir.bus.call("ListApps")), old) == old


@pytest.mark.parametrize("release", [path.parents[1] for path in FIXTURES.glob("*/config/learnt.cache")])
def test_what_learn_wrote_still_forks(heir):
    result = heir.start().run("--mode=fork", "--explain", PYTHON, "-c", LEARNT_JOB, check=True)
    assert result.stdout == "aa\n" and "learnt" in result.stderr


@pytest.mark.parametrize("only", ["uids", "uids.copy"])
def test_apps_keep_their_uids_and_no_uid_is_given_twice(heir, answers, make_apps, only):
    # The other copy and the data folders would make up for a list that cannot be read.
    for path in heir.runtime.glob("uids*"):
        if path.name != only:
            path.unlink()
    shutil.rmtree(heir.runtime / "apps")
    apps = make_apps(heir.start())

    expected = {"newcomer": max(answers["uids"].values()) + 1, **answers["uids"]}
    for name in expected:
        apps.install_plain(name, "/bin/sleep infinity")
    assert {name: os.stat(f"/proc/{apps.start(name)['Pid']}").st_uid for name in expected} == expected


def test_an_app_finds_its_data(heir, answers, make_apps):
    apps = make_apps(heir.start())
    apps.install("front", {"Service Service": {}})
    seen = apps.evaluate("front/Service", "[os.getuid(), open('file').read(), open('file', 'a').write('!')]")
    assert seen == [answers["uids"]["front"], "data of front", 1]


def entries(folder, name="state"):
    """A snapshot's entries, by table. From version 2 on, its first byte names the file of the apps."""
    stored = (folder / name).read_bytes()
    data, found = stored[STORE_HEADER.size:], []
    if STORE_HEADER.unpack_from(stored)[1] > 1:
        data = data[1:] + (folder / f"apps-{data[0]}").read_bytes()[STORE_HEADER.size:]
    while data:
        size = ENTRY_HEADER.size + ENTRY_HEADER.unpack_from(data)[1]
        found.append(data[:size])
        data = data[size:]
    return sorted(found, key=lambda entry: ENTRY_HEADER.unpack_from(entry)[0])


def test_snapshot_is_written_back_as_it_was_read(release, reopen, folder):
    reopen("snapshot", release / "run", folder)
    assert entries(folder, "snapshot") == entries(release / "run") != []


def test_each_manifest_means_what_the_snapshot_says(release, reopen, folder):
    """Otherwise an upgrade would take the manifest for a new one, and stop the app."""
    copy_files(release / "config", folder)
    names = [path.stem for path in folder.glob("*.app")]
    assert "every-key" in names
    snapshot = b"".join(entries(release / "run"))
    for name in names:
        packed = reopen("manifest", folder, name)
        assert struct.pack("I", len(packed)) + packed in snapshot, name


def test_process_records_say_what_the_release_said(release, answers, reopen):
    assert len(answers["ListProcesses"]) == len(list(release.glob("run/processes/*"))) > 0
    for process in answers["ListProcesses"]:
        serial = process.pop("Path").rpartition("/")[2]
        record = json.loads(reopen("process", release / "run/processes" / serial))
        assert record == {"App": "", "Zygote": "", "Serial": int(serial), **process}


def test_a_request_of_the_released_client_is_carried_out(daemon, release, folder):
    with (socket.socket(socket.AF_UNIX) as connection, open("/dev/null") as null,
          open(folder / "output", "w") as output):
        connection.settimeout(TIMEOUT)
        connection.connect(str(daemon.runtime / "run"))
        cwd = os.open(folder, os.O_PATH)
        socket.send_fds(connection, [(release / "run-request").read_bytes()],
                        [null.fileno(), output.fileno(), output.fileno(), cwd])
        os.close(cwd)

        with connection.makefile("rb") as stream:
            for expected in (RUN_STARTED, RUN_EXITED):
                version, kind, size = struct.unpack("HHI", stream.read(8))
                body = stream.read(size)
                assert (version, kind) == (1, expected), body

    # The first field is the wait status.
    assert struct.unpack_from("IIi", body) == (0, 4, 9 << 8)
    assert (folder / "output").read_text() == f"a b,word,0027,77,{folder}\n"
