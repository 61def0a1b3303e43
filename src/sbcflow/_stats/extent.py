"""The range that a plot should show, when a few values may be wild."""

import numpy as np

from sbcflow._types import Floats

# In median absolute deviations; nearly 7 sd of a normal.
_REACH = 10


def bulk(*samples: Floats) -> tuple[float, float]:
    """The least and the greatest value that is not far out in its own sample."""
    kept = np.concatenate([_without_outliers(sample[np.isfinite(sample)]) for sample in samples])
    return (float(kept.min()), float(kept.max())) if kept.size else (0.0, 0.0)


def _without_outliers(values: Floats) -> Floats:
    if not values.size:
        return values
    with np.errstate(over="ignore"):
        distances = np.abs(values - np.quantile(values, 0.5, method="lower"))
        # A discrete quantity may have most of its values at the median.
        steps = distances[distances >= np.quantile(distances, 0.5, method="higher")]
        reach: float = _REACH * steps[steps > 0].min(initial=np.inf)
    return np.asarray(values[distances <= reach])
