"""Finished fits are kept wherever they can be, and results depend on the config alone."""

import os
import signal
from functools import partial

import pandas as pd
import pytest
from project import QUICK, Project, counted, wait_for

pytestmark = pytest.mark.slow

SAMPLER = """
    import os, time

    def fit(data, draws, rng):
        y = data["y"]
        with open("calls", "a") as calls:
            calls.write(".")
        while os.path.exists("hold") and os.path.getsize("calls") > 15:
            time.sleep(0.05)
        if os.path.exists("outage") and y < -1:
            raise MemoryError
        time.sleep(1.5 if os.path.exists("slow") and y > 2 else 0)
        return exact(data, draws, rng)
"""
TABLES = ("ranks.parquet", "checks.parquet", "summary.csv")


def fits_made(project, experiment, *arguments, **settings):
    project.configure({"m": QUICK | experiment}, **{"replications": 30} | settings)
    before = counted(project)
    project.run(*arguments)
    return counted(project) - before


def assert_as_from_nothing(project):
    project.run("--out", "afresh")
    for table in TABLES:
        stored = (project.folder / out / "m" / table for out in ("results", "afresh"))
        assert next(stored).read_bytes() == next(stored).read_bytes()


def test_derived_quantities_come_and_go_without_a_fit(project):
    file = project.sampler("s.py", SAMPLER)
    assert (
        fits_made(project, {"quantities": ["mu"]}) == 30 + 1
    )  # With another seed, in the preflight.
    file.write_text(file.read_text() + "\ndef square(params, data): return params['mu'] ** 2\n")
    squared = {"quantities": ["mu", "d"], "derived": {"d": "s.py:square"}}
    assert fits_made(project, squared) == 0
    project.edit("s.py", "** 2", "** 3")
    project.write("other.py", "def twice(params, data): return [2 * params['mu'], data['y']]")
    squared["derived"]["e"] = "other.py:twice"
    assert fits_made(project, squared) == 0
    truth = project.experiment("m").ranks.pivot(index="replication", columns="quantity").truth
    assert [*truth.d, *truth["e[1]"]] == pytest.approx([*truth.mu**3, *2 * truth.mu])
    assert_as_from_nothing(project)
    project.edit("other.py", "['mu']", "['nu']")
    assert "KeyError: 'nu'" in project.run(status=2)


def test_lowering_n_after_an_interruption_fits_nothing(project):
    project.sampler("s.py", SAMPLER)
    hold = project.write("hold", "")
    project.configure({"m": QUICK}, replications=1000)
    process = project.start("sbcflow", "run", "my.json", "--cores", 1)
    wait_for(lambda: counted(project) > 15)
    growing = partial(project.results.glob, ".work/fits/*/*.partial")
    wait_for(lambda: any(path.read_bytes().count(b'"status"') >= 10 for path in growing()))
    os.killpg(process.pid, signal.SIGINT)
    process.communicate(timeout=120)
    hold.unlink()
    assert fits_made(project, {}, replications=10) == 0
    assert fits_made(project, {}, replications=20, batch_size=7) <= 10
    assert_as_from_nothing(project)


def test_a_time_limit_or_a_retry_repeats_only_the_fits_that_it_could_change(project):
    project.sampler("s.py", SAMPLER)
    outage, _ = project.write("outage", ""), project.write("slow", "")
    fits_made(project, {}, timeout=0.7)
    first = project.experiment("m").fits
    late, failed = ((first.status == status).sum() for status in ("timeout", "error"))
    assert late > 0 < failed
    assert fits_made(project, {}, timeout=60) == late
    assert fits_made(project, {}, timeout=0.5) == 0
    pd.testing.assert_series_equal(project.experiment("m").fits.status, first.status)
    outage.unlink()
    assert fits_made(project, {}, timeout=60) == 0
    assert fits_made(project, {}, "--retry-failed", timeout=60) == failed
    assert set(project.experiment("m").fits.status) == {"ok"}
    assert_as_from_nothing(project)
    assert "no dry run" in project.run("--retry-failed", "--", "-n", status=2)
    (project.folder / "slow").unlink()
    assert fits_made(project, {}, "--retry-failed", timeout=0.5) == late
    assert fits_made(project, {}, "--", "--forcerun", "fit", timeout=60) == 30


@pytest.mark.parametrize("put_back", [True, False])
def test_fits_made_while_a_file_was_edited_are_dropped(project, put_back):
    """The fit itself makes the edit, so that it falls in the middle of the last batch."""
    sampler = f"""
        import os
        def fit(data, draws, rng):
            with open("calls", "a") as calls:
                calls.write(".")
            if os.path.getsize("calls") == 20:
                open("shift.txt", "w").write("9")
            shift = float(open("shift.txt").read())
            if {put_back} and shift:
                open("shift.txt", "w").write("0")
            return exact(data, draws, rng, shift)
    """
    project.sampler("s.py", sampler)
    project.write("shift.txt", "0")
    project.configure({"m": QUICK | {"depends_on": ["shift.txt"]}}, replications=30)
    if not put_back:
        assert "shift.txt changed during the run" in project.run(status=1)
        project.write("shift.txt", "0")
    project.run()
    assert_as_from_nothing(project)


def test_a_new_date_with_the_same_content_is_no_edit(project):
    sampler = """
        import os
        def fit(data, draws, rng):
            os.utime(__file__)
            return exact(data, draws, rng)
    """
    project.sampler("s.py", sampler)
    project.configure({"m": QUICK}, replications=10)
    assert "10 of 10" in project.run()
    before = project.batches()
    project.run()
    assert project.batches() == before


def test_a_derived_quantity_that_mixes_slowly_does_not_fail_a_right_sampler(tmp_path):
    """`gap` carries a hundredth of the variance of either parameter, so they look well mixed."""
    project = Project(tmp_path)
    project.write(
        "s.py",
        """
        import numpy as np

        def simulate(rng, data):
            mean, gap = rng.normal(size=2)
            return {"a": mean + gap / 50, "b": mean - gap / 50, "y": rng.normal(mean)}

        def fit(data, draws, rng, scale=1):
            mean, gap = rng.normal(data["y"] / 2, 0.5**0.5, draws), rng.normal(size=draws)
            for i in range(1, draws):
                gap[i] = 0.99 * gap[i - 1] + (1 - 0.99**2) ** 0.5 * gap[i]
            return {"a": mean + scale * gap / 50, "b": mean - scale * gap / 50}

        def gap(params, data):
            return params["a"] - params["b"]
        """,
    )
    slow = QUICK | {"thin": "auto", "derived": {"gap": "s.py:gap"}, "checks": {"dependence": False}}
    project.configure({"right": slow, "narrow": slow | {"options": {"scale": 0.5}}})
    project.run(cores=2)
    right, narrow = (
        project.experiment(n).summary.set_index("quantity") for n in ("right", "narrow")
    )
    assert set(right.verdict) == {"pass"}
    assert right.max_rank["gap"] < 20 < right.max_rank["a"]
    assert narrow.verdict["gap"] == "fail"
    assert "gap were still autocorrelated" in project.experiment("right").warnings[0]
