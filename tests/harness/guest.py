"""Boots Debian with the project installed, runs one command in it as a service, and gives its exit status.

    PYTHONPATH=tests ZYGOTE_BUILD=build-dev /usr/bin/python3 -m harness.guest container systemctl status

The command starts in /opt/zygote, which has the tests and the build. What it leaves in /results is copied to
the folder that --results names. The guest's root is an overlay in memory, so nothing else lasts.
"""

import argparse
import contextlib
import ctypes
import os
import pathlib
import platform
import shlex
import shutil
import signal
import subprocess
import sys
import tarfile

from . import cgroup
from .folders import BUILD, SOURCE, copy_build, temporary_folder

CANNOT_RUN = 77
CLONE_NEWNS = 0x20000
BOOT_TIMEOUT = 1800
KVM_TIMEOUT = 10

UNIT = """\
[Unit]
Wants=multi-user.target
After=multi-user.target
SuccessAction=poweroff-force
FailureAction=poweroff-force

[Service]
ExecStart=/bin/sh /host/script
WorkingDirectory=/opt/zygote
OOMPolicy=continue
TasksMax=infinity
"""

# /host/output and /host/results lead to the host: bind mounts in the container, devices in the VM.
SCRIPT = """\
mkdir /results
env {environment} {command} >/host/output 2>&1
echo $? >/results/status
tar -C /results -cf /host/results .
sync /host/results
"""

# On a host that also has cgroup v1, systemd-nspawn must be shown a pure v2 tree.
NSPAWN = """\
mount -t tmpfs tmpfs /run
mount -t cgroup2 cgroup2 /sys/fs/cgroup
SYSTEMD_NSPAWN_UNIFIED_HIERARCHY=1 exec systemd-nspawn "$@"
"""


def must(*command, **options):
    return subprocess.run(command, check=True, **options)


@contextlib.contextmanager
def overlay(work):
    lower = must(SOURCE / "tools/guest-root", stdout=subprocess.PIPE, text=True).stdout.strip()
    with contextlib.ExitStack() as mounts:
        memory, root = work / "memory", work / "root"
        for folder in (memory, root):
            folder.mkdir()
        must("mount", "-t", "tmpfs", "-o", "mode=755", "tmpfs", memory)
        mounts.callback(must, "umount", "--lazy", memory)
        for folder in ("upper", "work"):
            (memory / folder).mkdir()
        must("mount", "-t", "overlay", "overlay", root,
             "-o", f"lowerdir={lower},upperdir={memory}/upper,workdir={memory}/work")
        mounts.callback(must, "umount", "--lazy", root)
        yield root


