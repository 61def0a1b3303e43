import json

import pandas as pd
import psutil
import pytest

import sbcflow

SAMPLER = """
    import os, subprocess, sys, time
    import numpy as np

    def simulate(rng, data):
        mu = rng.normal()
        return {"mu": mu, "nu": rng.normal(), "y": rng.normal(mu), "fault": rng.integers(12)}

    def fit(data, draws, rng, faulty):
        assert "mu" not in data and "nu" not in data
        mu, nu = rng.normal(data["y"] / 2, 0.5**0.5, draws), rng.normal(size=draws)
        fault = data["fault"] if faulty else None
        print("sampling with fault", fault)
        if fault == 0:
            raise ValueError(f"no luck with y = {data['y']}")
        if fault == 1:
            return {"mu": mu * np.nan, "nu": nu * np.nan}
        if fault == 2:
            subprocess.run(["sleep", "987654"])
        if fault == 3:
            os.abort()
        if fault == 4:
            sys.exit(0)
        if fault == 5:
            nu[3] = np.nan
        return {"mu": mu, "nu": nu}
"""
STATUS = {0: "error", 1: "nan", 2: "timeout", 3: "crash", 4: "error"}
EXPERIMENT = {"simulator": "s.py:simulate", "algorithm": "s.py:fit", "thin": "none"}
EXPERIMENT["data"] = {"upper": float("inf")}


@pytest.fixture(scope="module")
def output(shared_project):
    shared_project.write("s.py", SAMPLER)
    experiments = {
        name: EXPERIMENT | {"options": {"faulty": name == "faulty"}, "observed": ["y", "fault"]}
        for name in ("faulty", "sound")
    }
    shared_project.configure(experiments, replications=100, timeout=1)
    return shared_project.run("--strict", status=3)


@pytest.fixture(scope="module")
def faults(output, shared_project):
    experiment = shared_project.experiment("faulty")
    faults = pd.Series([experiment.simulation(index)["fault"] for index in range(100)])
    assert set(faults) >= set(range(6))
    return faults


def test_each_fault_is_recorded(shared_project, faults):
    fits = shared_project.experiment("faulty").fits
    assert fits.status.tolist() == [STATUS.get(fault, "ok") for fault in faults]
    assert fits.message[faults == 0].str.contains("s.py, line 15").all()
    assert fits.message[faults == 3].str.contains("signal 6").all()
    assert (fits["flags"][faults == 5] == "nan").all()


def test_the_surviving_ranks_are_those_of_a_sound_run(shared_project, faults):
    faulty, sound = (shared_project.experiment(name).ranks for name in ("faulty", "sound"))
    fault = faults[sound.replication].to_numpy()
    expected = sound.assign(rank=sound["rank"].mask((fault == 5) & (sound.quantity == "nu")))
    columns = ["replication", "quantity", "rank", "truth"]
    pd.testing.assert_frame_equal(
        faulty[columns], expected[columns][fault > 4].reset_index(drop=True)
    )


def test_the_summary_says_what_the_verdict_covers_and_groups_the_causes(output, faults):
    assert f"{(faults > 4).sum()} of 100" in output
    assert f"{(faults == 0).sum()} not fitted (error): ValueError: no luck" in output
    assert f"{(faults < 5).sum()} of 100 fits failed" in output
    assert "no rank for nu" in output


def test_a_failed_fit_has_data_but_no_draws(shared_project, faults):
    bad = faults[faults == 0].index[0]
    with pytest.raises(sbcflow.InputError, match=r"its fit failed \(error\): ValueError: no luck"):
        shared_project.experiment("faulty").draws(bad)


def test_a_timed_out_fit_leaves_no_process(output):
    assert not [
        p for p in psutil.process_iter(["cmdline"]) if p.info["cmdline"] == ["sleep", "987654"]
    ]


def test_replay_writes_the_replication_and_shows_its_output(shared_project, faults):
    good, bad = faults[faults > 5].index[0], faults[faults == 3].index[0]
    output = shared_project.sbcflow("replay", "results/faulty", good)
    stored = shared_project.experiment("faulty")
    row = stored.ranks.query("replication == @good and quantity == 'mu'").iloc[0]
    written = {
        name: json.loads((shared_project.results / f"faulty/replay_{good}/{name}.json").read_text())
        for name in ("data", "truth", "seed")
    }
    assert f"sampling with fault {faults[good]}" in output
    assert f" {row['rank']:.0f} of 127" in output
    assert (written["truth"]["mu"], written["seed"]["fit"]) == (row.truth, stored.fits.seed[good])
    assert set(written["data"]) == {"y", "fault", "upper"}
    assert "signal 6" in shared_project.sbcflow("replay", "results/faulty", bad, status=1)
    assert "0 to 99" in shared_project.sbcflow("replay", "results/faulty", 100, status=2)


def test_a_run_whose_first_fits_all_fail_stops_and_shows_why(project):
    project.write("s.py", SAMPLER.replace("rng.integers(12)", "0"))
    project.configure({"m": EXPERIMENT | {"options": {"faulty": True}}}, replications=5000)
    output = project.run(status=1)
    assert "Each of the first 10 fits" in output
    assert "ValueError: no luck" in output
    assert not project.batches()
