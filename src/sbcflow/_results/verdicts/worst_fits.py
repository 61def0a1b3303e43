"""Picks the fits that are most worth a look, and says why."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np

from sbcflow._results.result_types import ApartFit, DrawnQuantity, FitCounts, WorstFit
from sbcflow._results.verdicts.estimates import for_plotting
from sbcflow._results.verdicts.health import Health
from sbcflow._results.verdicts.tally import Tally
from sbcflow._stats.diagnosis import rounded
from sbcflow._types import Floats

_MOST_LISTED, _MOST_DRAWN, _MOST_DRAWS = 6, 3, 300
# A fit that misses by so many sds is listed even where its quantity passes.
_WILD = 100


class OneFit(NamedTuple):
    # By quantity: the truth, then the ranked draws; and its values at some divergent transitions.
    points: Mapping[str, Floats]
    divergent: Mapping[str, Floats]


# None if that replication's draws are no longer to be had.
FitReader = Callable[[int], OneFit | None]


class _Miss(NamedTuple):
    z_score: float
    quantity: str
    is_beyond_all: bool


def worst_fits(
    tallies: Mapping[str, Tally],
    failing: Sequence[str],
    health: Health,
    fits: FitCounts,
    apart: Sequence[ApartFit],
    read: FitReader,
) -> list[WorstFit]:
    """The kinds of evidence take turns, so that each is among those that are drawn."""
    misses = _misses(tallies, set(failing), len(health.marks))
    twins = {each["replication"]: each["quantity"] for each in apart}
    turns = chain.from_iterable(zip_longest(misses, twins, fits.get("worst", ())))
    chosen = list(dict.fromkeys(each for each in turns if each is not None))[:_MOST_LISTED]
    found = []
    for place, replication in enumerate(chosen):
        reasons = [_in_words(misses[replication])] if replication in misses else []
        if replication in twins:
            reasons.append(f"The twin chain found other values of {twins[replication]}.")
        if symptoms := health.symptoms_of(replication):
            *others, last = symptoms
            reasons.append(f"It {', '.join(others)} and {last}." if others else f"It {last}.")
        worst = WorstFit(replication=replication, reason=" ".join(reasons))
        if place < _MOST_DRAWN and (fit := read(replication)):
            first = (
                misses[replication].quantity if replication in misses else twins.get(replication)
            )
            worst["drawn"] = _drawn(fit, [first, *failing[:1]], tallies)
        found.append(worst)
    return found


def _misses(tallies: Mapping[str, Tally], failing: set[str], replications: int) -> dict[int, _Miss]:
    """The worst first. A truth beyond all draws comes before one that is merely far out."""
    best = np.zeros(replications)
    found: dict[int, _Miss] = {}
    for name, tally in tallies.items():
        z_scores = np.where(np.isfinite(tally.truths), tally.z_scores, np.nan)
        missed = tally.missed
        sizes = np.arctan(np.nan_to_num(np.abs(z_scores)) / 1000) + 2 * missed
        if name not in failing:
            sizes *= np.abs(z_scores) > _WILD
            # A right fit of a discrete quantity may give one value in every draw.
            if (tally.ties > 0).any():
                sizes *= np.isfinite(z_scores)
        for index in np.argsort(-sizes, kind="stable")[:_MOST_LISTED]:
            replication = int(tally.replications[index])
            if sizes[index] > best[replication] and (missed[index] or abs(z_scores[index]) > 2):
                best[replication] = sizes[index]
                found[replication] = _Miss(float(z_scores[index]), name, bool(missed[index]))
    return {each: found[each] for each in sorted(found, key=lambda each: -best[each])}


def _in_words(miss: _Miss) -> str:
    if math.isnan(miss.z_score):
        return f"The true {miss.quantity} lies beyond all of its draws."
    side, size = "below" if miss.z_score > 0 else "above", abs(miss.z_score)
    beyond = f"The true {miss.quantity} lies {side} all of its draws"
    if math.isinf(size):
        return f"{beyond}, which are all the same."
    amount = rounded(size) if size < 100 else f"{size:,.0f}"
    if size >= 1e9:
        amount = f"{size:.0e}"
    if miss.is_beyond_all:
        return f"{beyond}, and {amount} sd from their mean."
    return f"The true {miss.quantity} lies {amount} sd {side} the mean of its draws."


def _drawn(
    fit: OneFit, preferred: Sequence[str | None], tallies: Mapping[str, Tally]
) -> list[DrawnQuantity]:
    """Two quantities: those that are `preferred`, and then those whose truths lie furthest out."""

    def oddness(name: str) -> float:
        with np.errstate(all="ignore"):
            truth, draws = fit.points[name][0], fit.points[name][1:]
            usual = fit.divergent[name].mean() if name in fit.divergent else truth
            distance = (abs(truth - draws.mean()) + abs(usual - draws.mean())) / draws.std()
        return 0 if np.isnan(distance) else float(distance)

    others = sorted((name for name in tallies if name in fit.points), key=oddness, reverse=True)
    names = dict.fromkeys(name for name in (*preferred, *others) if name and name in fit.points)
    drawn = []
    for name in list(names)[:2]:
        points = fit.points[name][: 1 + _MOST_DRAWS]
        truth, *values = for_plotting(np.append(points, fit.divergent.get(name, [])))
        draws, divergent = values[: len(points) - 1], values[len(points) - 1 :]
        drawn.append(DrawnQuantity(quantity=name, truth=truth, draws=draws, divergent=divergent))
    return drawn
