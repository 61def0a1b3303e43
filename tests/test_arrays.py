import re

import numpy as np
import pandas as pd
import pytest
from project import REPO

import sbcflow
from sbcflow import InputError
from sbcflow._cli.finished_fits import finished_fits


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
    failed = failing(sbcflow.analyze(TRUTHS, prior, DATA))
    assert failed == {"theta[1]", "theta[2]", "data__(theta[1])", "data__(theta[2])"}
    blind = sbcflow.analyze(TRUTHS, prior)
    assert blind.verdict == "pass" and "No `data` were given" in blind.warnings[0]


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
        ((TRUTHS, DRAWS[:, :, None]), "do not match"),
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
    assert "draws: not calibrated" in shown and "data:image/png" in shown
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
    assert result.ranks.truth.nunique() == 300 and failing(result) == {"mu", "data__(mu)"}
    assert result.summary.set_index("quantity").replications["data__(mu)"] == 200


def test_the_manuals_example_fails_the_data_check():
    *_, code = re.findall(
        r"```python\n(.*?)```", (REPO / "docs/reference/elsewhere.md").read_text(), re.DOTALL
    )
    exec(code.replace("sbcflow.analyze", "result = sbcflow.analyze"), found := {})
    assert failing(found["result"]) == {"a", "b", "data__(a)", "data__(b)"}


@pytest.mark.parametrize("data", [DATA, None])
def test_draws_that_are_pulled_to_the_prior_mean_are_named_so(data):
    pulled = DRAWS - 0.15 * DRAWS.mean(axis=1, keepdims=True)
    summary = sbcflow.analyze(TRUTHS, pulled, data).summary
    assert list(summary["shape"][:2]) == ["too_close_to_prior"] * 2
    assert (summary.p_data[:2] < 1e-4).all()


def test_switched_labels_are_named_and_a_narrow_posterior_is_not():
    rng = np.random.default_rng(3)
    truths = 5 * rng.normal(size=(200, 3))
    draws = rng.normal(rng.normal(truths, 0.1)[:, None], 0.1, (200, 63, 3))
    assert "label switching" in sbcflow.analyze(truths, np.sort(draws, axis=2)).explanation
    truths, draws, _ = normal(p=8)
    means = draws.mean(axis=1, keepdims=True)
    narrow = sbcflow.analyze(truths, means + 0.4 * (draws - means))
    assert (narrow.verdict, narrow.explanation) == ("fail", "")
    many = rng.normal(size=(200, 20))
    unrelated = rng.normal(rng.normal(size=(200, 1, 20)), 0.5, (200, 63, 20))
    assert sbcflow.analyze(many, unrelated).explanation == ""
    ordered = np.sort(5 * rng.normal(size=(200, 2)))
    swapping = rng.permuted(rng.normal(ordered[:, None], 0.1, (200, 63, 2)), axis=2)
    assert "their draws are alike" in sbcflow.analyze(ordered, swapping).explanation


def test_a_pass_at_a_small_n_says_so_in_its_own_line():
    assert "pass, but N = 30 shows only gross errors" in repr(
        sbcflow.analyze(TRUTHS[:30], DRAWS[:30])
    )
    assert repr(sbcflow.analyze(TRUTHS, DRAWS)).endswith("pass>")


def labelled():
    xr = pytest.importorskip("xarray")
    coordinates = {"run": np.arange(400), "site": ["south", "north"]}
    return (
        xr.Dataset({name: (dims, values)}, coordinates)
        for name, dims, values in (
            ("z", ["run", "site"], TRUTHS),
            ("z", ["run", "draw", "site"], DRAWS),
            ("y", ["run", "site"], DATA),
        )
    )


def test_xarrays_axes_are_matched_by_name_and_by_label(tmp_path):
    truths, draws, data = labelled()
    usual = sbcflow.analyze(truths, draws, data)
    mixed = draws.sortby("site").isel(run=slice(None, None, -1)).transpose("site", "draw", "run")
    inputs = (truths, mixed, data.roll(run=7, roll_coords=True))
    with pytest.raises(InputError, match="replications could be any of run, site"):
        sbcflow.analyze(*inputs)
    result = sbcflow.analyze(*(each.rename(run="replication") for each in inputs), out=tmp_path)
    pd.testing.assert_frame_equal(result.summary, usual.summary)
    assert result.verdict == "pass" and '"z[south]"' in (tmp_path / "report.html").read_text()


