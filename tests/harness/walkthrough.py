"""Runs the commands of a page in docs/."""

import re

from .folders import SOURCE
from .process import run

COMMENTED = re.compile(r"^(.*\S) {2,}# (.*)$", re.M)


def follow(page, **options):
    """Runs the blocks marked sh as one script. A comment after a command is a part of what that must print.

    Returns the number of such comments.
    """
    blocks = "".join(re.findall(r"^```sh\n(.*?)^```", (SOURCE / "docs" / page).read_text(), re.M | re.S))
    expected = [words for _, words in COMMENTED.findall(blocks)]

    script = "exec 2>&1\n" + COMMENTED.sub(r"echo @@@; \1", blocks)
    printed = run("sh", "-ec", script, check=True, **options).stdout.split("@@@\n")[1:]
    assert len(printed) == len(expected)
    for output, words in zip(printed, expected):
        assert words in output
    return len(expected)
