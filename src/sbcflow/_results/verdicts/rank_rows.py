"""Turns each replication's truth and draws into rows of a ranks table, in flat memory."""

from collections.abc import Sequence

import numpy as np

from sbcflow._digests import derive_seed
from sbcflow._results.formats import TableWriter
from sbcflow._stats.ranks import rank_among
from sbcflow._types import Floats

_VALUES_PER_WRITE = 1_000_000


class RankRows:
    def __init__(self, writer: TableWriter, seed: int) -> None:
        self._writer, self._seed = writer, seed
        self._replications: list[int] = []
        self._names: list[str] = []
        self._points: list[Floats] = []

    def add(self, replication: int, names: Sequence[str], points: Floats) -> None:
        """`points` has a row per name: the truth, then the draws, as many in every call."""
        if not names:
            return
        self._replications += [replication] * len(names)
        self._names += names
        self._points.append(points)
        if len(self._names) * points.shape[1] >= _VALUES_PER_WRITE:
            self.flush()

    def flush(self) -> None:
        if not self._names:
            return
        points = np.concatenate(self._points)
        truth, draws = points[:, 0], points[:, 1:]
        # A number for each name, so that no rank depends on which others are ranked.
        ranks = rank_among(truth, draws, self._tie_breaker)
        with np.errstate(all="ignore"):
            # The mean of equal draws can be rounded, which would give them an sd.
            mean = np.where(np.ptp(draws, axis=1) == 0, draws[:, 0], draws.mean(axis=1))
            squares = np.square(draws - mean[:, None])
            sd = np.sqrt(squares.sum(axis=1) / (draws.shape[1] - 1))
            autocorrelation = _lag_one_correlation(squares)
        self._writer.write(
            {
                "replication": self._replications,
                "quantity": self._names,
                "rank": np.where(ranks.valid, ranks.rank, np.nan),
                "max_rank": np.full(len(truth), draws.shape[1]),
                "truth": truth,
                "mean": mean,
                "sd": sd,
                "draw": draws[:, -1],
                "ties": ranks.ties,
                "autocorrelation": autocorrelation,
            }
        )
        self._replications, self._names, self._points = [], [], []

    def _tie_breaker(self, row: int) -> float:
        return derive_seed(self._seed, f"tie {self._names[row]}", self._replications[row]) / 2**31


def _lag_one_correlation(squares: Floats) -> Floats:
    """Of squared deviations, which unlike the draws also correlate in an antithetic chain."""
    centred = squares - squares.mean(axis=1, keepdims=True)
    correlation: Floats = np.vecdot(centred[:, 1:], centred[:, :-1]) / np.vecdot(centred, centred)
    return correlation
