import re
import sys

import pytest

from harness import cgroup, run
from harness.folders import SOURCE


@pytest.mark.slow
def test_demo_shows_both_runs_and_the_confinement_and_leaves_nothing(programs, folder):
    with cgroup.temporary_cgroup() as group:
        shown = run(sys.executable, SOURCE / "tools/demo.py", programs, env={"TMPDIR": folder},
                    preexec_fn=lambda: cgroup.join(group), check=True).stdout
        assert (cgroup.processes(group), cgroup.subgroups(group), list(folder.iterdir())) == ([], [], [])
    assert re.findall(r"(\w+) +[\d.]+ ms +{'Lima': 6, 'Oslo': 7}", shown) == ["direct", "forked"]
    assert re.search(r"seccomp mode +\d +2\n", shown)
