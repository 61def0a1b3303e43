"""What reruns after which change. The changes build on one another in one folder."""

import os
import shutil

import pandas as pd
import pytest
from project import MODELS, REGRESSION, Project, rewritten

STAN = {"simulator": "simulate.stan", "model": "model.stan", "data": "data.json"}
PYTHON = {"simulator": "normal.py:simulate", "algorithm": "normal.py:fit", "thin": "none"}
EXPERIMENTS = {
    "nuts": STAN,
    "laplace": STAN | {"algorithm": "laplace"},
    "python": PYTHON | {"data": {"n": 1, "noise": 1}},
}
SETTINGS = {"replications": 15, "batch_size": 10, "draws": 15}


@pytest.fixture(scope="module")
def finished(shared_project):
    project = shared_project
    for name in ("simulate.stan", "model.stan", "data.json"):
        shutil.copy(MODELS / "starter" / name, project.folder)
    shutil.copy(MODELS / "normal" / "conjugate.py", project.folder / "normal.py")
    project.edit("model.stan", "  mu ~ normal(0, 2);", "#include prior.stan")
    project.write("prior.stan", "mu ~ normal(0, 2);")
    project.configure(EXPERIMENTS, **SETTINGS)
    project.run()
    return project


def rerun(project):
    """The experiments that were ranked again, and how many batches were simulated and fitted."""
    patterns = ("*/ranks.parquet", ".work/simulations/*/*.rec", ".work/fits/*/*.rec")
    before = [project.files(pattern) for pattern in patterns]
    project.run()
    ranks, *batches = (
        rewritten(old, project.files(p)) for old, p in zip(before, patterns, strict=True)
    )
    return {os.path.dirname(path) for path in ranks}, *map(len, batches)  # noqa: PTH120


def test_experiments_share_simulations_and_programs(finished):
    assert (len(finished.batches("simulations")), len(finished.batches("fits"))) == (5, 6)
    assert len(finished.files(".work/programs/*/program.json")) == 2


def test_a_second_run_a_touch_and_a_new_batch_size_do_nothing(finished):
    before = finished.files("[!.]*/*") | finished.files("*.html") | finished.batches()
    for path in finished.folder.glob("*.*"):
        path.touch()
    finished.configure(EXPERIMENTS, **SETTINGS | {"batch_size": 4})
    assert "Nothing to be done" in finished.run("--", "--verbose")
    assert before == finished.files("[!.]*/*") | finished.files("*.html") | finished.batches()


def test_plot_settings_and_the_level_refit_nothing(finished):
    report = finished.files("report.html")
    finished.configure(EXPERIMENTS, **SETTINGS, plots={"bins": 4}, level=0.2)
    assert rerun(finished) == (set(), 0, 0)
    assert finished.files("report.html") != report
    assert "at most\n    20%" in (finished.results / "report.html").read_text()


def test_raising_n_fits_only_the_new_replications(finished):
    before, batches = finished.experiment("nuts").ranks, finished.batches()
    finished.configure(EXPERIMENTS | {"nuts": STAN | {"replications": 22}}, **SETTINGS)
    # The agreement check has had those simulations made already.
    assert rerun(finished) == ({"nuts"}, 0, 1)
    assert rewritten(batches, finished.batches())[0].endswith("/15-22.rec")
    pd.testing.assert_frame_equal(finished.experiment("nuts").ranks[:30], before)


def test_going_back_restores_the_results_without_fitting_or_snakemakes_records(finished):
    shutil.rmtree(finished.results / ".snakemake")
    finished.configure(EXPERIMENTS, **SETTINGS)
    assert rerun(finished) == ({"nuts"}, 0, 0)
    assert len(finished.experiment("nuts").fits) == 15


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("prior.stan", "0, 2", "0, 3", ({"nuts", "laplace"}, 0, 4)),
        ("data.json", "10", "11", ({"nuts", "laplace"}, 3, 4)),
        ("my.json", '"laplace"}', '"laplace", "options": {"iter": 99}}', ({"laplace"}, 0, 2)),
        ("normal.py", "scale=1.0", "scale=2.0", ({"python"}, 0, 2)),
    ],
)
def test_an_edit_reruns_what_depends_on_it_and_nothing_else(finished, file, old, new, expected):
    finished.edit(file, old, new)
    assert rerun(finished) == expected


def test_ranks_do_not_depend_on_cores_batch_size_or_entry_point(tmp_path):
    first, second = Project(tmp_path / "a"), Project(tmp_path / "b")
    first.configure({"m": REGRESSION}, replications=10)
    first.run(cores=1)
    second.configure({"m": REGRESSION}, replications=10, batch_size=1)
    assert "m           pass" in second.snakemake("--cores", 2, "--configfile", "my.json")
    assert len(second.batches()) == 10
    for table in ("ranks.parquet", "checks.parquet", "summary.csv"):
        assert (first.results / "m" / table).read_bytes() == (
            second.results / "m" / table
        ).read_bytes()
