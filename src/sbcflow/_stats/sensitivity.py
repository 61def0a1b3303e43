"""How large an error a passing quantity could still have."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from sbcflow._stats.normal_model import LARGEST_BIAS, LARGEST_RATIO, normal_model
from sbcflow._stats.uniformity import score_tests
from sbcflow._types import Floats, Ints

_POWER = 0.9
_BIASES = np.geomspace(1e-4, LARGEST_BIAS, 80)
_LOG_RATIOS = np.geomspace(1e-4, math.log(LARGEST_RATIO), 80)


@lru_cache(maxsize=4096)
def detectable_errors(n: int, max_rank: int, level: float) -> tuple[float, float]:
    """The bias in sds, and the relative sd error either way, caught nine times in ten.

    `level` is that of the single test aimed at each. Infinite if no error is caught so often.
    """
    location, spread = score_tests(n, max_rank)
    biased, narrow, wide = _alternatives(max_rank)
    bias = _first_caught(_BIASES, location.power_z(biased, level))
    log_narrow = _first_caught(_LOG_RATIOS, spread.power_z(narrow, level))
    log_wide = _first_caught(_LOG_RATIOS, spread.power_z(wide, level))
    if math.isinf(log_narrow):
        return bias, math.inf
    return bias, max(-math.expm1(-log_narrow), math.expm1(log_wide))


@lru_cache(maxsize=64)
def _alternatives(max_rank: int) -> tuple[Floats, Floats, Floats]:
    chances = normal_model(max_rank).chances
    return chances(_BIASES, 1), chances(0, np.exp(-_LOG_RATIOS)), chances(0, np.exp(_LOG_RATIOS))


def _first_caught(errors: Floats, power_z: Floats) -> float:
    needed = ndtri(_POWER)
    (caught,) = np.nonzero(power_z >= needed)
    if not len(caught):
        return math.inf
    around = slice(max(caught[0] - 1, 0), caught[0] + 1)
    return float(np.interp(needed, power_z[around], errors[around]))


def largest_errors(counts: Ints) -> tuple[float, float]:
    """Upper 95% limits of the bias in sds, and of the sd's relative error, from a tally of ranks.

    Infinite where the ranks set no useful limit.
    """
    model = normal_model(len(counts) - 1)
    cells = model.cells(counts)
    fit = model.fit(cells, bias=True, ratio=len(cells) > 2)
    slopes = model.slopes(fit.bias, fit.ratio)
    information = cells.sum() * (slopes**2 / model.chances(fit.bias, fit.ratio)).sum(axis=1)
    margins = 1.96 / np.sqrt(np.maximum(information, 1e-12))
    bias, log_ratio = np.abs([fit.bias, math.log(fit.ratio)]) + margins
    largest_bias = float(bias) if bias < 2 else math.inf
    largest_sd_error = math.expm1(log_ratio) if log_ratio < 0.7 else math.inf
    return largest_bias, largest_sd_error
