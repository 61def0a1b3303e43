"""Runs whose fits are slow: a budget, Ctrl-C, the time limit, and truths from an earlier fit."""

import json
import signal

import numpy as np
import pandas as pd
import pytest
from project import COUNT_AND_WAIT, QUICK, counted, wait_for

from sbcflow._cli.console.forecast import forecast
from sbcflow._config.load import load_config
from sbcflow._limits import Limits
from sbcflow._pipeline import cuts
from sbcflow._pipeline.plan import Plan

# No budget outlasts `hold`, so these tests do not depend on the machine's speed.
HELD = """
    def fit(data, draws, rng, shift=0):
        count_and_wait()
        time.sleep(0.12)
        return exact(data, draws, rng, shift)
"""


@pytest.fixture
def held(project):
    project.sampler("s.py", COUNT_AND_WAIT + HELD)
    project.write("hold", "")
    return project


def test_a_budget_judges_the_first_fits_and_a_larger_one_goes_on(held):
    held.configure({"m": QUICK}, replications=30)
    output = held.run("--budget", "6s", "--strict", cores=2)
    first = held.experiment("m")
    fits, ranks = first.fits, first.ranks
    assert 10 <= len(fits) < 20 and list(fits.replication) == list(range(len(fits)))
    assert not first.provisional and "give a larger budget" in " ".join(output.split())
    assert f"{len(fits)} new, 0 reused" in output
    (held.folder / "hold").unlink()
    held.run("--budget", "1h", cores=2)
    whole = held.experiment("m")
    assert len(whole.fits) == 30 and "cut_short" not in whole.provenance
    pd.testing.assert_frame_equal(whole.ranks[: len(ranks)], ranks)
    # Only the two that were under way are made twice. One more call found out what it reads.
    assert counted(held) <= 33


def test_a_budget_that_ends_before_any_fit_says_so(held):
    held.write("calls", "." * 20)
    held.configure({"m": QUICK}, budget="1s")
    assert "ran out before the first fit of m" in held.run(status=1)


def test_ctrl_c_gives_a_provisional_verdict_on_the_fits_of_all_cores(held):
    held.configure({"m": QUICK | {"options": {"shift": 2}}, "never": QUICK})
    process = held.start("sbcflow", "run", "my.json", "--cores", 2, "--strict")
    wait_for(lambda: counted(held) >= 21)
    process.send_signal(signal.SIGINT)
    output = process.communicate(timeout=120)[0]
    assert process.returncode == 1 and "fail (provisional)" in output
    result = held.experiment("m")
    assert result.provisional and list(result.fits.replication) == list(range(len(result.fits)))
    assert "(provisional)" in (held.results / "report.html").read_text()
    with pytest.raises(AssertionError, match="provisional"):
        result.assert_passes()


def test_a_slow_function_is_called_once_for_each_data_set(held):
    held.configure({"m": QUICK}, replications=3)
    held.run()
    assert counted(held) == 3 + 1  # The call that found out that it reads `y` ended there.
    assert held.experiment("m").fits.seconds.min() >= 0.12


@pytest.mark.slow
def test_a_rerun_that_a_budget_cannot_afford_is_made_by_a_later_run(project):
    project.sampler(
        "s.py",
        """
        import numpy as np, time

        def fit(data, draws, rng):
            time.sleep(0.2 * (draws == 1000))
            return {"mu": np.repeat(exact(data, draws, rng)["mu"], 300)[:draws]}
        """,
    )
    project.configure({"m": QUICK | {"thin": "auto", "draws": 100}}, replications=12)
    project.run("--budget", "15s")
    result = project.experiment("m")
    assert result.fits["flags"].str.contains("rerun_skipped").all() and result.verdict != "fail"
    plan = Plan(load_config([project.folder / "my.json"]).resolved, project.results, 1)
    assert cuts.finished(plan, "m", "interrupted") is None
    project.run()
    assert project.experiment("m").fits.reruns.min() > 0


def test_the_default_time_limit_follows_the_first_fit_and_a_stated_one_stays():
    usual, stated = Limits.of("auto", None), Limits.of(20, 1800)
    assert (usual.for_fits(1), usual.for_fits(400), usual.for_the_first_fit) == (300, 12000, 3600)
    assert (stated.for_fits(400), stated.for_the_first_fit, stated.rerun) == (20, 20, 180)
    assert [Limits.parse(str(each)) for each in (usual, stated)] == [usual, stated]


def planned(project, **settings):
    project.sampler("s.py", "fit = exact")
    config = load_config([project.configure({"m": QUICK}, **settings)]).resolved
    return Plan(config, project.results, 2)


