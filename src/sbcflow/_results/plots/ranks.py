"""Plots of a tally of ranks, where `counts[r]` is the number of ranks equal to r."""

import numpy as np
from matplotlib.axes import Axes

from sbcflow._results.plots.style import BAND, DARK, GUIDE, LIGHT, MID, wrapped
from sbcflow._stats import binomial
from sbcflow._stats.bands import ecdf_band
from sbcflow._stats.extent import bulk
from sbcflow._stats.histogram import Histogram
from sbcflow._types import Floats, Ints

_MOST_OUTLINED_BINS = 130
# Beyond this power of ten, either way, ticks or densities may overflow.
_MOST_DIGITS = 100


def histogram(axes: Axes, bars: Histogram, label: str) -> None:
    x, heights, lower, upper = bars.edges, bars.heights, bars.lower, bars.upper
    # The band reaches past the bars, so that it shows where they would hide it.
    margin = 0.03 * (x[-1] - x[0])
    wide = np.concatenate([[x[0] - margin], x[1:-1], [x[-1] + margin]])
    axes.stairs(upper, wide, baseline=lower, fill=True, color=BAND, linewidth=0)
    axes.stairs(heights, x, fill=True, color=MID, alpha=0.8, linewidth=0)
    axes.stairs(heights, x, color=DARK, linewidth=0.6)
    if len(heights) <= _MOST_OUTLINED_BINS:
        axes.vlines(x[1:-1], 0, np.minimum(heights[1:], heights[:-1]), DARK, linewidth=0.2)
    axes.stairs(lower, wide, baseline=None, color=BAND, linewidth=0.7)
    axes.axhline(bars.expected, color="#333333", linewidth=0.8)
    axes.set(xlim=(wide[0], wide[-1]), ylim=(0, 1.06 * max(heights.max(), upper.max())))
    axes.set(xlabel=label, ylabel=bars.unit)


def ecdf(axes: Axes, counts: Ints, coverage: float, difference: bool = False) -> None:
    n, max_rank = int(counts.sum()), len(counts) - 1
    x = np.arange(max_rank + 2) - 0.5
    uniform = np.arange(1, max_rank + 2) / (max_rank + 1)
    base = uniform if difference else 0
    lower, upper = (limit / n - base for limit in ecdf_band(n, max_rank, coverage))
    axes.stairs(upper, x, baseline=lower, fill=True, color=BAND, linewidth=0)
    axes.stairs(uniform - base, x, baseline=None, color=GUIDE, linewidth=0.6)
    axes.stairs(np.cumsum(counts) / n - base, x, baseline=None, color=DARK, linewidth=1.1)
    axes.use_sticky_edges = False
    axes.margins(0.02, 0.05)
    axes.set(xlabel="Rank", ylabel="ECDF minus uniform" if difference else "ECDF")


def interval_coverage(axes: Axes, counts: Ints, coverage: float) -> None:
    n, below = int(counts.sum()), np.concatenate([[0], np.cumsum(counts)])
    cuts = np.arange((len(counts) + 1) // 2)
    nominal, tail = 1 - 2 * cuts / len(counts), (1 - coverage) / 2
    lower, upper = (binomial.quantile(p, n, nominal) / n - nominal for p in (tail, 1 - tail))
    axes.fill_between(nominal, lower, upper, color=BAND, linewidth=0)
    axes.axhline(0, color=GUIDE, linewidth=0.6)
    axes.plot(nominal, (below[len(counts) - cuts] - below[cuts]) / n - nominal, color=DARK)
    axes.set(xlabel="Central interval", ylabel="Actual minus nominal coverage")


def prior_and_posterior(axes: Axes, truth: Floats, draws: Floats, name: str) -> int:
    """One posterior draw from each data set is a sample of the data-averaged posterior.

    Returns how many values lie outside the plot.
    """
    both, (low, high) = np.concatenate([truth, draws]), bulk(truth, draws)
    outside = int(((both < low) | (both > high)).sum())
    if (size := max(abs(low), abs(high))) and abs(power := round(np.log10(size))) > _MOST_DIGITS:
        with np.errstate(over="ignore"):
            truth, draws, low, high = (each / 10.0**power for each in (truth, draws, low, high))
        name = f"{name} / 1e{power}"
    bins = int(np.clip(np.sqrt(len(truth)) / 2, 8, 45))
    edges = np.histogram_bin_edges([], bins, (low, high))
    prior, averaged = (np.histogram(v, edges)[0] / len(v) / np.diff(edges) for v in (truth, draws))
    axes.stairs(prior, edges, fill=True, color=LIGHT, label="Prior")
    axes.stairs(averaged, edges, color=DARK, linewidth=1.2, label="Data-averaged posterior")
    axes.set(
        xlabel=wrapped(name, 24),
        ylabel="Density",
        ylim=(0, 1.25 * max(prior.max(), averaged.max())),
    )
    axes.legend(loc="upper center", ncols=2, handlelength=1.2, columnspacing=1, borderaxespad=0)
    axes.locator_params(axis="x", nbins=5)
    return outside
