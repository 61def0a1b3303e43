"""Summaries of what a Hamiltonian sampler reports for each draw."""

import numpy as np

from sbcflow._types import Array, Floats


def sampler_diagnostics(
    diverging: Array | None = None,
    treedepth: Array | None = None,
    treedepth_hits: Array | None = None,
    energy: Floats | None = None,
) -> dict[str, float]:
    """Each has the shape (chains, draws)."""
    diagnostics = {}
    if diverging is not None:
        diagnostics["divergences"] = float(np.count_nonzero(diverging))
    if treedepth is not None:
        diagnostics["treedepth"] = float(treedepth.max())
    if treedepth_hits is not None:
        diagnostics["treedepth_hits"] = float(np.count_nonzero(treedepth_hits))
    if energy is not None:
        with np.errstate(invalid="ignore", divide="ignore"):
            jumps = energy[:, 1:] - energy[:, :-1]
            deviations = energy - energy.sum(axis=1, keepdims=True) / energy.shape[1]
            ebfmi = np.vecdot(jumps, jumps) / np.vecdot(deviations, deviations)
        diagnostics["ebfmi"] = float(ebfmi.min())
    return diagnostics
