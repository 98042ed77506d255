"""Most tests trust the probe's word, so it must report what is really there."""

import json
import os
import resource

import pytest

from harness import USER, run


@pytest.mark.parametrize("which", ["probe", "python_probe"])
def test_probe_reports_the_state_that_it_was_given(request, which):
    def prepare():
        resource.setrlimit(resource.RLIMIT_NOFILE, (100, 200))
        os.umask(0o027)

    result = run("setpriv", "--no-new-privs", request.getfixturevalue(which), 'a "b"\n', uid=USER, gid=7,
                 groups=[8, 9], cwd="/usr", env={"COLOUR": "red"}, preexec_fn=prepare, check=True)
    state = json.loads(result.stdout)
    assert (state["uids"], state["gids"], state["groups"]) == ([USER] * 4, [7] * 4, [8, 9])
    assert (state["no_new_privs"], state["umask"], state["cwd"]) == (1, 0o027, "/usr")
    assert state["capabilities"]["effective"] == 0 and state["capabilities"]["bounding"] != 0
    assert state["rlimits"]["NOFILE"] == [100, 200]
    assert state["fds"].keys() == {"0", "1", "2"} and state["fds"]["0"] == "/dev/null"
    assert state["cmdline"][-1] == 'a "b"\n' and "COLOUR=red" in state["environment"]
    assert state["session"] == state["pid"]
