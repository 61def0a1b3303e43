"""The log density of a normal approximation at a point that it did not draw."""

import numpy as np

from sbcflow._types import Floats

_SPARE_DRAWS, _MOST_TERMS, _EXACT = 10, 1000, 1e-7


def log_density_at(point: Floats, draws: Floats, log_densities: Floats) -> float | None:
    """Engines report it only for their draws, so the quadratic through those is solved for.

    None if no quadratic fits them exactly, or they are too few to show that.
    """
    sd = draws.std(axis=0)
    if not (sd > 0).all() or not np.isfinite(log_densities).all():
        return None
    z, size = (np.vstack([point, draws]) - draws.mean(axis=0)) / sd, len(point)
    most = min(len(np.unique(log_densities)) - _SPARE_DRAWS, _MOST_TERMS)
    for is_full in (False, True):
        if 1 + size + (size * (size + 1) // 2 if is_full else size) > most:
            break
        first, second = np.triu_indices(size) if is_full else np.diag_indices(size)
        terms = np.column_stack([np.ones(len(z)), z, z[:, first] * z[:, second]])
        fitted = terms @ np.linalg.lstsq(terms[1:], log_densities)[0]
        if np.abs(fitted[1:] - log_densities).max() < _EXACT:
            return float(fitted[0])
    return None
