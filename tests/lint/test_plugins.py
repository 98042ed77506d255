"""The tests that run are ours to choose."""

from harness import run
from harness.folders import SOURCE


def test_a_pytest_plugin_of_the_machine_is_not_loaded(tmp_path):
    (tmp_path / "foreign.py").write_text("raise SystemExit('the plugin was loaded')\n")
    (tmp_path / "foreign-1.dist-info").mkdir()
    (tmp_path / "foreign-1.dist-info/METADATA").write_text("Name: foreign\nVersion: 1\n")
    (tmp_path / "foreign-1.dist-info/entry_points.txt").write_text("[pytest11]\nforeign = foreign\n")
    options = {"env": {"PYTHONPATH": tmp_path}, "cwd": SOURCE}

    assert "was loaded" in run("/usr/bin/python3", "-Bm", "pytest", "--co", __file__, **options).stderr
    run("tools/pytest", "--co", __file__, check=True, **options)
