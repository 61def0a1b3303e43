import numpy as np
import pandas as pd
import pytest

from sbcflow._cli import main
from sbcflow._cli.console.outcomes import _table
from sbcflow._results.formats import FIT_COLUMNS
from sbcflow._results.verdicts.conclusion import conclude
from sbcflow._results.verdicts.limits import limits_of_a_pass
from sbcflow._results.verdicts.remarks import scoped_verdict
from sbcflow._results.verdicts.tally import tally_fits


def test_a_few_fits_that_blow_up_do_not_hide_the_contraction(project):
    rng = np.random.default_rng(0)
    mean, sd = rng.normal(0, 0.8, 1000), np.full(1000, 0.6)
    table = {"quantity": "mu", "rank": rng.integers(0, 128, 1000), "truth": rng.normal(mean, sd)}
    sd[:5] = 1e6
    pd.DataFrame(table | {"mean": mean, "sd": sd}).to_parquet(project.folder / "r.parquet")
    main(["analyze", f"{project.folder}/r.parquet", "--draws=127", f"--out={project.results}"])
    assert project.experiment("r").summary.contraction[0] == pytest.approx(0.64, abs=0.03)
    assert project.experiment("r").warnings == []


@pytest.mark.parametrize(("fitted", "verdict"), [(0, "inconclusive"), (100, "untested")])
def test_nothing_to_test_for_want_of_fits_is_inconclusive(fitted, verdict):
    rows = [{"quantity": "mu", "kind": "quantity", "verdict": "untested"}]
    failures = [{"message": "it exceeded the time limit", "count": 100}] * (not fitted)
    found, reason = conclude(rows, fitted, 100, failures, 0.05)
    assert (found, "time limit" in reason) == (verdict, not fitted)


def test_a_pass_says_how_many_fits_were_unhealthy_and_names_the_worst():
    flags = ["", "treedepth", "divergences", "divergences high_rhat", "divergences"] + [""] * 15
    chunk = {name: np.zeros(20) for name in FIT_COLUMNS.names}
    chunk |= {"status": np.full(20, "ok"), "flags": np.array(flags), "message": np.full(20, "")}
    chunk |= {"replication": np.arange(20), "divergences": np.arange(20.0)}
    fits = tally_fits([chunk])
    row = {"kind": "quantity", "verdict": "pass", "replications": 20, "missed_bias": 0.1}
    summary = {"verdict": "pass", "fits": fits, "limits": limits_of_a_pass([row], fits, {})}
    assert scoped_verdict(summary) == "pass, but 15% of the fits were unhealthy"
    assert fits["worst"] == [3, 4, 2]


def test_a_table_with_a_long_verdict_is_split_in_two():
    fits = {"statuses": {"ok": 40}}
    summary = {"experiment": "m", "verdict": "pass", "engine": "e" * 50, "fits": fits}
    summary |= {"fitted": 40, "replications": 40, "quantities": []}
    assert len(_table([summary], compared=False)) == 2
    lines = _table([summary | {"limits": ["x" * 60]}], compared=False)
    assert lines[1].split() == ["m", "pass,", "but", "x" * 60]
    assert lines[4].split() == ["m", "40", "of", "40", "e" * 50]
