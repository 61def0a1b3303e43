"""Compares a chain that was started at the true values with the ordinary one."""

import numpy as np

from sbcflow._types import Floats

# The twin runs on only if it is apart after the first of these numbers of draws.
LENGTHS = (200, 1000)
_OVERLAP = 0.1


def rows_apart(twin: Floats, ordinary: Floats, is_own: bool) -> dict[int, float]:
    """Of (quantities, draws): those that hardly overlap, each with `_share_lower`.

    A twin that is not the sampler's `own` may stick where the sampler moves freely. So it is apart
    only where the sampler has not been at all.
    """
    most = _OVERLAP if is_own else 1e-12
    shares = map(_share_lower, twin, np.sort(ordinary, axis=1))
    return {row: share for row, share in enumerate(shares) if min(share, 1 - share) < most}


def _share_lower(twin: Floats, ordered: Floats) -> float:
    """Of the pairs of a draw from each, those in which the twin's is lower. A tie counts half."""
    if np.isnan(twin).any() or np.isnan(ordered[-1]):
        return 0.5
    below = ordered.searchsorted(twin, "left") + ordered.searchsorted(twin, "right")
    return float(1 - below.mean() / (2 * len(ordered)))
