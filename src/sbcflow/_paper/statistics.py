"""The two checks that came before SBC, for comparison. Verdicts do not use them."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtr, chdtrc, ndtri

from sbcflow._types import Floats, Ints


@dataclass(frozen=True)
class CookGelmanRubin:
    """`p_value` is the upper tail of `statistic` as chi-squared on `degrees_of_freedom`.

    `z` is that tail as a normal score, positive when ranks lie too far out. The authors plot |z|.
    """

    statistic: float
    degrees_of_freedom: int
    p_value: float
    z: float


def cook_gelman_rubin(counts: Ints) -> CookGelmanRubin:
    """The sum of squared normal scores of the quantiles (rank + 1/2) / (L + 1).

    The chi-squared reference is theirs and holds only as L grows: discrete scores have a variance
    below 1, so z drifts below zero with N even when the ranks are uniform.
    """
    n = int(np.sum(counts))
    if n < 1 or len(counts) < 2:
        raise ValueError("The test needs at least one rank, among at least one draw.")
    statistic = float(counts @ ndtri((np.arange(len(counts)) + 0.5) / len(counts)) ** 2)
    upper = float(chdtrc(n, statistic))
    z = float(-ndtri(upper) if upper < 0.5 else ndtri(chdtr(n, statistic)))
    if math.isinf(z):
        # The tail has underflowed; Wilson and Hilferty's cube root keeps z finite for plots.
        z = ((statistic / n) ** (1 / 3) - 1 + 2 / (9 * n)) / math.sqrt(2 / (9 * n))
    return CookGelmanRubin(statistic, n, upper, z)


def geweke_z(chain: Floats, prior: Floats, chain_ess: float) -> float:
    """The mean of the successive-conditional chain minus that of prior draws, in standard errors.

    `chain_ess` is the effective sample size of the chain's mean. The result is NaN if that is
    not a positive number, or if neither sample varies.
    """
    if len(chain) < 2 or len(prior) < 2:
        raise ValueError("The test needs at least two states of the chain and two prior draws.")
    if not chain_ess > 0:
        return math.nan
    variance = np.var(chain, ddof=1) / chain_ess + np.var(prior, ddof=1) / len(prior)
    if not variance > 0:
        return math.nan
    return float((np.mean(chain) - np.mean(prior)) / math.sqrt(variance))
