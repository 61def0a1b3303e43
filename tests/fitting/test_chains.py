import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

from sbcflow._protocol import Draws
from sbcflow._specs import Thinning
from sbcflow._stats.thinning import assess, further_stride, lag_correlations, spread
from sbcflow._stats.verdict import judge
from sbcflow._workers.services.chains import thinned_draws


def ar1(phi, length, seed, chains=1):
    noise = np.random.default_rng(seed).normal(size=(chains, length))
    noise[:, 1:] *= np.sqrt(1 - phi**2)
    return lfilter([1], [1, -phi], noise)


def thin(phis, seed=0, markov=True, **settings):
    """The thinned draws of AR(1) quantities, and the lengths that were asked for."""
    settings = {"draws": 100, "thin": "auto", "max_thin": 100} | settings
    lengths = []

    def run(length):
        lengths.append(length)
        return Draws({}), np.array([ar1(p, length, [seed, i]) for i, p in enumerate(phis)])

    return thinned_draws(run, Thinning(**settings), markov), lengths


def test_a_chain_with_enough_effective_draws_is_not_rerun():
    thinned, lengths = thin([0.3])
    assert lengths == [1000]
    assert thinned.flags == []
    np.testing.assert_array_equal(thinned.draws[0], ar1(0.3, 1000, [0, 0])[0, 9::10])


def test_the_worst_quantity_sets_one_thinning_for_all():
    thinned, lengths = thin([0, 0.95])
    assert len(lengths) == thinned.diagnostics["reruns"] + 1 > 1
    assert thinned.diagnostics["ess"] >= 100
    assert thinned.diagnostics["thin"] == lengths[-1] / 100 > 15
    assert thinned.draws.shape == (2, 100)


def test_reruns_stop_at_the_cap_and_the_fit_is_flagged():
    thinned, lengths = thin([0.999], max_thin=30)
    assert lengths == [1000, 3000]
    assert "thinning_cap" in thinned.flags


def test_an_antithetic_chain_is_thinned_by_two_first():
    assert assess(ar1(-0.7, 1000, 0)[None]).stride == 2
    assert assess(ar1(0.3, 1000, 0)[None]).stride == 1
    thinned, _ = thin([-0.7], first_length=1100)
    positions = np.flatnonzero(np.isin(ar1(-0.7, 1100, [0, 0])[0], thinned.draws))
    assert set(positions % 2) == {0}


@pytest.mark.parametrize(
    ("settings", "length", "kept"),
    [
        ({"thin": "none"}, 100, np.s_[:100]),
        ({"thin": "none", "first_length": 500}, 500, np.s_[:100]),
        ({"thin": 7}, 700, np.s_[:700:7]),
        ({"markov": False}, 100, np.s_[:100]),
    ],
)
def test_fixed_thinning(settings, length, kept):
    thinned, lengths = thin([0.9], **settings)
    assert lengths == [length]
    np.testing.assert_array_equal(thinned.draws[0], ar1(0.9, length, [0, 0])[0, kept])


@pytest.mark.parametrize(
    ("phi", "mode", "passes"), [(0.95, "auto", True), (-0.9, "auto", True), (0.95, "none", False)]
)
def test_thinning_restores_uniform_ranks(phi, mode, passes):
    truths = np.random.default_rng(5).normal(size=1000)
    ranks = [(thin([phi], i, draws=31, thin=mode)[0].draws < t).sum() for i, t in enumerate(truths)]
    assert judge([np.bincount(ranks, minlength=32)])[0].passed is passes


@given(st.integers(1, 5), st.integers(1, 200), st.integers(0, 500), st.integers(1, 2))
def test_spread_gives_exactly_l_distinct_draws_over_all_chains(chains, draws, spare, stride):
    length = -(-draws // chains) + spare
    chain, iteration = spread(chains, length, draws, stride)
    assert len(set(zip(chain, iteration, strict=True))) == draws
    assert 0 <= iteration.min() <= iteration.max() < length
    assert np.ptp(np.bincount(chain, minlength=chains)) <= 1
    assert iteration[-1] >= length - 2


@pytest.mark.parametrize(
    ("phi", "strides"), [(0, {1}), (0.15, {1}), (-0.2, {1}), (0.8, range(8, 14))]
)
def test_only_draws_that_are_clearly_autocorrelated_are_thinned_further(phi, strides):
    correlations = lag_correlations(ar1(phi, 127, 0, chains=100)).mean(axis=0)
    assert further_stride(correlations) in strides


def test_further_thinning_leaves_constants_and_short_chains_alone():
    assert further_stride(lag_correlations(np.ones((1, 127)))[0]) == 1
    assert further_stride(lag_correlations(np.arange(3.0)[None])[0]) == 1
