import pandas as pd
import pytest
from project import QUICK, REPO, counted

SAMPLER = """
def fit(data, draws, rng, shift):
    with open("calls", "a") as file:
        file.write(".")
    return exact(data, draws, rng, shift)

def square(params, data):
    return params["mu"] ** 2
"""


def configure(project, shift, **own):
    project.sampler("s.py", SAMPLER)
    experiment = QUICK | {"options": {"shift": shift}, "replications": 140} | own
    project.configure({"m": experiment}, stop_early=True)


@pytest.mark.slow
def test_it_stops_at_the_same_place_however_it_is_run(project):
    configure(project, 0.7, replications=1000)
    output = project.run("--strict", status=3)
    first = project.experiment("m").ranks
    assert len(first) in (10, 20, 40) and f"stopped early, at N = {len(first)}" in output
    assert len(first) <= counted(project) < len(first) + 10
    assert "Nothing to be done" in project.run("--", "-n")
    configure(project, 0.7, replications=1000, batch_size=150)
    project.snakemake("--cores", 2, "--configfile", "my.json", "--config", "results=other")
    pd.testing.assert_frame_equal(pd.read_parquet(project.folder / "other/m/ranks.parquet"), first)


@pytest.mark.slow
def test_a_right_sampler_runs_to_the_end_and_its_fits_are_kept(project):
    configure(project, 0)
    assert "140 of 140" in project.run("--strict")
    looked, calls = project.experiment("m"), counted(project)
    ranks, p_value = looked.ranks, looked.summary.p_adjusted[0]
    project.run("--no-stop-early")
    assert counted(project) == calls
    pd.testing.assert_frame_equal(project.experiment("m").ranks, ranks)
    assert p_value == pytest.approx(min(project.experiment("m").summary.p_adjusted[0] / 0.85, 1))


@pytest.mark.slow
def test_a_run_that_stopped_can_go_on(project):
    configure(project, 2)
    project.run()
    calls = counted(project)
    configure(project, 2, derived={"square": "s.py:square"})
    assert "10 of 140" in project.run()
    assert counted(project) == calls
    assert "140 of 140" in project.run("--no-stop-early")
    assert counted(project) == calls + 130


def test_a_model_that_disagrees_is_never_fitted(project):
    example = REPO / "examples" / "planted_bug"
    files = ("--simulator", example / "simulate.stan", "--data", example / "data.json")
    output = project.sbcflow("check", example / "buggy.stan", *files, "-n", 100, "--stop-early")
    assert "before any fit" in output and project.experiment("buggy").cause == "model"
    assert not project.batches()
