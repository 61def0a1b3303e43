"""Runs a fit for as long as its thinning needs, and picks exactly L draws."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

from sbcflow._protocol import Draws
from sbcflow._specs import Thinning
from sbcflow._stats import thinning
from sbcflow._stats.ess import SHORTEST_CHAIN
from sbcflow._stats.rhat import chance_rhat, largest_rhat
from sbcflow._stats.sampler import sampler_diagnostics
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
    # The chain and the iteration of each, in the output.
    positions: tuple[Ints, Ints]
    diagnostics: dict[str, float]
    flags: list[str]
    # The seconds that a rerun would have taken, if it was left out for that reason.
    skipped_rerun: float | None


def first_length(spec: Thinning, markov: bool) -> int:
    """Of each chain."""
    thin = spec.thin if markov else "none"
    if thin == "auto":
        first = max(_FIRST_LENGTH, math.ceil(_FIRST_THINNING * spec.draws / spec.chains))
        return spec.first_length or min(first, _longest(spec))
    stride = 1 if thin == "none" else int(thin)
    return max(math.ceil(spec.draws / spec.chains) * stride, spec.first_length or 0)


def thinned_draws(
    run: Run, spec: Thinning, markov: bool, rerun_seconds: float = math.inf
) -> Thinned:
    wanted = spec.draws
    thin = spec.thin if markov else "none"
    reruns, flags, skipped = 0, [], None
    if thin == "auto":
        length = first_length(spec, markov)
        while True:
            # The same seed each time: a rerun extends the chain rather than picking a luckier one.
            began = time.perf_counter()
            output, table = run(length)
            length = max(length, table.shape[2])
            per_draw = (time.perf_counter() - began + output.earlier_seconds) / length
            walkers = _walkers(output, table, wanted)
            table = _split_walkers(table, walkers)
            mixing = thinning.assess(table)
            if table.shape[2] < SHORTEST_CHAIN <= length:
                # Many short chains, whose ESS cannot be estimated, are worth a draw each.
                mixing = thinning.Mixing(table.shape[1])
            longer = thinning.rerun_length(length, mixing, wanted, _longest(spec))
            if not longer:
                break
            if longer * per_draw > rerun_seconds:
                skipped = longer * per_draw
                break
            length = longer
            reruns += 1
        ess, stride = mixing.ess, mixing.stride
        if ess < wanted:
            flags.append("rerun_skipped" if skipped else "thinning_cap")
    else:
        stride = 1 if thin == "none" else int(thin)
        output, table = run(first_length(spec, markov))
        walkers = _walkers(output, table, wanted * stride)
        table = _split_walkers(table, walkers)
        table = table[..., : math.ceil(wanted / table.shape[1]) * stride]
        ess = thinning.least_ess(table) if markov else math.nan
    chain, iteration = thinning.spread(table.shape[1], table.shape[2], wanted, stride)
    diagnostics = sampler_diagnostics(output.statistics) | {
        "chains": table.shape[1],
        "iterations": table.shape[2],
        "thin": table[0].size / wanted,
        "reruns": reruns,
        "ess": ess,
        "rhat": largest_rhat(table) if markov else math.nan,
    }
    kept = table[:, chain, iteration]
    if wanted > 1 and (kept == kept[:, :1]).all():
        flags.append("constant")
    flags = [*output.flags, *flags, *_diagnostic_flags(diagnostics, table.shape)]
    positions = (chain // walkers, iteration * walkers + chain % walkers)
    return Thinned(output, kept, positions, diagnostics, flags, skipped)


def _longest(spec: Thinning) -> int:
    return math.ceil(spec.max_thin * spec.draws / spec.chains)


def _walkers(output: Draws, table: Floats, needed: int) -> int:
    """The chains that take turns in each of the table's, if whole turns give enough draws."""
    _, runs, length = table.shape
    walkers = thinning.interleaved_chains(table) if output.may_interleave else 1
    return walkers if runs * (length - length % walkers) >= needed else 1


def _split_walkers(table: Floats, walkers: int) -> Floats:
    if walkers == 1:
        return table
    quantities, runs, length = table.shape
    turns = table[..., : length - length % walkers].reshape(quantities, runs, -1, walkers)
    return turns.swapaxes(2, 3).reshape(quantities, runs * walkers, -1)


def _diagnostic_flags(diagnostics: dict[str, float], shape: tuple[int, ...]) -> list[str]:
    raised = {
        "divergences": diagnostics.get("divergences", 0) > 0,
        "treedepth": diagnostics.get("treedepth_hits", 0) > 0,
        "low_ebfmi": diagnostics.get("ebfmi", 1) < _LOW_EBFMI,
        "high_rhat": diagnostics["rhat"] > max(_HIGH_RHAT, chance_rhat(*shape)),
    }
    return [flag for flag, is_raised in raised.items() if is_raised]
