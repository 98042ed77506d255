"""The README's two ways to install, word for word, by a user with sudo on a system without a compiler."""

import pathlib
import re
import shutil

import pytest

from harness import run

CLONE = pathlib.Path("/opt/zygote/clone")
USER = "newcomer"
BUILD_TIMEOUT = 1500

pytestmark = pytest.mark.timeout(BUILD_TIMEOUT)


@pytest.fixture(autouse=True)
def newcomer():
    run("useradd", "--create-home", "--shell=/bin/bash", USER, check=True)
    run("chown", "-R", USER, shutil.copytree(CLONE, f"/home/{USER}/zygote"), check=True)
    # These type the password, and answer apt's question.
    pathlib.Path("/etc/sudoers.d/newcomer").write_text(f"{USER} ALL=(ALL) NOPASSWD: ALL\n")
    pathlib.Path("/etc/apt/apt.conf.d/yes").write_text("APT::Get::Assume-Yes true;\n")
    yield
    run("dpkg", "--purge", "zygote", check=True)
    run("systemctl", "stop", "user.slice", check=True)
    run("userdel", "--remove", USER, check=True)
    run("groupdel", "zygote")


def log_in_and_run(commands):
    """Without the `true`, bash would replace itself with the last command, unlike at a prompt."""
    return run("runuser", "--login", USER, "--command", f"set -e; exec 2>&1; cd zygote\n{commands}\ntrue",
               timeout=BUILD_TIMEOUT, check=True).stdout


def follow(block):
    """Returns what the last login has printed."""
    return [log_in_and_run(commands) for commands in block.split("log in again afterwards")][-1]


def blocks():
    return re.findall(r"^```sh\n(.*?)^```", (CLONE / "README.md").read_text(), re.M | re.S)


def test_the_first_block_leads_from_the_clone_to_a_fast_launch():
    assert follow(blocks()[0]).endswith(2 * log_in_and_run("yt-dlp --version"))
    launches = re.findall(r"Started yt-dlp\S+ as uid [1-9]\d* via (\w+)",
                          run("journalctl", "--unit=zygote.service", check=True).stdout)
    assert len(launches) == 2 and "exec" not in launches


def test_meson_installs_a_service_that_the_bus_polkit_and_python_find():
    log_in_and_run("sudo apt-get update; sudo apt-get install --no-install-recommends gcc meson pkgconf "
                   "lib{c6,systemd,seccomp,cap,smartcols,python3}-dev")
    [block] = (block for block in blocks() if "meson setup" in block)
    follow(block)

    log_in_and_run(r"printf '[Zygote]\nRuntime=python\nExecutable=/usr/bin/python3\nPreload=json\n' | "
                   "sudo install -Dm644 /dev/stdin /etc/zygote/python.zygote")
    assert "/usr/local/libexec/zygote/zygote-python.so" in log_in_and_run(
        """zygote-run --mode=fork python3 -c 'print(open("/proc/self/maps").read())' """)
    run("systemctl", "stop", "zygote.service", check=True)
    assert "python" in log_in_and_run("zygotectl zygotes"), "the bus starts the service"
    log_in_and_run("pkaction --action-id org.zygote.launch-as-other-user")
    log_in_and_run("cd /; python3 -c 'import zygote; zygote.App'")
    assert run("find", "/usr/local/lib/zygote", "-type", "f", "-executable", "-not", "-name", "*.so",
               check=True).stdout == ""

    log_in_and_run("sudo systemctl disable --now zygote.socket zygote.service zygote-apps.{socket,service}\n"
                   "sudo ninja -C build uninstall; sudo rm -r /etc/zygote")
