"""What reruns after which change."""

import os
import shutil

import pandas as pd
import pytest
from project import MODELS, rewritten

STAN = {"simulator": "simulate.stan", "model": "model.stan", "data": "data.json"}
PYTHON = {"simulator": "normal.py:simulate", "algorithm": "normal.py:fit", "thin": "none"}
EXPERIMENTS = {
    "nuts": STAN,
    "laplace": STAN | {"algorithm": "laplace"},
    "python": PYTHON | {"data": {"n": 1, "noise": 1}},
}
SETTINGS = {"replications": 15, "batch_size": 10, "draws": 15}


@pytest.fixture(scope="module")
def first_run(shared_project):
    project = shared_project
    for name in ("simulate.stan", "model.stan", "data.json"):
        shutil.copy(MODELS / "starter" / name, project.folder)
    shutil.copy(MODELS / "normal" / "conjugate.py", project.folder / "normal.py")
    project.edit("model.stan", "  mu ~ normal(0, 2);", "#include prior.stan")
    project.write("prior.stan", "mu ~ normal(0, 2);")
    project.configure(EXPERIMENTS, **SETTINGS)
    project.run()
    return project


@pytest.fixture
def finished(first_run, tmp_path):
    return first_run.copy(tmp_path)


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
    assert "0 new, 45 reused" in finished.run()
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


def test_a_comment_in_a_stan_file_refits_nothing(finished):
    for name in ("model.stan", "prior.stan", "simulate.stan"):
        finished.write(name, "// A note\n" + (finished.folder / name).read_text() + "/* more */")
    assert rerun(finished)[1:] == (0, 0)


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        ("prior.stan", "0, 2", "0, 3", "Fitting nuts again, since prior.stan changed."),
        ("my.json", '"draws": 15', '"draws": 7', "Fitting python again, since `draws` changed."),
    ],
)
def test_a_run_says_why_it_refits(finished, file, old, new, said):
    finished.edit(file, old, new)
    assert said in finished.run()


def test_a_run_says_when_the_cache_is_gone_and_counts_the_fits_that_it_reuses(finished):
    shutil.rmtree(finished.results / ".work")
    output = finished.run()
    assert "the cache in .work no longer holds its fits" in output and "45 new, 0 reused" in output
    finished.configure(EXPERIMENTS, **SETTINGS | {"replications": 20})
    output = finished.run()
    assert "15 new, 45 reused" in output and "again" not in output
