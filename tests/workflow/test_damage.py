"""No file under the results folder is trusted unless it is whole."""

from pathlib import Path

import pytest
from project import counted, rewritten

SAMPLER = """
    import importlib
    def fit(data, draws, rng):
        with open("calls", "a") as calls:
            calls.write(".")
        return exact(data, draws, rng, importlib.import_module("he" + "lper").SHIFT)
    def keep(data): return data["y"] < 1
    def square(params, data): return params["mu"] ** 2
"""
SIMULATOR = "generated quantities { real mu = normal_rng(0, 1); real y = normal_rng(mu, 1); }"
EXPERIMENT = {
    "simulator": "sim.stan",
    "algorithm": "s.py:fit",
    "filter": "s.py:keep",
    "derived": {"d": "s.py:square"},
    "thin": "none",
    "checks": {"training": 50},
}
FIGURES = {"f": {"panels": [{"experiment": "m", "quantity": "mu"}]}}
# A file for each step that writes any.
RESULTS = ["m/ranks.parquet", "m/summary.json", "paper/f.png", "report.html"]
WORK = [
    f".work/{step}/*/*.rec" for step in ("simulations", "training", "filtered", "fits", "derived")
]
WORK += [".work/data/*", ".work/preflight/*", ".work/programs/*/*.json"]
WORK += [f".work/programs/*/built/{name}.mir" for name in ("program", "program_short")]


@pytest.fixture(scope="module")
def finished(shared_project):
    shared_project.sampler("s.py", SAMPLER)
    shared_project.write("helper.py", "SHIFT = 3")
    shared_project.write("sim.stan", SIMULATOR)
    shared_project.configure({"m": EXPERIMENT}, replications=20, figures=FIGURES)
    shared_project.run("--strict", status=3)
    return shared_project


@pytest.fixture
def copy(finished, tmp_path):
    return finished.copy(tmp_path)


def truncate(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def assert_whole(project, finished):
    for name in ("m/ranks.parquet", "m/checks.parquet", "m/summary.csv", "paper/f.png"):
        assert (project.results / name).read_bytes() == (finished.results / name).read_bytes()
    assert project.experiment("m").verdict == "fail"
    assert (project.results / "report.html").read_text().rstrip().endswith("</html>")


@pytest.mark.parametrize("damage", [truncate, Path.unlink])
@pytest.mark.parametrize("name", RESULTS)
def test_a_result_is_made_again(finished, copy, name, damage):
    damage(copy.results / name)
    copy.run("--strict", status=3)
    assert_whole(copy, finished)
    assert counted(copy) == counted(finished)


@pytest.mark.slow
@pytest.mark.parametrize("pattern", WORK)
def test_a_truncated_work_file_is_named(copy, pattern):
    (path,) = copy.results.glob(pattern)
    truncate(path)
    output = copy.run("--strict", status=1)
    assert f"{path.relative_to(copy.folder)} is " in output
    assert "Delete " in output


def test_deleted_work_files_are_made_again_around_the_fits(finished, copy):
    for pattern in (pattern for pattern in WORK if "fits" not in pattern):
        next(copy.results.glob(pattern)).unlink()
    copy.run("--strict", status=3)
    assert_whole(copy, finished)
    # Those of the preflight.
    assert counted(copy) == counted(finished) + 4
    files = copy.files("[!.]*/*")
    copy.run("--strict", status=3)
    assert not rewritten(files, copy.files("[!.]*/*"))


def test_losing_the_records_of_a_run_hides_no_edit(copy):
    records = [".work/traces/*/*/*", ".work/manifests/*/*.json"]
    for path in (path for pattern in records for path in copy.results.glob(pattern)):
        truncate(path)
    copy.write("helper.py", "SHIFT = 0")
    copy.run("--strict")


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments", [["-n"], ["m/ranks.parquet"], ["--until", "fit"], ["--touch"]]
)
def test_strict_needs_a_verdict(project, arguments):
    project.sbcflow("init", ".")
    project.edit("sbcflow.yaml", "my_model", "m")
    project.edit("sbcflow.yaml", "500", "5")
    output = project.sbcflow("run", "sbcflow.yaml", "--strict", "--", *arguments, status=3)
    assert "judged no experiment" in output
