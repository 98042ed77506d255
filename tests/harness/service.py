"""The installed service, in a guest that has booted systemd."""

import contextlib
import json
import os
import pathlib
import pwd
import shutil

from .bus import Bus
from .instance import Instance
from .process import Lines, popen, run

# Two members of the group zygote, and a user who is not one.
MEMBER, NEIGHBOUR, OUTSIDER = 1000, 1001, 1002

# MESSAGE_IDs.
PROGRAM_STARTED = "b8b54113e1fc4ac0b51831f6cb41a0d4"
PROGRAM_ENDED = "7f6d5630fdaf4252b85fc80b3028577e"
LAUNCH_FAILED = "2366c4c2187a406598e0f4a44658f42a"

UNITS = ("zygote.socket", "zygote.service", "zygote-apps.socket", "zygote-apps.service")


def add_users():
    for name, uid, groups in (("member", MEMBER, "zygote"), ("neighbour", NEIGHBOUR, "zygote"),
                              ("outsider", OUTSIDER, "")):
        run("useradd", "--create-home", f"--uid={uid}", f"--groups={groups}", name, check=True)


class Journal(Lines):
    def __str__(self):
        return "\n".join(f"{entry.get('SYSLOG_IDENTIFIER')}[{entry.get('_PID')}]: {entry.get('MESSAGE')}"
                         for entry in self.lines)

    def wait(self, text="", **fields):
        """Returns the next entry whose message holds `text` and that has these fields, as a dict."""
        return super().wait(lambda entry: text in str(entry.get("MESSAGE")) and
                            all(entry.get(name) == str(value) for name, value in fields.items()))


@contextlib.contextmanager
def follow_journal():
    """Returns the entries from now on, and prints them at the end for pytest to show on failure."""
    cursor = json.loads(run("journalctl", "--lines=1", "--output=json", check=True).stdout)["__CURSOR"]
    with popen("journalctl", "--follow", "--no-tail", "--all", "--output=json", "--cursor", cursor) as reader:
        journal = Journal(reader.stdout, json.loads)
        try:
            yield journal
        finally:
            reader.kill()
            journal.wait_for_end()
            print(f"The journal:\n{journal}")


class Service(Instance):
    """The system instance, or the per-user instance of `uid`. Only its socket is enabled and started."""

    def __init__(self, uid=None):
        super().__init__(pathlib.Path("/usr/bin"), uid)
        if uid is None:
            self.env, self.bus, self.config = {}, Bus(), pathlib.Path("/etc/zygote")
        else:
            home = pwd.getpwuid(uid).pw_dir
            self.env = {"HOME": home, "XDG_RUNTIME_DIR": f"/run/user/{uid}"}
            self.bus = Bus(f"unix:path=/run/user/{uid}/bus")
            self.config = pathlib.Path(home, ".config/zygote")

    def __enter__(self):
        run("mkdir", "-p", self.config, uid=self.uid, check=True)
        self.systemctl("enable", "--now", "--no-reload", "zygote.socket")
        return self

    def __exit__(self, *exception):
        self.end_clients()
        self.systemctl("stop", *UNITS)
        self.systemctl("reset-failed")
        shutil.rmtree(self.config)
        if self.uid is None:
            for state in ("/var/lib/zygote", "/run/zygote/activity", "/run/userdb"):
                shutil.rmtree(state, ignore_errors=True)

    def groups_of(self, uid):
        user = pwd.getpwuid(uid or 0)
        return os.getgrouplist(user.pw_name, user.pw_gid)

    def systemctl(self, *arguments):
        scope = "--system" if self.uid is None else "--user"
        return run("systemctl", scope, *arguments, uid=self.uid, env=self.env, check=True).stdout.strip()

    def show(self, name, unit="zygote.service"):
        return self.systemctl("show", "--value", f"--property={name}", unit)
