"""How often central posterior intervals hold the truth."""

import numpy as np

from sbcflow._types import Ints


def central_coverage(counts: Ints, probability: float) -> float:
    """A rank that straddles an end counts in part, so uniform ranks give just `probability`."""
    below = np.concatenate([[0], np.cumsum(counts)]) / counts.sum()
    ends = [(1 - probability) / 2, (1 + probability) / 2]
    lower, upper = np.interp(ends, np.linspace(0, 1, len(below)), below)
    return float(upper - lower)
