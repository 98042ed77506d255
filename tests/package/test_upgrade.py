"""Boots tests/system/upgrade once for each release."""

import shutil

import pytest

from harness.packages import RELEASES, release_packages, run_in_container, upgrade_kit


@pytest.fixture(params=RELEASES)
def release(request):
    """A version, and the folder of its packages."""
    released = release_packages(request.param)
    if not released:
        pytest.skip(f"{request.param} is built from commit {RELEASES[request.param]}, which this tree lacks")
    return request.param, released


def test_upgrade_from_a_release_keeps_state_and_from_the_last_one_programs_too(release, debs, folder):
    version, released = release
    upgrade_kit(version, released, folder)
    for package in debs.glob("*.deb"):
        assert not (folder / package.name).exists(), f"debian/changelog needs a version above {version}"
        if "kiosk" not in package.name:
            shutil.copy(package, folder)
    tests = "test_upgrade.py" if version == list(RELEASES)[-1] else "test_stored.py"
    run_in_container(folder, "-m", "pytest", "-q", f"tests/system/upgrade/{tests}")
