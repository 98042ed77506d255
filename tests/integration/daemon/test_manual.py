"""The manual names all that there is, and the public surface loses nothing."""

import re
import xml.etree.ElementTree

import pytest

from harness import BUS_NAME, OBJECT_PATH, run
from harness.folders import SOURCE
from harness.manual import missing_from


def members(text):
    """Each as one string, with all that a client relies on."""
    return {f"{interface.get('name')} {member.tag} {member.get('name')} {member.get('type')} "
            f"{[sorted(argument.attrib.items()) for argument in member.iter('arg')]}"
            for interface in xml.etree.ElementTree.fromstring(text).iter("interface")
            if interface.get("name").startswith("org.zygote.") for member in interface}


@pytest.fixture
def live_members(daemon):
    paths = OBJECT_PATH, daemon.bus.call("Spawn", ["sleep", "1000"], {})["Path"]
    return set().union(*(members(run("busctl", f"--address={daemon.bus.address}", "introspect",
                                     "--xml-interface",
                                     BUS_NAME, path, check=True).stdout) for path in paths))


@pytest.mark.parametrize("page", ["zygote-run.1", "zygotectl.1", "zygoted.8", "zygote-kiosk.8"])
def test_each_flag_and_verb_is_in_the_manual(programs, page):
    usage = run(programs / page[:-2], "--help", check=True).stdout
    assert missing_from([page], re.findall(r"--[a-z-]+", usage)) == []
    text = (SOURCE / f"man/{page}.scd").read_text()
    verbs = re.findall(r"^  ([a-z]+) ", usage, re.M)
    assert ("status" in verbs) == (page == "zygotectl.1")
    assert [verb for verb in verbs if f"\n*{verb}*" not in text] == []


def test_each_bus_member_is_in_the_manual(live_members):
    names = [member.split()[2] for member in live_members]
    assert missing_from(["org.zygote.ActivityManager1.5", "zygote-activity.7"], names) == []


def test_bus_has_exactly_the_members_that_are_checked_in(live_members):
    files = SOURCE.glob("interfaces/*.xml")
    assert live_members == set().union(*(members(path.read_text()) for path in files))


def test_library_exports_exactly_the_symbols_that_are_checked_in(programs):
    listed = set(re.findall(r"zygote_\w+", (SOURCE / "src/libzygote/libzygote.sym").read_text()))
    exported = run("nm", "--dynamic", "--defined-only", programs / "libzygote/libzygote.so.1",
                   check=True).stdout
    assert set(re.findall(r" (zygote_\w+)@@LIBZYGOTE_", exported)) == listed
