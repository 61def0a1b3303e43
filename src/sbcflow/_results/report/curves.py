"""The numbers behind the report's plots, on grids coarse enough to keep the page small."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sbcflow._results.result_types import Points
from sbcflow._specs import Plots
from sbcflow._stats import binomial
from sbcflow._stats.bands import ecdf_band
from sbcflow._stats.extent import bulk
from sbcflow._stats.histogram import bar_heights, bin_edges, rank_histogram
from sbcflow._types import Ints

_MOST_BINS, _MOST_STEPS, _MOST_INTERVALS = 256, 256, 32
_COARSE_BINS, _COARSE_STEPS, _COARSE_INTERVALS = 16, 24, 8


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
    def of(cls, n: int, max_rank: int, settings: Plots, is_fine: bool) -> "Grid":
        fine = _MOST_BINS, _MOST_STEPS, _MOST_INTERVALS
        bins, steps, cuts = fine if is_fine else (_COARSE_BINS, _COARSE_STEPS, _COARSE_INTERVALS)
        edges = bin_edges(n, max_rank, settings.bin_count)
        if len(edges) > bins + 1:
            edges = bin_edges(n, max_rank, bins)
        return cls(n, max_rank, edges, _spaced(max_rank, steps), _spaced(max_rank // 2, cuts))

    def bands(self, counts: Ints, coverage: float) -> dict[str, Any]:
        """The same for any `counts` on this grid."""
        bars = rank_histogram(counts, self.edges, coverage)
        nominal = 1 - 2 * self.cuts / (self.max_rank + 1)
        tail = (1 - coverage) / 2
        return {
            "n": self.n,
            "maxRank": self.max_rank,
            "edges": self.edges,
            "binBand": [bars.lower.round(2), bars.upper.round(2)],
            "expected": bars.expected,
            "unit": bars.unit,
            "steps": self.steps,
            "stepBand": [limit[self.steps] for limit in ecdf_band(self.n, self.max_rank, coverage)],
            "nominal": nominal.round(5),
            "coverBand": [binomial.quantile(p, self.n, nominal) for p in (tail, 1 - tail)],
        }

    def curves(self, counts: Ints) -> dict[str, Any]:
        below = np.concatenate([[0], np.cumsum(counts)])
        return {
            "bins": bar_heights(counts, self.edges).round(2),
            "cumulative": below[self.steps + 1],
            "covered": below[self.max_rank + 1 - self.cuts] - below[self.cuts],
        }


def ranges(points: Points) -> dict[str, tuple[float, ...]]:
    """What each axis of the scatter plots must include."""
    columns = points["truth"], points["mean"], points["contraction"], points["z_score"]
    truth, mean, contraction, z_score = np.array(columns, np.float64)
    return {
        "estimate": bulk(truth, mean),
        "contraction": (0, 1, *bulk(contraction)),
        "z_score": (-3, 3, *bulk(z_score)),
    }


def _spaced(last: int, most: int) -> Ints:
    return np.linspace(0, last, min(last + 1, most)).round().astype(np.int64)
