"""Tail probabilities of the hyperparameters' priors, and draws by their inversion."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammainc, gammaincinv

from sbcflow._engines.spatial.priors import GammaPrecision, PcRange, PcScale
from sbcflow._types import Floats

Hyperprior = PcRange | PcScale | GammaPrecision


def tail(prior: Hyperprior, value: ArrayLike) -> Floats:
    """The prior mass beyond `value`: below a range, above a standard deviation."""
    x = np.asarray(value, dtype=float)
    with np.errstate(divide="ignore"):
        if isinstance(prior, GammaPrecision):
            return np.asarray(gammainc(prior.shape, prior.rate / x**2))
        return np.asarray(np.exp(-prior.rate * (1 / x if isinstance(prior, PcRange) else x)))


def inverse_tail(prior: Hyperprior, probability: ArrayLike) -> Floats:
    """The value whose `tail` is `probability`."""
    p = np.asarray(probability, dtype=float)
    if isinstance(prior, GammaPrecision):
        return np.asarray(np.sqrt(prior.rate / gammaincinv(prior.shape, p)))
    exponential = -np.log(p) / prior.rate
    return np.asarray(1 / exponential if isinstance(prior, PcRange) else exponential)


def log_mass(prior: Hyperprior, low: ArrayLike, high: ArrayLike) -> Floats:
    """The log prior probability of each interval; -inf where it underflows."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(np.abs(tail(prior, low) - tail(prior, high))))


def draw_between(prior: Hyperprior, low: Floats, high: Floats, rng: np.random.Generator) -> Floats:
    """One draw from the prior restricted to each interval."""
    start, end = tail(prior, low), tail(prior, high)
    return inverse_tail(prior, start + rng.random(start.shape) * (end - start))
