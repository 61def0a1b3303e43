"""Rounding fails no right posterior, and hides no wrong one, at any scale."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbcflow._results.verdicts.replications import Outcome, first_precisions
from sbcflow._stats.ranks import rank_among
from sbcflow._stats.rounding import Precision, without_rounding_noise
from sbcflow._stats.verdict import judge
from sbcflow._workers.services.quantities import layout

N, L = 600, 63
RNG = np.random.default_rng(0)
# Exchangeable truths and draws: a normal posterior, four more of them, and a grid's index.
Z = RNG.normal(size=(N, 1)) + RNG.normal(size=(N, 1 + L))
RAW = RNG.normal(size=(4, N, 1 + L))
INDEX = np.clip(np.round(Z), -4, 4).astype(int)
SURE = INDEX[:, :1].repeat(1 + L, axis=1)


def verdict(truth, draws, beside=None):
    """Of a quantity that is ranked beside an ordinary one of the same precision."""
    other = Z.astype(np.result_type(np.asarray(draws), np.float32))
    other = other if beside is None else beside
    truth, draws = (np.broadcast_to(side, Z.shape).astype(float) for side in (truth, draws))
    points = np.column_stack([truth[:, 0], draws[:, 1:]])
    both = np.stack([points, other], axis=1)
    first = [Outcome("ok", "", (), layout([("q", ()), ("z", ())]), p, p) for p in both[:100]]
    points = without_rounding_noise(
        points, Precision.stacked([first_precisions(first)[1]["q"]] * N)
    )
    uniform = np.random.default_rng(1).random(N)
    ranks = rank_among(points[:, 0], points[:, 1:], uniform.__getitem__)
    if (ranks.ties == L).all():
        return "constant"
    return "pass" if judge([np.bincount(ranks.rank, minlength=L + 1)])[0].passed else "fail"


def centred(scale, dtype=float):
    raw = RAW.astype(dtype)
    return (scale * (raw - raw.mean(axis=0))).sum(axis=0)


def diagonal(dtype):
    r = np.tanh(Z).astype(dtype)
    return r * r + np.sqrt(1 - r * r) ** 2


def printed(values):
    return np.vectorize(lambda value: float(f"{value:.6g}"))(values)


GRID = np.arange(-0.4, 0.45, 0.1)
RIGHT = {
    "a grid that is off in its last bit": (INDEX / 10, GRID[INDEX + 4], "pass"),
    "the same where the posterior is sure": (SURE / 10, GRID[SURE + 4], "constant"),
    "a tiny grid": (INDEX * 1e-20 / 10, 1e-20 * GRID[INDEX + 4], "pass"),
    "a grid in single precision": (INDEX / 10, (INDEX / 10).astype("f"), "pass"),
    "a grid that went through text": (INDEX / 3, printed(INDEX / 3), "pass"),
    "a constant that went through text": (1 / 3, printed(1 / 3), "constant"),
    "a huge constant": (1e30, 1e30 * diagonal(float), "constant"),
    "a diagonal": (1, diagonal(float), "constant"),
    "a diagonal in single precision": (diagonal(float), diagonal("f"), "constant"),
    "a sum that cancels": (0, centred(5000), "constant"),
    "one that cancels little": (0, centred(1e-9), "constant"),
    "one that cancels to a constant": (7, 7 + centred(5000), "constant"),
    "one that is scaled afterwards": (0, centred(5000) / 3, "constant"),
    "one in single precision": (centred(5), centred(5, "f"), "constant"),
    "a function of the data": (Z[:, :1], Z[:, :1] * (1 + 1e-11), "constant"),
    "single precision near its limit": (1000 + Z / 2000, (1000 + Z / 2000).astype("f"), "pass"),
}
# Each is exact for the truth and the draws alike; the draws will be moved by one sd.
SCALES = {
    "tiny": lambda z: 1e-15 * z,
    "very tiny": lambda z: 1e-200 * z,
    "huge": lambda z: 1e200 * z,
    "tiny in single precision": lambda z: (1e-15 * z).astype("f"),
    "narrow, far from zero": lambda z: 1e9 + 1e-2 * z,
    "the same in single precision": lambda z: (1000 + z / 100).astype("f"),
    "over many magnitudes": lambda z: np.exp(30 * z),
    "large whole numbers": lambda z: 1e15 + np.round(z),
    "a tiny grid": lambda z: 1e-15 * (5 + np.clip(np.round(z), -4, 4)),
    "a grid of halves": lambda z: np.round(z) / 2,
    "a tiny grid of powers of two": lambda z: 2.0**-50 * np.round(z),
    "mostly zero": lambda z: 1e-15 * np.maximum(z - 1, 0),
}


@pytest.mark.parametrize(("truth", "draws", "expected"), RIGHT.values(), ids=RIGHT)
def test_rounding_does_not_fail_a_right_posterior(truth, draws, expected):
    assert verdict(truth, draws) == expected


@pytest.mark.parametrize("scale", SCALES.values(), ids=SCALES)
def test_a_wrong_posterior_fails_at_every_scale(scale):
    assert (verdict(scale(Z), scale(Z)), verdict(scale(Z), scale(Z + 1))) == ("pass", "fail")


@pytest.mark.parametrize("stuck", [0, 1e-15, 2.0**-50])
def test_a_tiny_parameter_whose_sampler_is_stuck_fails(stuck):
    assert verdict(1e-15 * Z, stuck) == "fail"


@pytest.mark.parametrize(
    "beside",
    [
        np.column_stack([3500 + Z[:, 0], (3500 + Z[:, 1:]).astype("f")]),
        (1e4 * Z).astype("f"),
        1e9 + Z,
    ],
    ids=["single draws", "single", "huge"],
)
def test_a_wrong_grid_is_no_residue_of_a_large_neighbour(beside):
    grid = RNG.integers(1, 16, Z.shape) / 16
    assert verdict(grid, 0.25, beside) == verdict(grid, np.minimum(grid, 0.25), beside) == "fail"


@given(
    st.lists(st.sampled_from([0.1, 0.3, 0.1 + 0.2, 0.3 - 1e-15, 0.31, 1]), min_size=3, max_size=8)
)
def test_the_truth_is_tied_with_a_draw_exactly_if_that_draw_would_be_tied_with_it(values):
    def tied(row):
        merged = without_rounding_noise(np.array([row], float), Precision())[0]
        return merged[0] == merged[1]

    assert (
        tied(values)
        == tied([values[1], values[0], *values[2:]])
        == (abs(values[0] - values[1]) < 1e-9)
    )
