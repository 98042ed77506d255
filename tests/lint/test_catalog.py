"""The journal's catalog matches the source."""

import re

from harness.folders import SOURCE


def test_journal_catalog_explains_each_message_id_and_no_other():
    code = "".join(path.read_text() for path in SOURCE.glob("src/**/*.[ch]"))
    explained = re.findall(r"^-- (\w+)$", (SOURCE / "units/zygote.catalog").read_text(), re.MULTILINE)
    assert explained
    assert sorted(explained) == sorted(re.findall(r'#define MESSAGE_\w+ +"([0-9a-f]{32})"', code))
