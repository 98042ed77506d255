"""An app can look through /proc/PID/root of any process of its uid, so tar must see no more than it does."""

import os
import pathlib
import re
import subprocess
import tarfile

import pytest


@pytest.fixture
def data(apps, daemon, folder):
    """The data folder of an app that hides a file, and has mounts into that folder and out of it."""
    for name in ("hidden", "media", "settings"):
        (folder / name).mkdir()
    (folder / "hidden/secret").touch()
    (folder / "media/film").touch()
    (folder / "settings/covered").touch()
    data = daemon.runtime / "apps/a"
    apps.install_plain("a", "/bin/true", sandbox={
        "InaccessiblePaths": folder / "hidden",
        "BindPaths": f"{folder}/media:{data}/media {data}/settings:{folder}/settings"})
    return data


def fill(daemon, data):
    """With more than a pipe holds. A restore makes the folder, even if it fails."""
    daemon.run("restore", "a", "/dev/null", program="zygotectl")
    for name in ("media", "settings"):
        (data / name).mkdir()
    (data / "large").write_bytes(os.urandom(2 ** 20))


@pytest.mark.parametrize("verb", ["backup", "restore"])
def test_tar_does_not_see_what_is_hidden_from_the_app(daemon, data, folder, verb):
    if verb == "backup":
        fill(daemon, data)
    daemon.popen(verb, "a", "-", program="zygotectl", stdin=subprocess.PIPE)
    pid = re.search(r"\[(\d+)\]", daemon.log.wait(f"Started a {verb}"))[1]
    assert pathlib.Path(f"/proc/{pid}/root{folder}/media/film").exists()
    for name in ("hidden/secret", "settings/covered"):
        assert not pathlib.Path(f"/proc/{pid}/root{folder}/{name}").exists()


def test_backup_has_the_folder_itself_and_not_what_is_mounted_in_it(daemon, data, folder):
    fill(daemon, data)
    daemon.run("backup", "a", folder / "backup", program="zygotectl", check=True)
    with tarfile.open(folder / "backup") as archive:
        assert sorted(archive.getnames()) == [".", "./large", "./media", "./settings"]

    (data / "settings").rmdir()
    daemon.run("restore", "a", folder / "backup", program="zygotectl", check=True)
    assert sorted(os.listdir(data)) == ["large", "media", "settings"]


def test_app_cannot_supply_the_programs_of_its_backup(apps, daemon, folder):
    data = daemon.runtime / "apps/a"
    apps.install_plain("a", "/bin/true", sandbox={"BindPaths": f"{data}/bin:/usr/local/bin",
                                                  "ReadOnlyPaths": "/usr/local/bin/tar"})
    daemon.run("restore", "a", "/dev/null", program="zygotectl")
    (data / "bin").mkdir()
    (data / "bin/tar").write_text("#!/bin/sh\necho mine")
    (data / "bin/tar").chmod(0o755)
    daemon.run("backup", "a", folder / "backup", program="zygotectl", check=True)
    with tarfile.open(folder / "backup") as archive:
        assert "./bin/tar" in archive.getnames()