def test_labels_move_with_the_values_that_are_put_in_order():
    truths, draws = (each.z for each in list(labelled())[:2])
    truths = {"z": truths, "w": (truths + 1).sortby("site")}
    given = finished_fits(truths, {"z": draws, "w": draws + 1})
    assert given.labels["w[1]"] == "w[south]"
    assert given.truth(0)["w"][0] == truths["w"].sel(site="south")[0]
    fits = [{"z": each, "w": (each + 1).sortby("site")} for each in draws]
    with pytest.raises(InputError, match="in the order north, south"):
        sbcflow.analyze(truths, fits)


def test_labels_count_beside_plain_arrays_and_without_an_index():
    truths, draws = (each.z for each in list(labelled())[:2])
    usual = sbcflow.analyze(TRUTHS, DRAWS).summary.p_value[:2].tolist()

    def unindexed(array):
        return array.drop_vars("site").assign_coords(name=("site", array.site.values))

    results = [
        sbcflow.analyze(TRUTHS, draws.sortby("site"), names=["south", "north"]),
        sbcflow.analyze(unindexed(truths), unindexed(draws.sortby("site"))),
        sbcflow.analyze(truths, draws.expand_dims("chain")),
    ]
    assert all(each.summary.p_value[:2].tolist() == usual for each in results)


def test_names_hold_where_the_shapes_could_be_read_either_way():
    count = DRAWS.shape[1]
    truths, draws = (each.z[:count] for each in list(labelled())[:2])
    result = sbcflow.analyze(
        {"z": truths, "w": TRUTHS[:count, 0]},
        {"z": draws.transpose("draw", ...), "w": DRAWS[:count, :, 0]},
        axes="replication,draw",
    )
    ranks = result.ranks.groupby("quantity", observed=True)["rank"].apply(list)
    assert ranks["z[1]"] == ranks["w"]
    with pytest.raises(InputError, match=r"'draw' .* would be read as the replications"):
        sbcflow.analyze(truths.rename(run="draw"), draws)


def test_truths_that_are_rounded_onto_a_bound_are_not_copies():
    rng = np.random.default_rng(0)
    chance = rng.beta(0.05, 0.05, 1000)
    successes = rng.binomial(3, chance)[:, None]
    draws = rng.beta(0.05 + successes, 3.05 - successes, (1000, 63))
    assert sbcflow.analyze(chance, draws, successes).verdict == "pass"


def test_a_large_bias_in_one_region_is_called_a_bias():
    rng = np.random.default_rng(0)
    truths, x = rng.normal(size=(2, 1000))
    draws = rng.normal(4.0 * (x > 1)[:, None], 1, (1000, 63))
    diagnosis = sbcflow.analyze(truths, draws, {"x": x}).summary.diagnosis[0]
    assert "too high where x is large" in diagnosis and "too narrow where" not in diagnosis


def test_pandas_rows_are_matched_by_their_index():
    truths = pd.DataFrame({"a": TRUTHS[:, 0]})
    draws = {"a": pd.DataFrame(DRAWS[..., 0])}
    assert sbcflow.analyze(truths.sort_values("a"), draws).verdict == "pass"
    with pytest.raises(InputError, match="'data' in `data` has no labels to say which"):
        sbcflow.analyze(truths.sort_values("a"), draws, DATA)


def test_labels_that_cannot_be_matched_are_refused():
    truths, draws, _ = labelled()
    with pytest.raises(InputError, match="south, east against south, north"):
        sbcflow.analyze(truths, draws.assign_coords(site=["south", "east"]))
    with pytest.raises(InputError, match=r"replications of 'z'.* cannot be matched"):
        sbcflow.analyze(truths, draws.assign_coords(run=np.arange(1, 401)))
