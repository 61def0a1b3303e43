"""Scores that reduce a point of many quantities to one number, for multivariate ranks.

Every score treats the truth and the draws alike. Under a right posterior they are exchangeable,
so the rank of the truth's score is exactly uniform once ties are broken at random.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sbcflow._types import Floats, Ints

# Distances use blocks of at most this many quantities: a covariance of more cannot be estimated
# from a hundred draws, and blocks keep the cost linear in the number of quantities.
_LARGEST_BLOCK = 24
# Added to the diagonal of each correlation matrix, since quantities may repeat one another.
_RIDGE = 0.01


class Pairs(NamedTuple):
    """Columns that are expected to be correlated, and how strongly."""

    first: Ints
    second: Ints
    correlation: Floats


def dependence_scores(points: Floats, pairs: Pairs | None = None) -> dict[str, Floats]:
    """Two scores for each row of `points`, or none if there is only one column.

    `dependence` sums products of quantities, and finds correlation that the draws lack. It uses
    `pairs` if there are any, which must not depend on this replication. `distance` is the
    Mahalanobis distance from the other rows, and finds correlation that the truth lacks.
    Both see only the order within each column. A column that holds a NaN is ignored.
    """
    if points.shape[1] < 2:
        return {}
    ranks = _doubled_ranks(points)
    # Rounding in matrix products depends on a row's position. Scoring the rows in an order of
    # their own, and equal rows once, keeps the truth's position from breaking ties.
    keys = ranks.view(f"V{ranks.strides[0]}").ravel()
    order = keys.argsort()
    place = keys[order].searchsorted(keys)
    z = _normal_scores(len(points)).take(ranks[order])
    z -= z.sum(axis=0) / len(z)
    # A constant column is exactly zero, and stays so.
    z /= np.sqrt(np.einsum("ij,ij->j", z, z) / len(z) + 1e-12)
    return {"dependence": _products(z, pairs)[place], "distance": _distances(z)[place]}


def correlated_pairs(sample: Floats) -> Pairs:
    """Each column with its most correlated partner, where that is more than chance."""
    n, count = sample.shape
    if n < 2 or count < 2:
        return Pairs(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0))
    z = sample - sample.mean(axis=0)
    z /= np.sqrt((z**2).sum(axis=0)) + 1e-12
    squares = z**2
    threshold = -ndtri(0.01 / (count * (count - 1)))
    found = {}
    for column in range(count):
        correlations = z[:, column] @ z
        # Columns that are merely large together make a correlation noisier than 1 / sqrt(n).
        evidence = np.abs(correlations) / np.sqrt(np.maximum(squares[:, column] @ squares, 1 / n))
        evidence[column] = 0
        partner = int(evidence.argmax())
        if evidence[partner] > threshold:
            found[min(column, partner), max(column, partner)] = correlations[partner]
    first, second = np.array(list(found), dtype=np.int64).reshape(-1, 2).T
    return Pairs(first, second, np.array(list(found.values())))


def _doubled_ranks(points: Floats) -> Ints:
    """Twice the mean rank within each column, which is a whole number even with ties."""
    n, count = points.shape
    columns = np.ascontiguousarray(points.T)
    order = columns.argsort(axis=1)
    ordered = np.sort(columns, axis=1)
    positions = np.arange(n)
    doubled = 2 * positions
    tied = ordered[:, 1:] == ordered[:, :-1]
    if tied.any():
        first, last = np.tile(positions, (2, count, 1))
        first[:, 1:][tied], last[:, :-1][tied] = 0, n
        doubled = np.maximum.accumulate(first, axis=1)
        doubled += np.minimum.accumulate(last[:, ::-1], axis=1)[:, ::-1]
    ranks = np.empty((n, count), dtype=np.int64)
    ranks[order, np.arange(count)[:, None]] = doubled
    ranks[:, np.isnan(ordered[:, -1])] = n - 1
    return ranks


@lru_cache(maxsize=8)
def _normal_scores(n: int) -> Floats:
    scores: Floats = ndtri(np.arange(1, 2 * n) / (2 * n))
    return scores


def _products(z: Floats, pairs: Pairs | None) -> Floats:
    if pairs is not None and len(pairs.first):
        return (z[:, pairs.first] * z[:, pairs.second]) @ pairs.correlation
    # Neighbours, as in a time series, and all pairs, as under a shared effect, weigh the same.
    count = z.shape[1]
    neighbours = np.einsum("ij,ij->i", z[:, 1:], z[:, :-1])
    all_pairs = (z.sum(axis=1) ** 2 - np.einsum("ij,ij->i", z, z)) / 2
    products: Floats = neighbours + all_pairs / math.sqrt(count / 2)
    return products


def _distances(z: Floats) -> Floats:
    n, count = z.shape
    blocks = math.ceil(count / min(max(n // 4, 2), _LARGEST_BLOCK))
    width = math.ceil(count / blocks)
    padded = np.zeros((blocks * width, n))
    padded[:count] = z.T
    stack = padded.reshape(blocks, width, n)
    precision = np.linalg.inv(stack @ stack.transpose(0, 2, 1) + _RIDGE * n * np.eye(width))
    leverage = np.einsum("bij,bij->bj", precision @ stack, stack)
    # A row pulls the covariance towards itself; this gives the distance without that pull.
    distances: Floats = (leverage / (1 - leverage)).sum(axis=0)
    return distances
