"""Notices fits that find the true values, but under each other's names."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from sbcflow._errors import listing
from sbcflow._inputs.references import variable_of
from sbcflow._results.verdicts.tally import Tally
from sbcflow._types import Floats

_LARGEST_GROUP, _FEWEST_MISSES = 24, 5
# In posterior sds: a fit that misses a truth, and one that finds it.
_MISSED, _FOUND = 4, 3
# In posterior sds, too: means that cannot be told apart.
_ALIKE = 0.6
_FEWEST_ORDERED = 20
# Of the fits that miss, those that another order must mend. Of all fits, the fewest that must miss.
_MOSTLY_MENDED, _FEWEST_SWITCHED = 0.7, 0.05
_REMEDY = (
    "Give them an order in the model and in the simulator, or rank only what does not depend on it."
)


def label_switching(failed: Sequence[str], tallies: Mapping[str, Tally]) -> str:
    """Sentences on it, if the `failed` quantities look like that."""
    elements: dict[str, list[str]] = defaultdict(list)
    for name in tallies:
        elements[variable_of(name)].append(name)
    groups = [elements[variable] for variable in dict.fromkeys(map(variable_of, failed))]
    # The components of a mixture may also be scalars, such as mu1 and mu2.
    scalars: dict[str, list[str]] = defaultdict(list)
    for name in failed:
        if name == variable_of(name):
            scalars[name[:1]].append(name)
    for group in [*groups, *scalars.values()]:
        own = [tallies[name] for name in group]
        is_aligned = all(np.array_equal(each.replications, own[0].replications) for each in own)
        if not is_aligned or not 2 <= len(group) <= _LARGEST_GROUP:
            continue
        measures = np.array([each.kept[:3] for each in own])
        measures = measures[:, :, np.isfinite(measures).all(axis=(0, 1))].transpose(1, 2, 0)
        names = listing(group, 4)
        if share := _switched(*measures):
            return (
                f"This looks like label switching: in {share:.0%} of the fits, the draws of "
                f"{names} match the true values in another order. {_REMEDY}"
            )
        if _mixed(*measures):
            return (
                f"This looks like label switching: the true values of {names} are in order, but "
                f"their draws are alike. {_REMEDY}"
            )
    return ""


def _switched(truth: Floats, mean: Floats, sd: Floats) -> float:
    """The share of the fits that are, or 0 if in doubt. Each is (fits, quantities)."""
    misses, mended = _mended(truth, mean, sd)
    if misses < max(_FEWEST_MISSES, _FEWEST_SWITCHED * len(truth)):
        return 0.0
    # Many values from one prior can be put in an order that suits any fit.
    stray_misses, stray_mended = _mended(np.roll(truth, 1, axis=0), mean, sd)
    by_chance = stray_mended / max(stray_misses, 1)
    is_mostly = mended / misses >= by_chance + _MOSTLY_MENDED * (1 - by_chance)
    return mended / len(truth) if is_mostly and by_chance < _MOSTLY_MENDED else 0.0


def _mended(truth: Floats, mean: Floats, sd: Floats) -> tuple[int, int]:
    """The fits that miss a truth, and those of them that find all truths in another order."""
    # Here, since it is slow to import and seldom needed.
    from scipy.optimize import linear_sum_assignment

    with np.errstate(all="ignore"):
        # For each fit, the distance of each quantity's draws from each truth.
        distances = np.abs(mean[:, :, None] - truth[:, None]) / sd[:, :, None]
    distances = np.nan_to_num(distances, nan=0).clip(max=1e6)
    misses = distances[np.diagonal(distances, axis1=1, axis2=2).max(axis=1, initial=0) > _MISSED]
    found = (each[linear_sum_assignment(each**2)].max() < _FOUND for each in misses)
    return len(misses), int(sum(found))


def _mixed(truth: Floats, mean: Floats, sd: Floats) -> bool:
    """Whether the chains swap the labels as they go, while the simulator keeps an order."""
    steps = np.sign(np.diff(truth, axis=1))
    if len(truth) < _FEWEST_ORDERED or abs(steps.mean()) < 1:
        return False
    return bool((np.ptp(mean, axis=1) < _ALIKE * sd.min(axis=1)).mean() > _MOSTLY_MENDED)
