"""Debian packages of this tree and of each release, and a container that has them."""

import fcntl
import os
import platform
import shutil
import sys

from .folders import CACHE, SOURCE, temporary_folder
from .process import run

# Version and commit of each release, oldest first. The upgrade from each one is tested.
RELEASES = {
    "0.1.0": "d2abe41bb29972e603e5f1bda254e62a107abf5a",
    "0.1.0+dev1": "df7dac1c21606b429768faa16d53dd546ecef594",
}

BUILD_TIMEOUT = 1800


def must(*argv, **options):
    return run(*argv, check=True, timeout=BUILD_TIMEOUT, **options).stdout


def clone(folder):
    # The clone may be another user's, as under sudo; git takes that exception from a file alone.
    (folder / ".gitconfig").write_text("[safe]\ndirectory = *\n")
    must("git", "clone", "--quiet", SOURCE.as_uri(), folder / "zygote", env={"HOME": folder})
    return folder / "zygote"


def build_packages(source):
    """Leaves the packages beside `source`. The unit tests have a tier of their own."""
    must("dpkg-buildpackage", "--no-sign", cwd=source,
         env={"DEB_BUILD_OPTIONS": f"nocheck noautodbgsym parallel={os.cpu_count()}"})


def release_packages(version):
    """Returns the folder of a release's packages, or None if it is neither cached nor in git's history."""
    commit = RELEASES[version]
    cached = CACHE / f"release-{commit[:12]}-{platform.freedesktop_os_release()['VERSION_CODENAME']}"
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(f"{cached}.lock", "w") as lock, temporary_folder() as folder:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if cached.exists():
            return cached
        if not (SOURCE / ".git").exists():
            return None
        source = clone(folder)
        if run("git", "cat-file", "-e", commit, cwd=source).returncode != 0:
            return None
        must("git", "checkout", "--quiet", commit, cwd=source)
        build_packages(source)
        (folder / "packages").mkdir()
        for package in folder.glob("*.deb"):
            shutil.move(package, folder / "packages")
        return (folder / "packages").rename(cached)


def upgrade_kit(version, released, kit):
    """Fills `kit` with the packages in `released`, and with one more of that version for /opt/kept, which an
    upgrade leaves alone. That has a copy of the release's files, and two C apps that are built against it."""
    with temporary_folder() as root:
        kept = root / "opt/kept"
        kept.mkdir(parents=True)
        for package in released.glob("*.deb"):
            shutil.copy(package, kit)
            must("dpkg-deb", "--extract", package, kept)

        # echo-app.c includes the header by its place in the source tree.
        (kept / "usr/include/libzygote").symlink_to(".")
        [library] = kept.glob("usr/lib/*/libzygote.so")
        compiler = ("cc", "-D_GNU_SOURCE", f"-I{kept}/usr/include", f"-I{SOURCE}/src")
        must(*compiler, "-o", kept / "echo-app", SOURCE / "tests/apps/echo-app.c", library)
        must(*compiler, "-shared", "-fPIC", "-o", kept / "counter.so", SOURCE / "docs/examples/counter.c",
             library)

        (root / "DEBIAN").mkdir()
        (root / "DEBIAN/control").write_text(
            f"Package: kept\nVersion: {version}\nArchitecture: all\nMaintainer: nobody\nDescription: kept\n")
        must("dpkg-deb", "--build", "-Znone", root, kit)


def run_in_container(packages, *arguments, options=()):
    """Runs Python in a booted container that has these packages in /opt/zygote/debs, and none installed."""
    return must(sys.executable, "-B", "-m", "harness.guest", f"--debs={packages}", *options, "container",
                sys.executable, *arguments, env={**os.environ, "PYTHONPATH": SOURCE / "tests"})
