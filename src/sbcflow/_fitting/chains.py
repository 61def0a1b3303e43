"""Runs a fit for as long as its thinning needs, and picks exactly L draws."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sbcflow._protocol import Draws
from sbcflow._specs import Thinning
from sbcflow._stats import thinning
from sbcflow._stats.rhat import rhat
from sbcflow._types import Floats, Ints

# Algorithm 2's first run: Stan's usual length, or ten draws for each one that is kept.
_FIRST_LENGTH, _FIRST_THINNING = 1000, 10
_HIGH_RHAT, _LOW_EBFMI = 1.1, 0.3

# Given a length per chain: the engine's output, and its quantities as (quantities, chains, n).
Run = Callable[[int], tuple[Draws, Floats]]


@dataclass(frozen=True)
class Thinned:
    output: Draws
    # (quantities, L)
    draws: Floats
    # The chain and the iteration of each.
    positions: tuple[Ints, Ints]
    diagnostics: dict[str, float]
    flags: list[str]


def thinned_draws(run: Run, spec: Thinning, markov: bool) -> Thinned:
    wanted, chains, thin = spec.draws, spec.chains, spec.thin if markov else "none"
    reruns, flags = 0, []
    if thin == "auto":
        first = max(_FIRST_LENGTH, math.ceil(_FIRST_THINNING * wanted / chains))
        longest = math.ceil(spec.max_thin * wanted / chains)
        length: int | None = spec.first_length or min(first, longest)
        reruns = -1
        while length:
            # The same seed each time: a rerun extends the chain rather than picking a luckier one.
            output, table = run(length)
            mixing = thinning.assess(table)
            length = thinning.rerun_length(table.shape[2], mixing, wanted, longest)
            reruns += 1
        ess, stride = mixing.ess, mixing.stride
        if ess < wanted:
            flags.append("thinning_cap")
    else:
        stride = 1 if thin == "none" else int(thin)
        needed = math.ceil(wanted / chains) * stride
        output, table = run(max(needed, spec.first_length or 0))
        table = table[..., :needed]
        ess = thinning.least_ess(table) if markov else math.nan
    chain, iteration = thinning.spread(chains, table.shape[2], wanted, stride)
    diagnostics = output.diagnostics | {
        "iterations": table.shape[2],
        "thin": table[0].size / wanted,
        "reruns": reruns,
        "ess": ess,
        "rhat": float(np.fmax.reduce(rhat(table))) if markov else math.nan,
    }
    kept = table[:, chain, iteration]
    if wanted > 1 and (kept == kept[:, :1]).all():
        flags.append("constant")
    flags = [*output.flags, *flags, *_diagnostic_flags(diagnostics)]
    return Thinned(output, kept, (chain, iteration), diagnostics, flags)


def _diagnostic_flags(diagnostics: dict[str, float]) -> list[str]:
    raised = {
        "divergences": diagnostics.get("divergences", 0) > 0,
        "treedepth": diagnostics.get("treedepth_hits", 0) > 0,
        "low_ebfmi": diagnostics.get("ebfmi", 1) < _LOW_EBFMI,
        "high_rhat": diagnostics["rhat"] > _HIGH_RHAT,
    }
    return [flag for flag, is_raised in raised.items() if is_raised]
