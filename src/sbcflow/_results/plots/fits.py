"""Plots in which each point is a fit, or a bin of fits."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from sbcflow._results.plots.style import BAND, DARK, GUIDE, wrapped
from sbcflow._results.result_types import ByData, DrawnQuantity, Points, Strip
from sbcflow._results.verdicts.health import FAILED_MARK, MISSED_MARK, UNHEALTHY_MARK
from sbcflow._stats.extent import bulk
from sbcflow._types import Floats

_BLUE, _ORANGE = "#0072b2", "#d98200"
_SYMBOLS = {
    0: {"marker": "o", "color": GUIDE, "alpha": 0.4, "linewidths": 0},
    UNHEALTHY_MARK: {"marker": "^", "color": _ORANGE, "linewidths": 0},
    FAILED_MARK: {"marker": "s", "color": "black", "linewidths": 0},
    MISSED_MARK: {"marker": "x", "color": DARK, "linewidths": 0.9},
}
_MOST_LABELLED = 3


def recovery(axes: Axes, points: Points) -> str:
    """Returns what there is to say of fits that are off the scale; so does `contraction`."""
    truth, mean = np.array([points["truth"], points["mean"]], np.float64)
    limits = bulk(truth, mean)
    axes.plot(limits, limits, color=GUIDE, linewidth=0.6)
    axes.set(xlabel="True value", ylabel="Posterior mean")
    return _scatter(axes, points, (truth, mean), (limits, limits))


def contraction(axes: Axes, points: Points) -> str:
    shrinkage, z_score = np.array([points["contraction"], points["z_score"]], np.float64)
    axes.axhline(0, color=GUIDE, linewidth=0.6)
    axes.set(xlabel="Contraction", ylabel="z-score")
    limits = (0, 1, *bulk(shrinkage)), (-3, 3, *bulk(z_score))
    return _scatter(axes, points, (shrinkage, z_score), limits)


def _scatter(
    axes: Axes, points: Points, values: Sequence[Floats], limits: Sequence[Sequence[float]]
) -> str:
    x, y = (each.clip(min(own), max(own)) for each, own in zip(values, limits, strict=True))
    axes.update_datalim([[end(own) for own in limits] for end in (min, max)])
    axes.locator_params(axis="x", nbins=5)
    marks, numbers = np.array(points["mark"]), points["replication"]
    words = {UNHEALTHY_MARK: "Unhealthy", MISSED_MARK: "True value beyond all draws"}
    for mark in _SYMBOLS:
        if (chosen := marks & mark > 0 if mark else marks == 0).any():
            _symbols(axes, x[chosen], y[chosen], mark, words.get(mark))
    if marks.any():
        axes.legend(handletextpad=0)
    z_scores = np.array(points["z_score"], np.float64)
    outside = np.flatnonzero((np.abs(x - values[0]) > 0) | (np.abs(y - values[1]) > 0))
    axes.scatter(x[outside], y[outside], 45, facecolors="none", edgecolors="black", linewidths=0.5)
    worst = outside[np.argsort(-np.abs(z_scores[outside]))][:_MOST_LABELLED]
    named = ", ".join(f"{numbers[i]} (z = {z_scores[i]:,.5g})" for i in worst)
    return f"{len(outside):,} off the scale, such as fit {named}" if named else ""


def _symbols(axes: Axes, x: Floats, y: Floats, mark: int, label: str | None = None) -> None:
    axes.scatter(x, y, 12, label=label, **_SYMBOLS[mark])  # type: ignore[arg-type]


def by_data(axes: Axes, bins: ByData) -> None:
    expected, values = bins["expected"], bins["values"]
    # 99% of the shares of uniform ranks, by the normal approximation.
    reach = 2.58 * np.sqrt(expected * (1 - expected) / np.array(bins["sizes"]))
    axes.fill_between(values, expected - reach, expected + reach, color=BAND, linewidth=0)
    axes.plot(values, bins["below"], color=DARK, label="Below the 50% interval")
    axes.plot(values, bins["above"], color=_BLUE, linestyle="--", label="Above it")
    axes.set(xlabel=wrapped(bins["covariate"], 40), ylabel="Share of true values")
    axes.legend()


def strip(axes: Axes, fits: Strip) -> None:
    """The fits are spaced evenly in the order of their values, so that a narrow region shows."""
    order = np.argsort(fits["value"])
    values, marks = np.array(fits["value"])[order], np.array(fits["mark"])[order]
    titles = {
        MISSED_MARK: f"The true {fits['missed']} lay beyond all draws",
        FAILED_MARK: "The fit failed",
        UNHEALTHY_MARK: f"The fit {fits['symptom']}",
        0: "Other fits",
    }
    lanes = {mark: np.flatnonzero(marks & mark if mark else marks == 0) for mark in titles}
    for row, mark in enumerate(mark for mark in lanes if len(lanes[mark])):
        places = lanes[mark].astype(np.float64)
        _symbols(axes, places, row + 0.3 + 0.55 * (0.618 * places % 1), mark)
        axes.text(0, row + 0.2, titles[mark], size=7.5)
        axes.set_ylim(row + 1, 0)
    axes.axvline((values < fits["cut"]).sum() - 0.5, color=GUIDE, linewidth=0.7, linestyle="--")
    ticks = (np.linspace(0.1, 0.9, 5) * len(values)).astype(int)
    axes.set_xticks(ticks, [f"{value:.3g}" for value in values[ticks]])
    axes.set(xlabel=wrapped(fits["axis"], 40), yticks=[])


def one_fit(axes: Axes, drawn: Sequence[DrawnQuantity]) -> None:
    """Two quantities against each other, or a single one against the number of the draw."""
    first, count = drawn[0], len(drawn[0]["draws"])
    numbers = DrawnQuantity(
        quantity="Draw",
        truth=count / 2,
        draws=list(range(count)),
        divergent=np.linspace(0, count, len(first["divergent"])).tolist(),
    )
    second = [*drawn, numbers][1]
    x, y = np.array([first["draws"], second["draws"]], np.float64)
    _symbols(axes, x, y, 0, "Draw")
    if first["divergent"]:
        x, y = np.array([first["divergent"], second["divergent"]], np.float64)
        _symbols(axes, x, y, UNHEALTHY_MARK, "Divergent")
    x, y = np.array([[first["truth"]], [second["truth"]]], np.float64)
    axes.scatter(x, y, 40, _BLUE, marker="D", label="True value")
    axes.set(xlabel=wrapped(first["quantity"], 40), ylabel=wrapped(second["quantity"], 30))
    axes.legend(handletextpad=0)
