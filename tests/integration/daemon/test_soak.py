"""A short run of tests/soak, and that its census notices what it is there to notice."""

import re
import sys

import pytest

from harness import folders, run
from soak import census


@pytest.mark.slow
def test_mixed_launches_and_a_user_at_every_quota_leave_the_service_at_its_baseline():
    result = run(sys.executable, "-B", "-m", "soak", "--launches=400", "--crowd=24", "--quotas=5",
                 "--floods=0",
                 env={"PYTHONPATH": folders.SOURCE / "tests", "ZYGOTE_BUILD": folders.BUILD,
                      "ZYGOTE_DEV_CACHE": folders.CACHE}, timeout=None, check=True)

    def seen(kind):
        return set(re.findall(r" ([a-z ]+) \d+", re.search(rf"^ +{kind}:(.*)", result.stdout, re.M)[1]))

    assert seen("door") == {"run", "spawn", "bus", "wire"}
    assert seen("via") == {"spare", "fork", "exec"}
    assert seen("runtime") == {"native", "python"}
    assert seen("step") >= {"exit badly", "crash", "kill client", "hang up", "stall", "reload"}
    assert "beside a user at every quota" in result.stdout and result.stdout.endswith("Passed\n")


def test_census_notices_a_program_that_stays(make_daemon):
    daemon = make_daemon()
    daemon.write("zygoted.conf", "[Launch]\nExecSpares=0\n")
    baseline = census.settle(daemon.start(), lambda any_census: True)
    daemon.bus.call("Spawn", ["sleep", "1000"], {})

    found = census.differences(baseline, census.take(daemon), census.MEMORY_SLACK)
    assert {line.partition(":")[0] for line in found} >= {
        "descriptors of zygoted", "processes", "cgroups", "bus objects of programs", "programs listed"}
