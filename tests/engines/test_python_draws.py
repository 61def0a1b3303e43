"""Draws as people hold them reach the ranks with each value in its place."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sbcflow
from sbcflow._engines.python import programs
from sbcflow._errors import InputError
from sbcflow._protocol import FitError, Offer
from sbcflow._stats.sampler import sampler_diagnostics
from sbcflow._workers.services.quantities import conform

SHAPES = {"B": (2, 3), "s": ()}
CHAINS = 4


def numbered(draws, chains=CHAINS):
    """Each value spells its chain, its draw and its place."""
    s = 1000.0 * np.arange(chains)[:, None] + np.arange(draws)
    return {"B": s[..., None, None] + np.arange(6).reshape(2, 3) / 8, "s": s}


def flat(draws):
    return {name: value[0] for name, value in numbered(draws).items()}


def frame(draws, name, first, **labels):
    values = numbered(draws)
    columns = {
        name.format(i + first, j + first): values["B"][..., i, j].ravel()
        for j in range(3)
        for i in range(2)
    }
    chain, draw = np.divmod(np.arange(CHAINS * draws), draws)
    return pd.DataFrame(
        {labels["chain"]: chain, labels["draw"]: draw, **columns, "s": values["s"].ravel()}
    )


def dataset(draws):
    values = numbered(draws)
    variables = {
        "B": (("chain", "draw", "i", "j"), values["B"]),
        "s": (("chain", "draw"), values["s"]),
    }
    return xr.Dataset(variables, {"chain": range(CHAINS), "draw": range(draws)})


def statistics(draws):
    return {"diverging": numbered(draws)["s"] % 1000 < 2, "lp": -numbered(draws)["s"]}


def library(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pytest.importorskip(name)


def tree(draws):
    groups = {"posterior": numbered(draws), "sample_stats": statistics(draws)}
    return library("arviz_base").from_dict(groups)


def inference_data(draws):
    return library("arviz").InferenceData(
        **{n: g.to_dataset() for n, g in tree(draws).children.items()}
    )


WITH_CHAINS = {
    "Chains": lambda n: sbcflow.Chains(numbered(n)),
    "chain, draw": numbered,
    "draw, chain": lambda n: {k: v.swapaxes(0, 1) for k, v in numbered(n).items()},
    "Dataset": dataset,
    "transposed Dataset": lambda n: dataset(n).transpose("i", "draw", "j", "chain"),
    "DataArrays": lambda n: dict(dataset(n).data_vars),
    "extract": lambda n: library("arviz_base").extract(tree(n)),
    "cmdstanpy's frame": lambda n: frame(n, "B[{},{}]", 1, chain="chain__", draw="iter__"),
    "ArviZ's frame": lambda n: frame(n, "B[{}, {}]", 0, chain="chain", draw="draw").set_index(
        ["chain", "draw"]
    ),
    "R's frame, shuffled": lambda n: frame(
        n, "B.{}.{}", 1, chain=".chain", draw=".iteration"
    ).sample(frac=1, random_state=0),
}
WITH_STATISTICS = {
    "Chains with statistics": lambda n: sbcflow.Chains(
        numbered(n), diverging=statistics(n)["diverging"], log_density=statistics(n)["lp"]
    ),
    "DataTree": tree,
    "InferenceData": inference_data,
    "Stan's columns": lambda n: frame(n, "B[{},{}]", 1, chain="chain__", draw="iter__").assign(
        lp__=statistics(n)["lp"].ravel(),
        divergent__=statistics(n)["diverging"].ravel(),
        stepsize__=1.0,
    ),
}
FLAT = {
    "arrays": flat,
    "lists": lambda n: {name: value.tolist() for name, value in flat(n).items()},
    "elements": lambda n: dict(frame(n, "B[{},{}]", 1, chain="c", draw="d").iloc[:n, 2:]),
    "frame": lambda n: frame(n, "B[{},{}]", 1, chain="c", draw="d").iloc[:n, 2:],
    "sample": lambda n: (
        dataset(n).isel(chain=0, drop=True).rename(draw="sample").transpose(..., "sample")
    ),
    "a column for a scalar": lambda n: flat(n) | {"s": flat(n)["s"][:, None]},
    "JAX": lambda n: {k: library("jax.numpy").asarray(v) for k, v in flat(n).items()},
    "torch": lambda n: {
        k: library("torch").tensor(v, requires_grad=True) for k, v in flat(n).items()
    },
}


@pytest.fixture
def fit():
    def run(make, shapes=SHAPES, chains=1):
        """As the preflight does, and then as a later process does."""

        def load(*_):
            return lambda data, draws, rng: make(draws)

        first, later = (programs.PythonFitter("f", {"chains": chains}, load) for _ in range(2))
        first.try_out(Offer(list(shapes), lambda _: {}, shapes), 20, 1)
        later.settled = first.settled
        output = later.fit({}, 30, 1)
        assert conform(tuple(shapes.items()), output.values) is None
        return output

    return run


@pytest.mark.parametrize("form", WITH_CHAINS | WITH_STATISTICS | FLAT)
def test_each_value_keeps_its_place(fit, form):
    output = fit((WITH_CHAINS | WITH_STATISTICS | FLAT)[form])
    np.testing.assert_equal(output.values, numbered(30, 1 if form in FLAT else CHAINS))
    assert output.may_interleave == (form in FLAT)
    if form in WITH_STATISTICS:
        assert sampler_diagnostics(output.statistics) == {"divergences": 2 * CHAINS}
        np.testing.assert_array_equal(output.log_density, -output.values["s"])


def test_the_option_chains_multiplies_those_of_each_call(fit):
    output = fit(WITH_STATISTICS["Chains with statistics"], chains=2)
    assert (output.log_density.shape, sampler_diagnostics(output.statistics)) == (
        (8, 30),
        {"divergences": 16},
    )


def test_walkers_may_share_the_draws_between_them(fit):
    output = fit(lambda n: {"s": numbered(-(-n // 8), 8)["s"].T}, {"s": ()})
    np.testing.assert_array_equal(output.values["s"], numbered(4, 8)["s"])


def test_an_element_that_the_simulator_names_stays_one(fit):
    assert list(fit(lambda n: {"s[1]": np.zeros(n)}, {"s[1]": ()}).values) == ["s[1]"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda n: {"s": np.zeros((n, 3))}, "no telling which axis"),
        (lambda n: {"s": np.zeros((50, 60))}, "no telling which axis"),
        (lambda n: {"s": np.zeros(n), "B": np.zeros((2, 3, n))}, "Put the draws on axis 0"),
        (lambda n: {"s": np.zeros(n), "B[a,b]": np.zeros(n)}, "its place in 'B' is not known"),
        (lambda n: {"B[1,1]": np.zeros(n), "B[2,3]": np.zeros(n)}, "only some elements of 'B'"),
        (lambda n: dataset(n).rename(draw="time"), "Call that of the draws 'draw'"),
        (lambda n: sbcflow.Chains({"s": np.zeros(n)}), "returned the shapes s"),
        (lambda n: {"s": ["a"] * n}, "real numbers"),
        (lambda n: np.zeros(n), "must return a dict"),
    ],
)
def test_what_could_be_read_two_ways_is_refused(fit, make, message):
    with pytest.raises((InputError, FitError), match=message):
        fit(make)


@pytest.mark.parametrize(
    ("truth", "make"),
    [
        (
            pd.Series([0.0, 0.0], ["z", "a"]),
            lambda n, order: pd.DataFrame(np.zeros((n, 2)), columns=["z", "a"][::order]),
        ),
        (
            xr.DataArray([0.0, 0.0], {"site": ["z", "a"]}),
            lambda n, order: xr.DataArray(
                np.zeros((2, n)), {"site": ["z", "a"][::order]}, ["site", "draw"]
            ),
        ),
        (
            xr.DataArray(np.zeros((2, 2)), dims=["r", "c"]),
            lambda n, order: xr.DataArray(np.zeros((n, 2, 2)), dims=["draw", *["r", "c"][::order]]),
        ),
    ],
)
def test_labels_in_another_order_are_refused(truth, make):
    def try_out(order):
        def function(data, draws, rng):
            return {"b": make(draws, order)}

        offer = Offer(["b"], lambda names: dict.fromkeys(names, truth), {"b": truth.shape})
        fitter = programs.PythonFitter("f.py:fit", {"chains": 1}, lambda *_: function)
        return fitter.try_out(offer, 20, 1)[1]

    assert try_out(1).values["b"].shape == (1, 20, *truth.shape)
    with pytest.raises(InputError, match="Put both in the same order"):
        try_out(-1)
