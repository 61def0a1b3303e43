"""Chooses which draws of finished fits to rank, since no chain can be made longer."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from sbcflow._errors import InputError
from sbcflow._inputs.arrays import Arrays
from sbcflow._protocol import Draws, FitError
from sbcflow._results.elsewhere.given import Given
from sbcflow._specs import Thinning
from sbcflow._stats.diagnosis import rounded
from sbcflow._stats.thinning import EXCESSIVE, lag_correlations
from sbcflow._types import Floats
from sbcflow._workers.services.chains import Thinned, thinned_draws
from sbcflow._workers.services.quantities import Layout, layout, shapes_of

_USUAL_DRAWS, _FEWEST_DRAWS = 127, 7
_SURVEYED, _MOST_COMPARED = 50, 20
# Of the ESS that nine fits in ten reach, so that hardly any falls short of L.
_MARGIN = 0.8
# As a share of L. Of 100 independent draws, the least estimate is under 6 once in a hundred fits.
_ESS_OF_INDEPENDENT_DRAWS = 0.05
# In standard errors of a rank correlation.
_SURELY, _HARDLY = 4.5, 3.5


@dataclass(frozen=True)
class Choice:
    # L, and the chains in a fit. With no chains, the draws are ranked as they are.
    draws: int
    chains: int
    warnings: list[str]
    # As a share of L, the ESS below which a fit is flagged.
    least_ess: float = 1

    def kept(self, truth: Arrays, fit: Draws) -> tuple[Arrays, Thinned | None]:
        """Each variable as (L, ...)."""
        if not self.chains:
            return {name: each[0] for name, each in fit.values.items()}, None
        thinned = _thinned(truth, fit, self.draws)
        flags = [flag for flag in thinned.flags if flag != "thinning_cap"]
        if thinned.diagnostics["ess"] < self.least_ess * self.draws:
            flags.append("short_chains")
        kept = {name: each[thinned.positions] for name, each in fit.values.items()}
        return kept, replace(thinned, flags=flags)


def choose(given: Given, stated: int | None) -> Choice:
    """`stated` is the L that the user has asked for."""
    are_independent = not _are_autocorrelated(given)
    if given.is_plain and not stated and are_independent:
        return Choice(_size(given.fit(given.numbers[0]))[1], 0, [])
    sizes, effective, medians = [], [], {}
    for number, fit in _sample(given):
        truth = given.truth(number)
        thinned = _thinned(truth, fit, min(_USUAL_DRAWS, math.prod(_size(fit))))
        sizes.append(_size(fit))
        effective.append(np.fmin(thinned.diagnostics["ess"], math.prod(_size(fit))))
        medians[number] = np.median(thinned.draws[:_MOST_COMPARED], axis=1)
    _require_no_shift(given, medians)
    chains, length = map(int, np.quantile(sizes, 0.5, axis=0, method="lower"))
    least, wanted = float(np.quantile(effective, 0.1)), stated or _USUAL_DRAWS
    if stated and stated > chains * length:
        raise InputError(
            f"The fits have {chains * length:,} draws each, too few to rank among {stated:,}. "
            "Leave that number out."
        )
    if are_independent:
        return Choice(min(wanted, chains * length), chains, [], _ESS_OF_INDEPENDENT_DRAWS)
    if least >= wanted:
        return Choice(wanted, chains, [])
    draws = stated or min(max(int(_MARGIN * least), _FEWEST_DRAWS), chains * length)
    needed = length * wanted / (_MARGIN * max(least, 1))
    warning = (
        f"The chains are short: the effective sample size of many fits is about {rounded(least)}. "
    )
    if draws < wanted:
        warning += (
            f"So ranks were taken among {draws:,} draws, which shows less than {wanted} would. "
        )
    warning += (
        f"For {wanted:,} nearly independent draws, run each chain for about "
        f"{round(needed, 1 - int(math.log10(needed))):,.0f} draws, and not {length:,}."
    )
    return Choice(draws, chains, [warning])


def _sample(given: Given) -> Iterator[tuple[int, Draws]]:
    """Of usable fits, at random, since they may have been sorted by a parameter."""
    found = 0
    for number in np.random.default_rng(0).permutation(given.numbers).tolist():
        try:
            yield number, given.fit(number)
        except FitError:
            continue
        found += 1
        if found == _SURVEYED:
            return


def _size(fit: Draws) -> tuple[int, ...]:
    return next(iter(fit.values.values())).shape[:2]


def _quantities(truth: Arrays) -> Layout:
    return layout(shapes_of(truth, truth))


def _thinned(truth: Arrays, fit: Draws, draws: int) -> Thinned:
    chains, length = _size(fit)
    if chains * length < draws:
        raise FitError(f"it has {chains * length:,} draws, and the others are ranked among {draws}")
    table = _quantities(truth).flatten(fit.values, (chains, length))
    # With a `max_thin` of 0, no longer run is asked for.
    return thinned_draws(lambda _: (fit, table), Thinning(draws, "auto", 0, chains, length), True)


def _are_autocorrelated(given: Given) -> bool:
    """Draws that have been sorted are no chain, and thinning them would bend their ranks."""
    correlations: dict[str, list[Floats]] = defaultdict(list)
    are_sorted, draws = [], 0
    for number, fit in _sample(given):
        quantities, size = _quantities(given.truth(number)), math.prod(_size(fit))
        table = quantities.flatten(fit.values, (size,))
        steps = np.diff(table)
        is_monotone = (steps >= 0).all(axis=1) | (steps <= 0).all(axis=1)
        are_sorted.append((is_monotone & steps.any(axis=1)).any())
        draws += size
        for name, own in zip(quantities.names, lag_correlations(table), strict=True):
            if own.shape[1] > 1:
                correlations[name].append(own[:, :2])
    # The total at lag 0 counts the fits in which an indicator varied.
    totals = (np.sum(own, axis=0) for own in correlations.values())
    noise = 3 / math.sqrt(draws)
    means = (total / np.maximum(total[:, :1], 1) - noise for total in totals)
    return bool(np.mean(are_sorted) < 0.9) and any(each[:, 1].max() > EXCESSIVE for each in means)


def _require_no_shift(given: Given, medians: dict[int, Floats]) -> None:
    """Fits that were counted from 1 beside data sets that count from 0 would all fail."""
    known, width = set(given.numbers), min(map(len, medians.values()))

    def likeness(shift: int) -> float:
        numbers = [number for number in medians if number + shift in known]
        truths = (given.truth(number + shift) for number in numbers)
        rows = [np.resize(_quantities(each).flatten(each), width) for each in truths]
        if len(rows) < 3:
            return 0
        pair = np.array([rows, [medians[number][:width] for number in numbers]])
        ranks = (pair[:, :, None] > pair[:, None]).sum(axis=2).astype(np.float64)
        ranks -= ranks.mean(axis=1, keepdims=True)
        scale = np.sqrt(np.square(ranks).sum(axis=1).prod(axis=0)).clip(1e-9)
        return float((ranks.prod(axis=0).sum(axis=0) / scale).max()) * math.sqrt(len(rows))

    for shift, which in ((-1, "before"), (1, "after")):
        if likeness(shift) > _SURELY and likeness(0) < _HARDLY:
            raise InputError(
                f"Each fit follows the true values of the data set {which} its own, so the two "
                "are counted differently. Give each fit the number of its own data set."
            )
