"""The numbers behind the report's plots, on grids coarse enough to keep the page small."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sbcflow._specs import Plots
from sbcflow._stats import binomial
from sbcflow._stats.bands import ecdf_band
from sbcflow._stats.histogram import bin_edges, histogram_band
from sbcflow._types import Ints

_MOST_BINS, _MOST_STEPS, _MOST_INTERVALS = 256, 256, 32


@dataclass(frozen=True)
class Grid:
    """What all quantities with n ranks on 0..max_rank have in common."""

    n: int
    max_rank: int
    edges: Ints
    # The ranks at which the ECDF is drawn.
    steps: Ints
    # For each central interval, the ranks that it leaves out at either end.
    cuts: Ints

    @classmethod
    def of(cls, n: int, max_rank: int, settings: Plots) -> "Grid":
        edges = bin_edges(n, max_rank, settings.bin_count)
        if len(edges) > _MOST_BINS + 1:
            edges = bin_edges(n, max_rank, _MOST_BINS)
        steps, cuts = _spaced(max_rank, _MOST_STEPS), _spaced(max_rank // 2, _MOST_INTERVALS)
        return cls(n, max_rank, edges, steps, cuts)

    def bands(self, coverage: float) -> dict[str, Any]:
        nominal = 1 - 2 * self.cuts / (self.max_rank + 1)
        tail = (1 - coverage) / 2
        return {
            "n": self.n,
            "maxRank": self.max_rank,
            "edges": self.edges,
            "binBand": histogram_band(self.n, self.edges, coverage),
            "steps": self.steps,
            "stepBand": [limit[self.steps] for limit in ecdf_band(self.n, self.max_rank, coverage)],
            "nominal": nominal.round(5),
            "coverBand": [binomial.quantile(p, self.n, nominal) for p in (tail, 1 - tail)],
        }

    def curves(self, counts: Ints) -> dict[str, Any]:
        below = np.concatenate([[0], np.cumsum(counts)])
        return {
            "bins": np.diff(below[self.edges]),
            "cumulative": below[self.steps + 1],
            "covered": below[self.max_rank + 1 - self.cuts] - below[self.cuts],
        }


def _spaced(last: int, most: int) -> Ints:
    return np.linspace(0, last, min(last + 1, most)).round().astype(np.int64)
