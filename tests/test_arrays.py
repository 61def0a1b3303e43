import re

import numpy as np
import pandas as pd
import pytest
from project import REPO

import sbcflow
from sbcflow import InputError


def normal(n=400, draws=63, p=2, seed=0):
    """Truths, exact draws and data."""
    rng = np.random.default_rng(seed)
    truths = rng.normal(size=(n, p))
    data = rng.normal(truths, 0.5)
    return truths, rng.normal(0.8 * data[:, None], 0.2**0.5, (n, draws, p)), data


TRUTHS, DRAWS, DATA = normal()


def failing(experiment):
    return set(experiment.summary.query("verdict == 'fail'").quantity)


def test_exact_draws_pass_with_the_ranks_that_numpy_counts():
    result = sbcflow.analyze(TRUTHS, DRAWS, DATA, names=["a", "b"])
    assert (result.verdict, result.warnings) == ("pass", [])
    ranks = result.ranks.pivot(index="replication", columns="quantity", values="rank")
    np.testing.assert_array_equal(ranks, (TRUTHS[:, None] > DRAWS).sum(axis=1))
    # The other half taught the data check.
    assert result.summary.set_index("quantity").replications["data__(a)"] == 200


def test_draws_from_the_prior_fail_only_with_the_data():
    prior = np.random.default_rng(1).normal(size=DRAWS.shape)
    assert failing(sbcflow.analyze(TRUTHS, prior, DATA)) == {"data__(theta[1])", "data__(theta[2])"}
    blind = sbcflow.analyze(TRUTHS, prior)
    assert blind.verdict == "pass" and "Without `data`" in blind.warnings[0]


def test_a_lost_correlation_fails():
    rng = np.random.default_rng(2)
    truths = rng.multivariate_normal([0, 0], [[1, -0.8], [-0.8, 1]], 400)
    draws = rng.normal(size=DRAWS.shape)
    product = {"product": lambda params, data: params["theta"].prod()}

    def density(params, data):
        return -(params["theta"] ** 2).sum() - 1.6 * params["theta"].prod()

    result = sbcflow.analyze(truths, draws, derived=product, log_density=density)
    assert {"product", "lp__"} <= failing(result) and "theta[1]" not in failing(result)


def test_false_alarms_keep_to_the_level_although_rows_are_sorted():
    verdicts = []
    for seed in range(30):
        arrays = normal(120, 15, 1, seed)
        order = arrays[0][:, 0].argsort()
        verdicts.append(sbcflow.analyze(*(each[order] for each in arrays), level=0.05).verdict)
    assert verdicts.count("fail") <= 4


@pytest.mark.parametrize(
    ("arrays", "problem"),
    [
        (normal(63), "could be read either way"),
        (normal(draws=2), "could be read either way"),
        (normal(5, p=5), "could be read either way"),
        ((TRUTHS, DRAWS, np.ones((400, 400))), "square data"),
        ((TRUTHS, DRAWS.swapaxes(0, 1)), "set `axes` to draw,replication"),
        ((TRUTHS, DRAWS.swapaxes(1, 2)), "do not match"),
        ((TRUTHS, DRAWS[:, None]), "do not match"),
        ((TRUTHS, DRAWS, DATA.T), "a row for each of the 400"),
        (({"a": TRUTHS}, {"b": DRAWS}), "Name them alike"),
        (({"a": TRUTHS}, {"a": DRAWS}, {"a": TRUTHS}), "in both `data` and `truths`"),
        ((TRUTHS.astype(str), DRAWS), "must hold real numbers"),
        (([[1, 2], [3]], DRAWS), "not a rectangular array"),
        (tuple(each[np.arange(400) // 2] for each in normal()), "200 of the 400 simulations are"),
    ],
)
def test_arrays_that_leave_a_doubt_are_refused(arrays, problem):
    with pytest.raises(InputError, match=problem):
        sbcflow.analyze(*arrays)


def test_stated_axes_and_other_containers_give_the_same_ranks():
    truths, draws, _ = normal(63)
    usual = sbcflow.analyze(truths, draws, axes="replication, draw", names=["a", "b"])
    swapped = dict(zip("ab", draws.T, strict=True)) | {"c": draws[..., 0]}
    other = sbcflow.analyze(pd.DataFrame(truths, columns=[*"ab"]), swapped, axes="draw,replication")
    pd.testing.assert_frame_equal(usual.ranks, other.ranks)
    assert "not checked: c." in other.warnings[0]


def test_draws_that_are_nan_count_as_unfitted():
    draws = DRAWS.copy()
    draws[:100] = np.nan
    assert sbcflow.analyze(TRUTHS, draws).verdict == "inconclusive"


def test_a_notebook_gets_plots_and_names_as_text():
    shown = sbcflow.analyze(TRUTHS, DRAWS + 1, names=["<b>", "$x_$"])._repr_html_()
    assert "draws: fail" in shown and "data:image/png" in shown
    assert "&lt;b&gt;" in shown and "<td><b>" not in shown


def test_the_command_takes_an_npz(project):
    named = {"truths/mu": TRUTHS, "draws/mu": np.roll(DRAWS, 1, axis=0)}
    np.savez(project.folder / "right.npz", truths=TRUTHS, draws=DRAWS, data=DATA, names=["a", "b"])
    np.savez(project.folder / "wrong.npz", **named, data=DATA)
    np.savez(project.folder / "slip.npz", truths=TRUTHS, draws=DRAWS, dat=DATA)
    project.sbcflow("analyze", "right.npz", "--strict")
    assert "mu[1] fails" in project.sbcflow("analyze", "wrong.npz", "--strict", status=3)
    assert "may hold `data`" in project.sbcflow("analyze", "slip.npz", status=2)
    assert set(project.experiment("right").ranks.quantity) == {"a", "b"}


def test_stored_simulations_are_each_used_once(project):
    order = TRUTHS[:, 0].argsort()
    np.savez(project.folder / "s.npz", mu=TRUTHS[order, 0], y=DATA[order, 0])
    project.write(
        "f.py", "def fit(data, draws, rng): return {'mu': rng.normal(0 * data['y'], 1, draws)}"
    )
    check = ("check", "f.py:fit", "--simulator", "s.npz", "--thin", "none", "--cores", 1)
    assert "holds 400 simulations" in project.sbcflow(*check, status=2)
    project.sbcflow(*check, "-n", 300)
    result = project.experiment("f")
    assert result.ranks.truth.nunique() == 300 and failing(result) == {"data__(mu)"}
    assert result.summary.set_index("quantity").replications["data__(mu)"] == 200


def test_the_manuals_example_fails_the_data_check():
    (code,) = re.findall(
        r"```python\n(.*?)```", (REPO / "docs" / "arrays.md").read_text(), re.DOTALL
    )
    exec(code.replace("sbcflow.analyze", "result = sbcflow.analyze"), found := {})
    assert failing(found["result"]) == {"data__(a)", "data__(b)"}
