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
# Of the fits that miss, those that another order must mend. Of all fits, the fewest that must miss.
_MOSTLY_MENDED, _FEWEST_SWITCHED = 0.7, 0.05


def label_switching(failed: Sequence[str], tallies: Mapping[str, Tally]) -> str:
    """Sentences on it, if the `failed` quantities look like that."""
    elements: dict[str, list[str]] = defaultdict(list)
    for name in tallies:
        elements[variable_of(name)].append(name)
    groups = [elements[variable] for variable in dict.fromkeys(map(variable_of, failed))]
    # The components of a mixture may also be scalars, such as mu1 and mu2.
    scalars: dict[str, list[str]] = defaultdict(list)
    for name in (name for name in failed if name == variable_of(name)):
        scalars[name[:1]].append(name)
    for group in [*groups, *scalars.values()]:
        own = [tallies[name] for name in group]
        is_aligned = all(np.array_equal(each.replications, own[0].replications) for each in own)
        if not is_aligned or not 2 <= len(group) <= _LARGEST_GROUP:
            continue
        if share := _switched(np.array([each.kept[:3] for each in own])):
            return (
                f"This looks like label switching: in {share:.0%} of the fits, the draws of "
                f"{listing(group, 4)} match the true values in another order. Give them an order "
                "in the model and in the simulator, or rank only what does not depend on it."
            )
    return ""


def _switched(measures: Floats) -> float:
    """The share of fits that are, from (quantities, truth and mean and sd, fits). 0 if in doubt."""
    truth, mean, sd = measures[:, :, np.isfinite(measures).all(axis=(0, 1))].transpose(1, 2, 0)
    with np.errstate(all="ignore"):
        # For each fit, the distance of each quantity's draws from each truth.
        distances = np.abs(mean[:, :, None] - truth[:, None]) / sd[:, :, None]
    distances = np.nan_to_num(distances, nan=0).clip(max=1e6)
    misses = distances[np.diagonal(distances, axis1=1, axis2=2).max(axis=1, initial=0) > _MISSED]
    if len(misses) < max(_FEWEST_MISSES, _FEWEST_SWITCHED * len(distances)):
        return 0.0
    # Here, since it is slow to import and seldom needed.
    from scipy.optimize import linear_sum_assignment

    mended = sum(each[linear_sum_assignment(each**2)].max() < _FOUND for each in misses)
    return float(mended / len(distances)) if mended >= _MOSTLY_MENDED * len(misses) else 0.0
