"""The manual names each key and each function of the library."""

import re

import pytest

from harness.folders import SOURCE
from harness.manual import missing_from


@pytest.mark.parametrize("source, page", [
    ("definition.c", "zygote.zygote.5"), ("settings.c", "zygoted.conf.5"), ("manifest.c", "zygote.app.5")])
def test_each_key_is_in_the_manual(source, page):
    text = (SOURCE / "src/config" / source).read_text()
    keys = re.findall(r'"([A-Z][A-Za-z]+)",', text)
    assert missing_from([page], keys) == []


def test_each_symbol_of_the_library_is_declared_and_in_the_manual():
    listed = set(re.findall(r"zygote_\w+", (SOURCE / "src/libzygote/libzygote.sym").read_text()))
    assert set(re.findall(r"(zygote_\w+)\([^)3]", (SOURCE / "src/libzygote/zygote.h").read_text())) == listed
    assert missing_from(["libzygote.3", "zygote_spawn.3"], listed) == []
