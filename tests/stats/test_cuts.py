"""The searches behind the sentences that say where an experiment goes wrong."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from sbcflow._results.verdicts.tails import Tails
from sbcflow._stats.cuts import EVENT_LEVELS, TAIL_LEVELS, best_split, count_p_values, round_cuts


def tail_of(truths, draws):
    tails = Tails()
    for truth, own in zip(truths, draws, strict=True):
        tails.add(("x",), np.append(truth, own)[None])
    return tails.result().get("x")


def conjugate(rng, count, noise):
    """Truths from N(0, 1), and 63 exact draws for each."""
    truths, variance = rng.normal(size=count), noise**2 / (1 + noise**2)
    means = (1 - variance) * rng.normal(truths, noise)
    return truths, rng.normal(means[:, None], variance**0.5, (count, 63))


@given(st.lists(st.floats(width=32), max_size=40))
def test_cuts_are_in_order_and_each_has_a_value_below_it(values):
    values = np.array(values, float)
    cuts = round_cuts(values, TAIL_LEVELS)
    cuts, known = cuts[~np.isnan(cuts)], values[np.isfinite(values)]
    assert bool(len(cuts)) == (len(set(known)) > 1)
    assert (np.diff(cuts) > 0).all()
    assert all(known.min() < cut for cut in cuts)


def test_cuts_have_few_digits():
    values = stats.norm.ppf(np.linspace(0.001, 0.999, 999), 2020, 1)
    assert round_cuts(values, (0.1, 0.5, 0.9)).tolist() == [2018.7, 2020, 2021.3]


@pytest.mark.parametrize("chance", [0.01, 0.2, 0.5])
def test_the_bound_is_never_below_the_exact_tails(chance):
    counts, exact = np.arange(201), stats.binom(200, chance)
    distances = np.abs(counts - exact.mean())
    tails = [exact.pmf(counts)[distances >= each].sum() for each in distances]
    bounds = count_p_values(counts, exact.mean(), exact.var())
    assert (bounds >= np.array(tails) - 1e-12).all()
    assert bounds[-1] < 1e-20


@pytest.mark.parametrize("noise", [0.1, 1, 10])
def test_right_draws_seldom_show_a_tail(rng, noise):
    found = [tail_of(*conjugate(rng, 60, noise)) for _ in range(100)]
    assert sum(tail["p_value"] <= 0.05 for tail in found if tail) <= 5


def test_a_tail_that_the_draws_never_reach_is_found_with_its_shares(rng):
    truths, draws = conjugate(rng, 400, 3)
    draws = np.where(draws < -1, -2 - draws, draws)
    tail = tail_of(truths, draws)
    assert tail["is_below"]
    assert tail["p_value"] < 1e-6
    assert -1.2 < tail["cut"] < -0.7
    assert tail["truths"] == pytest.approx((truths < tail["cut"]).mean())
    assert tail["draws"] == pytest.approx((draws < tail["cut"]).mean())


def test_a_split_has_fishers_p_value_times_the_cuts_searched(rng):
    values = rng.uniform(size=100)
    events = rng.uniform(size=100) < np.where(values > 0.75, 0.7, 0.1)
    split = best_split(values, events)
    inside = values >= split.cut
    table = [[(side & kind).sum() for kind in (events, ~events)] for side in (inside, ~inside)]
    assert (split.is_below, split.events, split.size) == (False, table[0][0], inside.sum())
    assert 0.6 < split.cut < 0.9
    exact = stats.fisher_exact(table, alternative="greater").pvalue
    assert split.p_value == pytest.approx(2 * len(EVENT_LEVELS) * exact)


def test_events_that_do_not_depend_on_the_values_are_seldom_split(rng):
    splits = [best_split(rng.normal(size=100), rng.uniform(size=100) < 0.3) for _ in range(400)]
    assert np.mean([split.p_value <= 0.05 for split in splits]) <= 0.05


def test_nothing_is_split_where_nothing_varies():
    varied = np.arange(10.0)
    assert best_split(varied, varied >= 0) is None
    assert best_split(np.ones(10), varied > 4) is None
