"""Summaries of what a Hamiltonian sampler reports for each draw."""

import numpy as np

from sbcflow._protocol import Statistics


def sampler_diagnostics(statistics: Statistics) -> dict[str, float]:
    diverging, treedepth, treedepth_hits, energy = statistics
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
