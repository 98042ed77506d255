"""The tables of the integration tests match those of the source."""

import re
import xml.etree.ElementTree

from harness.folders import SOURCE
from integration.daemon.test_bus_access import ACCESS, ANYONE
from integration.sandbox.test_sandbox import CASES, CONTROLLER_KEYS, LABEL_KEYS, ROOT_CASES
from integration.sandbox.test_sandbox_steps import FAULTS


def test_every_key_has_a_test():
    table = (SOURCE / "src/config/sandbox-keys.c").read_text()
    keys = {*re.findall(r'^    (?:CGROUP_)?KEY\("(\w+)",', table, re.M),
            *(f"Limit{name}" for name in re.findall(r"\bLIMIT_KEY\(([A-Z]+)\)", table))}
    tested = {key for case, _ in (*CASES.values(), *ROOT_CASES.values()) for key in case}
    in_other_files = {"Capabilities", "RuntimeMaxSec", "KillMode", "TimeoutStopSec"}
    assert keys == tested | {*CONTROLLER_KEYS, *LABEL_KEYS, *in_other_files}


def test_every_step_has_a_fault():
    """Only an app has a prelude, so its failure is in test_app_access.py. Only a zygote has a warden."""
    steps = re.findall(r'\{ "([a-z-]+)", step_', (SOURCE / "src/sandbox/specialize.c").read_text())
    assert set(steps) == {*FAULTS, "job-control", "prelude", "warden"}


def test_polkit_has_each_action():
    policy = xml.etree.ElementTree.parse(SOURCE / "policy/org.zygote.policy")
    assert set(ACCESS.values()) - {ANYONE} <= {action.get("id") for action in policy.iter("action")}
