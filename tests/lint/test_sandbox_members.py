"""C cannot list the members of a struct, so this one check of the sandbox keys' table reads the source.
The others are in tests/unit/test-sandbox-keys.c."""

import re

from harness.folders import SOURCE


def members(header, struct):
    text = (SOURCE / "src" / header).read_text()
    body = re.search(rf"typedef struct {struct} {{(.*?)}} {struct};", text, re.S)[1]
    return re.findall(r"(\w+)(?:\[\w+\])?[,;]", re.sub(r"/\*.*?\*/", "", body, flags=re.S))


def test_each_member_of_a_sandbox_belongs_to_a_row():
    table = (SOURCE / "src/config/sandbox-keys.c").read_text()
    rows = {f"cgroup.{member}" if cgroup else member
            for cgroup, member in re.findall(r'(CGROUP_)?KEY\("[^,]+,\s+([\w.]+)', table)}
    found = {*members("config/sandbox-types.h", "Sandbox"),
             *(f"cgroup.{member}" for member in members("config/sandbox-types.h", "CgroupLimits")),
             *(f"isolation.{member}" for member in members("protocol/plan.h", "Isolation"))}

    assert found - rows == {
        "cgroup", "isolation",
        # These say whether a key is set.
        "limits_set", "nice_set",
        # zygoted sets these itself.
        "isolation.storage_folder", "isolation.hidden_folder", "isolation.shown_folders",
        "isolation.runtime_folder"}
