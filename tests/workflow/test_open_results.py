"""The simulations and the draws: as tables, from Python, and in a replay."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
from project import MODELS, QUICK, REPO

import sbcflow

SCHOOLS = MODELS / "eight_schools"
SAMPLER = """
    import numpy as np, pandas as pd

    def odd(rng, data):
        size = int(rng.integers(1, 4))
        return {
            "draw": rng.normal(),
            "theta": rng.normal(size=size),
            "size": size,
            "table": pd.DataFrame({"x": rng.normal(size=2)}),
            "grid": rng.integers(5, size=(2, 3)),
            "label": "north",
        }

    def fit_odd(data, draws, rng):
        return {"draw": rng.normal(size=draws), "theta": rng.normal(size=(draws, data["size"]))}

    def square(params, data): return params["mu"] ** 2
"""
EXPERIMENTS = {
    "schools": {
        "model": "centred.stan",
        "simulator": "simulate.stan",
        "data": "data.json",
        "observed": ["y"],
        "options": {"chains": 2},
        "checks": {"data": False, "agreement": False},
        "thin": 10,
        "draws": 50,
    },
    "plain": QUICK | {"algorithm": "s.py:exact", "derived": {"d": "s.py:square"}},
    "odd": QUICK | {"simulator": "s.py:odd", "algorithm": "s.py:fit_odd"},
}
COUNT = 12


@pytest.fixture(scope="module")
def first_run(shared_project):
    shutil.copytree(SCHOOLS, shared_project.folder, dirs_exist_ok=True)
    shared_project.sampler("s.py", SAMPLER)
    shared_project.configure(EXPERIMENTS, replications=COUNT, batch_size=5)
    shared_project.run()
    shared_project.run("--", "draws", "simulations", cores=2)
    return shared_project


@pytest.fixture
def finished(first_run, tmp_path):
    return first_run.copy(tmp_path)


@pytest.mark.parametrize("name", ["schools", "plain"])
def test_the_tables_give_back_the_ranks(first_run, name):
    draws = pd.read_parquet(first_run.results / name / "draws.parquet")
    ranks = first_run.experiment(name).ranks
    truth = ranks.pivot(index="replication", columns="quantity", values="truth")
    assert list(draws.columns) == ["replication", "draw", *ranks.quantity.unique()]
    below = draws.set_index("replication")[truth.columns].lt(truth.loc[draws.replication])
    expected = ranks.pivot(index="replication", columns="quantity", values="rank")
    assert below.groupby("replication").sum().equals(expected)
    simulations = pd.read_parquet(first_run.results / name / "simulations.parquet")
    assert simulations.replication.tolist() == list(range(COUNT))
    assert simulations.mu.tolist() == truth.mu.tolist()


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_the_methods_give_the_same_from_the_cache_and_from_the_tables(first_run, finished, name):
    shutil.rmtree(finished.results / ".work")
    cached, exported = first_run.experiment(name), finished.experiment(name)
    for replication in (0, 7, np.int64(COUNT - 1)):
        pd.testing.assert_frame_equal(
            cached.draws(replication), exported.draws(replication), check_like=True
        )
        one, other = cached.simulation(replication), exported.simulation(replication)
        assert list(one) == list(other)
        for variable in one.keys() - {"table"}:
            np.testing.assert_array_equal(one[variable], other[variable])


def test_odd_names_sizes_and_values(first_run):
    experiment = first_run.experiment("odd")
    draws, simulations = (
        pd.read_parquet(first_run.results / "odd" / f"{table}.parquet")
        for table in ("draws", "simulations")
    )
    assert draws.query("replication == 3").draw.tolist() == list(range(127))
    assert draws.query("replication == 3").draw_.tolist() == experiment.draws(3)["draw"].tolist()
    has_third = draws.groupby("replication")["theta[3]"].count() > 0
    assert has_third.tolist() == (simulations["size"] == 3).tolist()
    assert simulations.theta.map(len).tolist() == simulations["size"].tolist()
    own = experiment.simulation(3)
    assert json.loads(simulations.table[3]) == {"x": own["table"].x.tolist()}
    assert (np.stack(simulations.grid[3]) == own["grid"]).all() and simulations.label[3] == "north"


def test_a_fit_for_arviz(first_run):
    import arviz_base

    experiment = first_run.experiment("schools")
    worst = int(experiment.fits.divergences.idxmax())
    tree, simulation = experiment.to_arviz(worst), experiment.simulation(worst)
    assert tree["posterior"]["theta"].shape == (2, 25, 8)
    assert sorted(tree["posterior"]["theta"][..., 2].values.ravel()) == sorted(
        experiment.draws(worst)["theta[3]"]
    )
    assert tree["sample_stats"]["diverging"].shape == tree["sample_stats"]["lp"].shape == (2, 25)
    assert tree["truth"]["tau"] == simulation["tau"]
    np.testing.assert_array_equal(tree["observed_data"]["y"], simulation["y"])
    assert len(arviz_base.extract(tree, var_names="tau")) == 50


def test_what_is_not_there_is_said_with_its_remedy(finished):
    experiment = finished.experiment("plain")
    for wrong in (COUNT, -1, "3", 1.5):
        with pytest.raises(sbcflow.InputError, match="has replications 0 to 11"):
            experiment.draws(wrong)
    shutil.rmtree(finished.results / ".work" / "fits")
    for name in ("draws", "simulations"):
        (finished.results / "plain" / f"{name}.parquet").unlink()
    for read in (experiment.draws, experiment.simulation, experiment.to_arviz):
        with pytest.raises(sbcflow.InputError, match=r"no longer holds them, .* Run the command"):
            read(3)
    values = np.random.default_rng(0).normal(size=(30, 21))
    with pytest.raises(sbcflow.InputError, match="draws made elsewhere"):
        sbcflow.analyze(values[:, 0], values[:, 1:]).draws(3)
    (released,) = sbcflow.load(REPO / "tests" / "fixtures" / "format_1").values()
    with pytest.raises(sbcflow.InputError, match="no longer holds them"):
        released.draws(3)


def test_tables_of_older_ranks_do_not_stay(finished):
    finished.configure({"plain": EXPERIMENTS["plain"]}, replications=5)
    finished.run()
    assert not finished.files("plain/[ds][ri][am]*.parquet")
    finished.run("--", "results/plain/draws.parquet")
    assert pd.read_parquet(finished.results / "plain" / "draws.parquet").replication.max() == 4


@pytest.mark.slow
def test_the_example_of_a_rule_that_reads_the_draws(project):
    shutil.copytree(REPO / "examples" / "own_rule", project.folder, dirs_exist_ok=True)
    project.call("snakemake", "--cores", 2)
    table = pd.read_csv(project.results / "errors.csv", index_col="replication")
    ranks = pd.read_parquet(project.results / "normal" / "ranks.parquet")
    assert table.error.tolist() == pytest.approx((ranks["mean"] - ranks.truth).tolist())


def test_a_replay_saves_every_draw_with_its_diagnostics(finished):
    experiment = finished.experiment("schools")
    worst = int(experiment.fits.divergences.idxmax())
    output = finished.sbcflow("replay", "results/schools", worst)
    draws = pd.read_csv(finished.results / f"schools/replay_{worst}/draws.csv")
    assert draws.divergent__.sum() == experiment.fits.divergences[worst] > 0
    assert draws.groupby("chain__").size().tolist() == [250, 250]
    assert sorted(draws.tau[draws.ranked__ == 1]) == pytest.approx(
        sorted(experiment.draws(worst).tau)
    )
    assert "The ranks are the same as the stored ones." in output


def test_a_replay_names_its_code_and_says_what_is_not_as_it_was(finished):
    finished.edit("s.py", "shift=0", "shift=3")
    lines = finished.sbcflow("replay", "results/plain", 3).splitlines()
    assert lines[:2] == ["Note: s.py has changed since the run.", "Running the code in s.py"]
    assert "the ranks of mu, d differ from the stored ones" in " ".join(lines)
    (finished.folder / "s.py").unlink()
    assert "s.py is missing" in finished.sbcflow("replay", "results/plain", 3, status=2)


def test_a_replay_replaces_only_its_own_files(finished):
    mine = finished.write("results/plain/replay_3/data.json", "mine")
    assert "did not write" in finished.sbcflow("replay", "results/plain", 3, status=2)
    assert mine.read_text() == "mine"
