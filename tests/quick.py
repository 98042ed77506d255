"""A pytest plugin that keeps a fixed number of tests, spread over all files, for `./dev test quick`.

The number is fixed so that the run takes no longer as the suite grows. A test that takes more than about
two seconds must be marked `slow`, and is then never chosen.
"""

import collections

import pytest

SIZE = 200


def choose(items):
    """The files take turns. Each offers one case of every test function before a second case of any."""
    cases, turns, rank = collections.Counter(), collections.Counter(), {}
    for item in items:
        rank[item] = cases[item.path, item.originalname]
        cases[item.path, item.originalname] += 1
    for item in sorted(items, key=rank.get):
        rank[item] = turns[item.path]
        turns[item.path] += 1
    return set(sorted(items, key=rank.get)[:SIZE])


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    chosen = choose([item for item in items if not item.get_closest_marker("slow")])
    config.hook.pytest_deselected(items=[item for item in items if item not in chosen])
    items[:] = [item for item in items if item in chosen]
