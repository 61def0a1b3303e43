"""How many fits ordinary SBC needs to catch a bug in a model, without making that many.

Each draw from the right posterior could have been the truth. Weighting the same draws by the ratio
of the two densities gives the wrong posterior, and so the rank that this truth would have had.
"""

import runpy
from bisect import bisect
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import stanli
from scipy.stats import binom

from sbcflow._engines.stan.columns import by_variable
from sbcflow._stats.verdict import fails

DATA_SETS, DRAWS, L, REPEATS = 60, 500, 100, 200
MOST = 100_000


def sizes_for(
    powers: Sequence[float], right: Path, wrong: Path, fixed: dict[str, Any], level: float
) -> list[int]:
    """The least N with each power, from the parameters' ranks and the log density's."""
    shares, rng = rank_shares(right, wrong, fixed), np.random.default_rng(1)

    @cache
    def power(n: int) -> float:
        return np.mean([fails(list(rng.multinomial(n, shares)), level) for _ in range(REPEATS)])

    sizes = np.geomspace(5, MOST, 64).round().astype(int).tolist()
    return [sizes[min(bisect(sizes, wanted, key=power), len(sizes) - 1)] for wanted in powers]


def rank_shares(right: Path, wrong: Path, fixed: dict[str, Any]) -> np.ndarray:
    """(quantities, L + 1)"""
    mir, below = stanli.stan_to_mir(wrong.read_text()), []
    for data, names, draws, before in right_fits(right, fixed):
        model, after = stanli.Model(mir=mir, data=data), np.full(DRAWS, -1e300)
        for index, draw in enumerate(draws):
            with suppress(ValueError, RuntimeError):
                after[index] = model.log_prob_grad(model.unconstrain(by_variable(names, draw)))[0]
        weights = np.exp(after - before - (after - before).max())
        table = np.column_stack([draws, after]).T[:, :, None]
        turned = table.swapaxes(1, 2)
        below.append(((table > turned) + 0.5 * (table == turned)) @ weights / weights.sum())
    chances = np.hstack(below).clip(0, 1)
    shares = np.array(
        [binom.pmf(np.arange(L + 1), L, row[:, None]).mean(axis=0) for row in chances]
    )
    return shares / shares.sum(axis=1, keepdims=True)


_FITS: dict[Path, list[tuple[Any, ...]]] = {}


def right_fits(model: Path, fixed: dict[str, Any]) -> list[tuple[Any, ...]]:
    if model not in _FITS:
        simulate = runpy.run_path(str(model.parent / "simulators.py"))[model.stem]
        mir, arrays = (
            stanli.stan_to_mir(model.read_text()),
            {n: np.array(v) for n, v in fixed.items()},
        )
        _FITS[model] = []
        for seed in range(DATA_SETS):
            data = fixed | {"y": simulate(np.random.default_rng(seed), arrays)["y"].tolist()}
            bound = stanli.Model(mir=mir, data=data)
            fit = bound.sample(chains=1, seed=seed, warmup=500, samples=DRAWS, refresh=0)
            draws = fit.draws()[0]
            points = (bound.unconstrain(by_variable(fit.names, draw)) for draw in draws)
            densities = np.array([bound.log_prob_grad(point)[0] for point in points])
            _FITS[model].append((data, fit.names, draws, densities))
    return _FITS[model]
