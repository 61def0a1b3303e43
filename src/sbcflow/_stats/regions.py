"""Tests whether one quantity's ranks depend on the data. Under a right posterior they do not.

Each covariate sorts the data sets into eight bins. The ranks are then tested for a trend over the
bins, and for a difference between the two sides of each cut, in their location and their spread.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from sbcflow._stats.normal_model import normal_model
from sbcflow._types import Array, Floats, Ints

BINS = 8
_FEWEST_RANKS, _FEWEST_ON_A_SIDE = 20, 5
# Another contrast is named only if it beats a trend in the quantity's own covariates by this much.
_CLEARLY_STRONGER = 1.15
# For a sum whose variance is 1.
_TILTS = np.geomspace(0.5, 200, 120)
# For each cut, the bins above it.
_ABOVE = np.arange(BINS) > np.arange(BINS - 1)[:, None]

# The data check's prediction of the quantity, the mean of its draws, or a summary of the data.
Role = Literal["prediction", "estimate", "summary"]


@dataclass(frozen=True, eq=False)
class Covariate:
    name: str
    role: Role
    # For each data set: its value, and its bin, which is BINS where the value is not finite.
    values: Floats
    bins: Array

    @classmethod
    def of(cls, name: str, role: Role, values: Floats) -> "Covariate":
        """Equal values share a bin, so some bins may be empty."""
        is_known = np.isfinite(values)
        known = np.sort(values[is_known])
        doubled_rank = known.searchsorted(values, "left") + known.searchsorted(values, "right")
        bins = np.where(is_known, BINS * doubled_rank // max(2 * len(known), 1), BINS)
        return cls(name, role, values, bins.astype(np.int8))

    def among(self, data_sets: Ints) -> "Covariate":
        return replace(self, values=self.values[data_sets], bins=self.bins[data_sets])


@dataclass(frozen=True, eq=False)
class Pattern:
    """The strongest sign that the ranks depend on the data. `p_value` allows for the search."""

    p_value: float
    ranks: Ints
    max_rank: int
    covariates: Sequence[Covariate]
    strongest: Covariate
    # Whether it is in the spread of the ranks, and not in their location.
    in_spread: bool
    # The last bin below the cut. None for a trend.
    cut: int | None


class _Test(NamedTuple):
    covariate: int
    # 0 is the trend, and the others are the cuts.
    contrast: int
    # 0 is the location, and 1 the spread.
    score: int


def find_pattern(ranks: Ints, max_rank: int, covariates: Sequence[Covariate]) -> Pattern | None:
    """None if there is nothing to test."""
    if len(ranks) < _FEWEST_RANKS or not covariates:
        return None
    scores = rank_scores(ranks, max_rank)
    sizes, sums = _by_bin(np.array([each.bins for each in covariates]), scores)
    weights = _contrasts(sizes)
    # An error that is everywhere spreads the scores, and must not pass for a pattern.
    z = weights @ sums / np.maximum(scores.std(axis=1), 1)
    possible = np.multiply.outer(weights.any(axis=2), scores.any(axis=1))
    families = _families(possible, covariates)
    if not families:
        return None
    p_values, candidates = [], []
    for name, tests in families.items():
        if name == "estimate":
            # Noise in the draws' mean looks like a posterior that is too far from the prior's.
            strength, sides = np.maximum(-z, 0), 1
        else:
            strength, sides = np.abs(z), 2
        best = _Test(*map(int, np.argwhere(tests)[strength[tests].argmax()]))
        searched = len(families) * int(tests.sum()) * sides
        p_value = 1.0
        # Most are far from significant, and need no exact tail.
        if searched * ndtr(-strength[best]) < 1 and strength[best] > _TILTS[0]:
            signed = np.sign(z[best]) * weights[best.covariate, best.contrast]
            outcomes = _cell_scores(max_rank)[best.score]
            tail = _upper_tail(strength[best], signed, sizes[best.covariate], outcomes, max_rank)
            p_value = min(searched * tail, 1.0)
        p_values.append(p_value)
        candidates.append((strength[best] * (1 if name == "other" else _CLEARLY_STRONGER), best))
    _, named = max(candidates)
    cut = named.contrast - 1 if named.contrast else None
    strongest = covariates[named.covariate]
    return Pattern(min(p_values), ranks, max_rank, covariates, strongest, bool(named.score), cut)


def rank_scores(ranks: Ints, max_rank: int) -> Floats:
    """Row 0 rises where the posterior is too high, and row 1 where it is too wide.

    For uniform ranks, each has the mean 0 and the variance 1.
    """
    cells = normal_model(max_rank).starts.searchsorted(ranks, "right") - 1
    return _cell_scores(max_rank)[:, cells]


@lru_cache(maxsize=64)
def _cell_scores(max_rank: int) -> Floats:
    model = normal_model(max_rank)
    scores = model.slopes(0.0, 1.0) / model.uniform
    sds = np.sqrt(scores**2 @ model.uniform)[:, None]
    # With one draw the spread score is constant, and only rounding error is left of it.
    return np.where(sds > 1e-6, scores / np.maximum(sds, 1e-6), 0)


def _by_bin(bins: Array, scores: Floats) -> tuple[Floats, Floats]:
    """The ranks in each bin, (covariates, BINS), and their sums, (covariates, BINS, scores)."""
    places = (bins + (BINS + 1) * np.arange(len(bins))[:, None]).ravel()

    def totals(values: Floats | None) -> Floats:
        each = np.bincount(places, values, len(bins) * (BINS + 1))
        return each.reshape(-1, BINS + 1)[:, :BINS].astype(np.float64)

    return totals(None), np.stack([totals(np.tile(row, len(bins))) for row in scores], axis=2)


def _contrasts(sizes: Floats) -> Floats:
    """Weights of the bins, (covariates, contrasts, BINS); all zero where one cannot be tested.

    They sum to 0 over the ranks, so that a plain bias cancels. Their squares sum to 1.
    """
    total, below = np.maximum(sizes.sum(axis=1, keepdims=True), 1), sizes.cumsum(axis=1)
    trend = ndtri(((below - sizes / 2) / total).clip(1e-9, 1 - 1e-9))
    smaller_side = np.minimum(below, total - below)[:, :-1]
    is_cut = (sizes[:, :-1] > 0) & (smaller_side >= _FEWEST_ON_A_SIDE)
    trend *= is_cut.any(axis=1, keepdims=True)
    weights = np.concatenate([trend[:, None], is_cut[..., None] & _ABOVE], axis=1)
    weights -= weights @ (sizes / total)[..., None]
    scaled: Floats = weights / np.sqrt(np.maximum(weights**2 @ sizes[..., None], 1e-12))
    return scaled


def _families(possible: Array, covariates: Sequence[Covariate]) -> dict[str, Array]:
    """The tests that have an equal share of the level between them.

    A trend of the location in the quantity's own value is the commonest fault, so it has more.
    """
    roles = np.array([each.role for each in covariates])[:, None, None]
    is_location_trend = np.zeros(possible.shape, bool)
    is_location_trend[:, 0, 0] = True
    families = {role: is_location_trend & (roles == role) for role in ("prediction", "estimate")}
    families["other"] = ~families["prediction"] & (roles != "estimate")
    return {name: tests & possible for name, tests in families.items() if (tests & possible).any()}


def _upper_tail(z: float, weights: Floats, sizes: Floats, scores: Floats, max_rank: int) -> float:
    """The chance that uniform ranks give that weighted sum or more, by the saddlepoint method.

    The normal tail is far too light for the spread of a few ranks.
    """
    chances, terms = normal_model(max_rank).uniform, np.outer(weights, scores)
    exponents = _TILTS[:, None, None] * terms + np.log(chances)
    cumulants = np.logaddexp.reduce(exponents, axis=2)
    gains = _TILTS * z - cumulants @ sizes
    best = int(gains.argmax())
    if gains[best] <= 0:
        return 1.0
    tilted = np.exp(exponents[best] - cumulants[best, :, None])
    variance = sizes @ ((tilted * terms**2).sum(axis=1) - (tilted * terms).sum(axis=1) ** 2)
    root, scaled_tilt = math.sqrt(2 * gains[best]), _TILTS[best] * math.sqrt(max(variance, 1e-30))
    # Chernoff's bound takes over near the largest possible sum, where the approximation fails.
    return min(float(ndtr(-root - math.log(scaled_tilt / root) / root)), math.exp(-gains[best]))