def furnish(root, command):
    home = root / "opt/zygote"
    shutil.copytree(SOURCE / "tests", home / "tests", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(SOURCE / "pytest.ini", home)
    shutil.copytree(SOURCE / "docs", home / "docs")
    copy_build(home / "build")

    # Enough of the 32-bit C library for probe-x86.
    if (home / "build/tests/probe/probe-x86").exists():
        (root / "usr/lib32").mkdir(exist_ok=True)
        shutil.copy("/usr/lib32/libc.so.6", root / "usr/lib32")
        shutil.copy("/usr/lib32/ld-linux.so.2", root / "usr/lib")

    passed_on = [f"{name}={value}" for name, value in os.environ.items()
                 if name.startswith(("OPENBLAS_", "ZYGOTE_TURMOIL_"))]
    (root / "host").mkdir()
    (root / "host/script").write_text(SCRIPT.format(
        environment=shlex.join(["PYTHONPATH=tests", "PYTHONUNBUFFERED=1", "LANG=C.UTF-8", "TERM=dumb",
                                *passed_on]),
        command=shlex.join(command)))
    (root / "etc/systemd/system/guest.service").write_text(UNIT)
    for unit in ("getty.target", "timers.target", "e2scrub_reap.service"):
        (root / "etc/systemd/system" / unit).symlink_to("/dev/null")


def copy_source(copy):
    """What a clone has, as it is in the working tree."""
    names = must("git", "-c", f"safe.directory={SOURCE}", "ls-files", "-z", "--cached", "--others",
                 "--exclude-standard", cwd=SOURCE, stdout=subprocess.PIPE, text=True).stdout
    for name in filter(lambda name: (SOURCE / name).is_file(), names.split("\0")):
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(SOURCE / name, copy / name)


def install(root, options):
    if options.clone:
        copy_source(root / "opt/zygote/clone")
        for name in ("etc/resolv.conf", "etc/hosts"):
            (root / name).unlink(missing_ok=True)
            shutil.copy(f"/{name}", root / name)
        return
    if options.debs:
        (root / "opt/zygote/debs").mkdir()
        for deb in options.debs.glob("*.deb"):
            shutil.copy(deb, root / "opt/zygote/debs")
        return
    must("meson", "install", "-C", BUILD, "--no-rebuild", "--quiet", "--destdir", root)
    must("chroot", root, "ldconfig")
    must("chroot", root, "systemd-sysusers", stderr=subprocess.DEVNULL)
    must("chroot", root, "journalctl", "--update-catalog")


def container(root, work, options):
    return ["unshare", "--cgroup", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc",
            "sh", "-ec", NSPAWN, "sh", f"--directory={root}", "--machine=zygote-test", "--keep-unit",
            "--capability=CAP_WAKE_ALARM", "--system-call-filter=bpf",
            "--register=no", "--resolv-conf=off", "--link-journal=no",
            "--console=pipe", *([] if options.clone else ["--private-network"]),
            f"--bind={work}/output:/host/output", f"--bind={work}/results:/host/results",
            "--boot", "--", "systemd.unit=guest.service"]


def kvm_boots(kernel):
    """A nested KVM may be there and still stop at an instruction, for good. This boot ends in a panic."""
    with contextlib.suppress(subprocess.TimeoutExpired):
        console = subprocess.run(
            ["qemu-system-x86_64", "-accel", "kvm", "-m", "512", "-nodefaults", "-display", "none",
             "-no-reboot", "-serial", "stdio", "-kernel", kernel, "-append", "console=ttyS0 quiet panic=-1"],
            stdin=subprocess.DEVNULL, capture_output=True, timeout=KVM_TIMEOUT).stdout
        return b"Unable to mount root" in console
    return False


def vm(root, work, options):
    (root / "host/output").symlink_to("/dev/ttyS1")
    (root / "host/results").symlink_to("/dev/vdb")
    must("mkfs.ext4", "-q", "-d", root, work / "disk", "3G", stdout=subprocess.DEVNULL)
    kernel = next(root.glob("boot/vmlinuz-*"))
    accelerator = "kvm" if kvm_boots(kernel) else "tcg,thread=multi"
    return ["qemu-system-x86_64", "-accel", accelerator, "-smp", "2", "-m", "2048", "-nodefaults",
            "-display", "none", "-no-reboot", "-serial", "stdio", "-serial", f"file:{work}/output",
            "-drive", f"file={work}/disk,format=raw,if=virtio,cache=unsafe",
            "-drive", f"file={work}/results,format=raw,if=virtio",
            "-kernel", kernel, "-initrd", next(root.glob("boot/initrd.img-*")),
            "-append", "root=/dev/vda rw console=ttyS0 quiet panic=-1 fsck.mode=skip psi=1 "
                       "mitigations=off systemd.unit=guest.service"]


GUESTS = {"container": container, "vm": vm}


def boot(options, work):
    """Leaves the guest's console in work/console, and an archive of its /results in work/results."""
    os.mkfifo(work / "output")
    with open(work / "results", "wb") as results:
        results.truncate(64 << 20)
    with (overlay(work) as root, subprocess.Popen(["cat", work / "output"]), open(work / "output", "w"),
          open(work / "console", "w") as console, cgroup.temporary_cgroup() as group):
        furnish(root, options.command)
        install(root, options)
        if options.before:
            must("chroot", root, "sh", "-ec", options.before, stdout=console)
        command = GUESTS[options.guest](root, work, options)
        with contextlib.suppress(subprocess.TimeoutExpired):
            subprocess.run(command, stdin=subprocess.DEVNULL, timeout=BOOT_TIMEOUT,
                           stdout=console, stderr=console, preexec_fn=lambda: cgroup.join(group))


def obstacle(guest):
    if guest == "vm" and platform.machine() != "x86_64":
        return "the VM is set up for x86-64 hosts alone"
    if ctypes.CDLL(None).unshare(CLONE_NEWNS) != 0:
        return "it requires root with the right to make mount namespaces"
    if not os.access(cgroup.own_cgroup(), os.W_OK):
        return "the cgroup v2 tree is read-only"
    return None


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--results", type=pathlib.Path)
    parser.add_argument("--debs", type=pathlib.Path, help="install nothing; copy these packages to debs/")
    parser.add_argument("--clone", action="store_true",
                        help="install nothing; copy the source to clone/, and share the network for apt")
    parser.add_argument("--before", help="a shell command to run in the guest's root before it boots")
    parser.add_argument("guest", choices=GUESTS)
    parser.add_argument("command", nargs=argparse.REMAINDER)
    options = parser.parse_args()

    if reason := obstacle(options.guest):
        print(f"The {options.guest} guest cannot run here: {reason}.")
        return CANNOT_RUN
    must("mount", "--make-rprivate", "/")
    os.umask(0o022)
    signal.signal(signal.SIGTERM, signal.default_int_handler)

    with temporary_folder() as work:
        boot(options, work)
        with tarfile.open(work / "results") as archive:
            files = {os.path.basename(file.name): archive.extractfile(file).read()
                     for file in archive if file.isfile()}
        if "status" not in files:
            console = (work / "console").read_text(errors="replace")
            sys.exit(f"The guest gave no result. Its console:\n{console}")
    for name, data in files.items() if options.results else ():
        (options.results / name).write_bytes(data)
    return int(files["status"])


if __name__ == "__main__":
    sys.exit(main())
