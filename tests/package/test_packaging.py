"""What a packager does, each from a fresh clone of the last commit."""

import json
import shlex
import tarfile

from harness import Daemon, is_preloaded, screen
from harness.apps import ini
from harness.packages import clone, must, run_in_container


def test_lintian_has_no_error_or_warning(debs):
    must("lintian", "--allow-root", "--fail-on=error,warning", *debs.glob("*.changes"))


def test_packages_install_upgrade_and_purge_under_systemd(debs):
    run_in_container(debs, "-m", "pytest", "-q", "tests/system/package")


def test_the_kiosk_package_and_one_manifest_boot_to_home(debs):
    home = ini({"App": {"Exec": screen.terminal("aa0000"), "Display": "yes"},
                "Activity Main": {"Actions": "org.zygote.HOME"}})
    before = (f"dpkg --install /opt/zygote/debs/*.deb; mkdir -p /etc/zygote; "
              f"echo {shlex.quote(home)} >/etc/zygote/home.app")
    run_in_container(debs, "-m", "pytest", "-q", "tests/system/boot", options=[f"--before={before}"])


def test_release_tarball_installs_into_any_prefix_and_runs_from_there(folder):
    source, prefix = clone(folder), folder / "prefix"
    must("meson", "setup", "build", cwd=source)
    must("meson", "dist", "-C", "build", "--no-tests", cwd=source)
    [tarball] = source.glob("build/meson-dist/*.tar.xz")
    with tarfile.open(tarball) as archive:
        archive.extractall(folder)

    unpacked = folder / tarball.name.removesuffix(".tar.xz")
    must("meson", "setup", "build", f"--prefix={prefix}", "-Dtests=disabled", "-Doptimization=0",
         cwd=unpacked)
    # Checked before anything is written.
    targets = json.loads(must("meson", "introspect", "--installed", "build", cwd=unpacked)).values()
    assert [target for target in targets if target.startswith("/") and
            not target.startswith(f"{prefix}/")] == []
    must("meson", "install", "-C", "build", cwd=unpacked)
    must("rm", "-r", unpacked)

    with Daemon(prefix / "bin") as daemon:
        daemon.start().define("plain", Runtime="python", Executable="/usr/bin/python3", Preload="json")
        assert daemon.json("--mode=fork", "/usr/bin/python3", "-c",
                           f"print(int({is_preloaded('json')}))") == 1
