"""Real programs, forked from what `zygotectl learn` wrote, give the output, files and status of a direct run.

A quick part runs by default. ZYGOTE_PROGRAMS=all runs all sixteen, which `./dev bench` has the packages for.
"""

import os

import pytest

from harness.programs import ENVIRONMENT, PROGRAMS

QUICK = ["requests", "pytest", "black", "pygmentize", "hg", "django"]


@pytest.mark.slow
@pytest.mark.parametrize("name", PROGRAMS if os.environ.get("ZYGOTE_PROGRAMS") == "all" else QUICK)
def test_learnt_program_equals_a_direct_run_on_other_jobs_elsewhere_and_after_an_edit(daemon, folder, name):
    program, first, second = PROGRAMS[name], folder / "first", folder / "second"
    env = {**daemon.env, **ENVIRONMENT, "HOME": folder}
    for place in (first, second):
        program.lay_out(place, env)
    daemon.run("learn", f"--name={name}", "--", *program.command(), program="zygotectl", env=env, cwd=first,
               check=True, timeout=600)

    def same(place, job=0):
        # The first run of a job may leave a cache behind.
        direct = [program.outcome((), place, env, job) for _ in range(2)][1]
        assert program.outcome((daemon.programs / "zygote-run", "--mode=fork"), place, env, job) == direct
        return direct

    before = same(first)
    assert same(first, job=1) != before
    # A definition for a script is for that very file.
    for script in ("job.py", "manage.py"):
        if (second / script).exists():
            (second / script).unlink()
            os.link(first / script, second / script)
    same(second)
    if program.edit:
        program.apply_edit(first)
        after = same(first)
        for outcome in (before, after):
            del outcome[3][program.edit[0]]
        assert after[:3] != before[:3] or any(after[3][name] != data for name, data in before[3].items())