def test_the_forecast_offers_a_shorter_run_only_for_a_long_one(project):
    experiment = planned(project).experiments["m"]
    assert forecast(experiment, 0.001, 1000, 2) == ""
    assert forecast(experiment, 0.1, 1000, 2).endswith("about 50 s, 2 at a time.")
    assert "about 8.3 h" in (text := forecast(experiment, 60, 1000, 2)) and "--budget 52m" in text


def test_slow_fits_go_in_order(project):
    plan = planned(project)
    experiment = plan.experiments["m"]
    assert plan.batching.put_in_order(experiment, 2)
    series = (experiment.fit.key, experiment.limits)
    batches = plan.batching.covering(series, project.results, project.results, range(1000))
    assert [index for batch in batches for index in batch] == list(range(1000))
    assert all(len(batch) <= max(1, batch.start / 16) for batch in batches) and len(batches) < 120


def test_a_cluster_works_out_n_from_the_timing(project):
    from sbcflow._cache.timings import Timing, write_timing

    plan = planned(project, budget="30m")
    write_timing(cuts.timed_step(plan, plan.experiments["m"]).timing_file, Timing(0, 100, 1, 1))
    assert cuts.affordable(plan, jobs=10)["m"].fits == 140


@pytest.mark.slow
def test_snakemake_keeps_to_a_budget_and_then_has_nothing_to_do(held):
    (held.folder / "hold").unlink()
    held.configure({"m": QUICK}, budget="3s")
    held.snakemake("--configfile", "my.json", "--cores", 2)
    assert 2 <= len(held.experiment("m").fits) <= 40
    assert "Nothing to be done" in held.snakemake("--configfile", "my.json", "--cores", 2)


SHARES = """
data { array[3] int y; }
parameters { simplex[3] p; }
model { y ~ multinomial(p); }
"""


def write_fit(project, kind, counts=(3, 5, 2), draws=500):
    shares = np.random.default_rng(0).dirichlet(np.add(counts, 1), (2, draws))
    project.write("m.stan", SHARES)
    project.write("d.json", json.dumps({"y": [3, 5, 2]}))
    if kind == "nc":
        import xarray

        posterior = xarray.Dataset({"p": (("chain", "draw", "k"), shares)})
        posterior.to_netcdf(project.folder / "fit.nc", group="posterior")
        return shares, ["fit.nc"]
    for chain, rows in enumerate(shares):
        lines = ["# method = sample (Default)", "#   save_warmup = true", "lp__,p.1,p.2,p.3"]
        lines += ["0,1,0,0", "# Adaptation terminated"]
        lines += ["0," + ",".join(f"{share:.6g}" for share in row) for row in rows]
        project.write(f"fit{chain}.csv", "\n".join(lines))
    return shares, ["fit0.csv", "fit1.csv"]


def check_with(project, files, status=0):
    flags = ("--data", "d.json", "-n", 12, "--cores", 1, "--first-fit", *files)
    return project.sbcflow("check", "m.stan", *flags, status=status)


@pytest.mark.parametrize("kind", ["csv", "nc"])
def test_the_truths_come_from_a_given_fit(project, kind):
    shares, files = write_fit(project, kind)
    check_with(project, files)
    result = project.experiment("m")
    truths = result.ranks.query("quantity == 'p[1]'").truth.to_numpy()
    assert np.abs(truths[:, None] - shares[..., 0].ravel()).min(axis=1).max() < 1e-5
    assert result.verdict == "pass" and result.warnings == []


def test_a_wrong_given_fit_is_named_beside_a_wrong_sampler(project):
    files = write_fit(project, "csv", counts=(9, 1, 1))[1]
    check_with(project, [*files, "--algorithm", "laplace", "-n", 30])
    explanation = project.experiment("m").explanation
    assert "step check shows" in explanation and "true values from `first_fit`" in explanation
    assert "ranks show no error" not in explanation


def test_a_short_given_fit_is_topped_up(project):
    check_with(project, write_fit(project, "csv", draws=50)[1])
    result = project.experiment("m")
    assert result.verdict == "pass" and "fitted again for the others" in result.warnings[0]


def test_a_fit_of_other_data_blames_no_sampler(project):
    check_with(project, write_fit(project, "csv", counts=(9, 1, 1))[1])
    result = project.experiment("m")
    assert (result.verdict, result.cause) == ("inconclusive", None)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("p.1,p.2,p.3", "q.1,q.2,q.3", "has no draws of p"),
        ("sample", "variational", "method variational"),
        ("terminated\n", "terminated\n0,nan,0.5,0.5\n", "has NaN among its draws of p"),
        ("lp__,", "", "not a whole CSV file"),
    ],
)
def test_a_file_that_is_no_fit_of_the_model_is_refused(project, old, new, message):
    write_fit(project, "csv")
    project.edit("fit0.csv", old, new)
    assert message in check_with(project, ["fit0.csv"], status=2)
