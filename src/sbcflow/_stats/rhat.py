"""Rank-normalised split R-hat, as R's posterior::rhat computes it, for all quantities at once."""

from functools import lru_cache
from statistics import NormalDist

import numpy as np

from sbcflow._stats.ess import SHORTEST_CHAIN, split_chains
from sbcflow._types import Floats


def rhat(draws: Floats) -> Floats:
    """The larger of bulk and folded R-hat of draws (quantities, chains, n); NaN if undefined."""
    quantities, chains, n = draws.shape
    if n < SHORTEST_CHAIN or not quantities:
        return np.full(quantities, np.nan)
    ordered = np.sort(draws.reshape(quantities, -1), axis=1)
    size = chains * n
    with np.errstate(invalid="ignore", divide="ignore"):
        median = (ordered[:, (size - 1) // 2] + ordered[:, size // 2]) / 2
        halves = split_chains(draws)
        both = np.concatenate([halves, np.abs(halves - median[:, None, None])])
        scores = _normal_scores(both.reshape(2 * quantities, -1)).reshape(both.shape)
        length = both.shape[-1]
        means = scores.mean(axis=2)
        squares = np.einsum("qcn,qcn->qc", scores, scores)
        within = ((squares - length * means**2) / (length - 1)).mean(axis=1)
        ratios = means.var(axis=1, ddof=1) / np.maximum(within, 0) + (length - 1) / length
    result: Floats = np.sqrt(np.fmax(ratios[:quantities], ratios[quantities:]))
    result[(ordered[:, 0] == ordered[:, -1]) | np.isnan(ordered[:, -1])] = np.nan
    return result


def _normal_scores(values: Floats) -> Floats:
    """Each row through its average ranks and the normal quantile function."""
    rows, size = values.shape
    order = (np.argsort(values, axis=1) + size * np.arange(rows)[:, None]).ravel()
    ordered = values.ravel()[order]
    starts_run = np.empty(rows * size + 1, bool)
    np.not_equal(ordered[1:], ordered[:-1], out=starts_run[1:-1])
    starts_run[::size] = True
    starts = np.flatnonzero(starts_run)
    lengths = np.diff(starts)
    doubled_ranks = 2 * (starts[:-1] % size) + lengths - 1
    scores = np.empty(rows * size)
    scores[order] = np.repeat(_score_table(size)[doubled_ranks], lengths)
    return scores.reshape(rows, size)


@lru_cache(maxsize=4)
def _score_table(size: int) -> Floats:
    """The score of each whole and half rank; importing SciPy for it would cost a job 0.2 s."""
    quantile = NormalDist().inv_cdf
    return np.array([quantile((half / 2 + 5 / 8) / (size + 1 / 4)) for half in range(2 * size - 1)])
