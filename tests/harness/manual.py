"""Searches the sources of the manual pages."""

import re

from .folders import SOURCE


def missing_from(pages, names):
    text = "".join((SOURCE / f"man/{page}.scd").read_text() for page in pages).replace("\\_", "_")
    assert names
    return [name for name in names if not re.search(rf"(?<![A-Za-z0-9-]){re.escape(name)}(?![A-Za-z0-9-])",
                                                    text)]
