"""The rank of a true value within its own conditional, from log densities alone.

A simulated truth is an exact draw from its posterior. Lay evenly spaced points along a line, with
the truth at a random one of them. Given those points, the truth's place then follows their
densities, whatever the spacing and the direction, so long as neither depends on the truth itself.
"""

import numpy as np

from sbcflow._types import Array, Floats, Ints

POINTS = 16
MAX_RANK = 511
# In conditional sds. Each step is also scaled by up to this factor either way, for models whose
# conditionals differ in width between data sets.
_STEP, _JITTER = 0.6, 2.0
# In steps, the sds of the weights between which a grid is neither too coarse nor too short.
_SHARP, _FLAT = 0.5, 3.3
# The share of such grids that counts as exact ranks in the conditional would.
_EFFICIENCY = 0.6
_MAD_OF_NORMAL, _TYLER_ROUNDS = 0.6745, 25
_INDICES = np.arange(POINTS)


def grid(uniforms: Floats) -> tuple[Ints, Floats]:
    """From (lines, 2) random numbers: the truth's places, and each point's offset in steps."""
    places = (uniforms[:, 0] * POINTS).astype(np.int64)
    return places, (_INDICES - places[:, None]) * _JITTER ** (2 * uniforms[:, 1:] - 1)


def conditional_ranks(
    densities: Floats, places: Ints, uniforms: Floats
) -> tuple[Ints, Floats, Floats]:
    """Ranks from (lines, POINTS) log densities, with the weights' mean offset and sd in steps.

    A point whose density is not finite has no weight. The truth's must be finite.
    """
    densities = np.where(np.isfinite(densities), densities, -np.inf)
    weights = np.exp(densities - densities.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    offsets = _INDICES - places[:, None]
    below = np.vecdot(weights, (offsets < 0) + uniforms[:, None] * (offsets == 0))
    mean = np.vecdot(weights, offsets)
    sd = np.sqrt(np.vecdot(weights, (offsets - mean[:, None]) ** 2))
    return np.minimum((below * (MAX_RANK + 1)).astype(np.int64), MAX_RANK), mean, sd


def outwards(ranks: Ints, middles: Floats) -> Ints:
    """Mirrored where a grid's mean lies below some centre, which `middles` are measured from.

    A prior of the wrong width pulls large and small truths opposite ways, which plain ranks average
    away. These are as exact, since the mean is the same wherever in the grid the truth is.
    """
    return np.where(middles < 0, MAX_RANK - ranks, ranks)


def informative_share(sds: Floats) -> float:
    """What ranks with these sds are worth, as a share of exact ones."""
    return _EFFICIENCY * float(np.mean((sds > _SHARP) & (sds < _FLAT))) if sds.size else 0.0


def steps(truths: Floats, slopes: Floats) -> Floats:
    """For each column, from other simulations' truths and the log density's slope at them."""
    with np.errstate(all="ignore"):
        conditional = _MAD_OF_NORMAL / np.median(_sizes(slopes), axis=0)
        marginal = np.median(np.abs(truths - np.median(truths, axis=0)), axis=0) / _MAD_OF_NORMAL
        # Only a model that is too wide has the larger conditional, and its slopes overstate by
        # how much.
        sd = np.where(conditional > marginal, np.sqrt(conditional * marginal), conditional)
    for otherwise in (conditional, marginal, 1.0):
        sd = np.where((sd > 0) & np.isfinite(sd), sd, otherwise)
    return np.asarray(_STEP * sd)


def joint_directions(slopes: Floats) -> tuple[Floats, Floats]:
    """For each coordinate, how the others move with it, and its marginal over its conditional sd.

    The slopes' covariance is the posterior's mean precision. A wrong prior tilts the density along
    one coordinate, which shows best along that coordinate's row of the inverse.
    """
    n, count = slopes.shape
    with np.errstate(all="ignore"):
        scales = np.median(_sizes(slopes), axis=0)
        scales = np.where((scales > 0) & np.isfinite(scales), scales, 1)
        scaled = np.nan_to_num(slopes / scales, nan=0).clip(-1e6, 1e6)
    covariance = np.eye(count)
    # Tyler's estimate, so that the sharpest few data sets do not decide.
    for _ in range(_TYLER_ROUNDS):
        weighted = scaled / np.sqrt(np.vecdot(scaled @ covariance, scaled) + 1e-200)[:, None]
        precision = weighted.T @ weighted * count / n
        precision += np.diag(1e-8 * precision.diagonal() + 1e-30)
        covariance = np.linalg.inv(precision)
    directions = covariance / covariance.diagonal()[:, None] * scales[:, None] / scales
    # An inverse from few simulations is too large by this factor.
    chance = n / max(n - count, 1)
    return directions, np.sqrt(precision.diagonal() * covariance.diagonal() / chance)


def departure(counts: Ints) -> float:
    """How far ranks are from uniform. Unlike a p-value, it does not vanish or grow with N."""
    from scipy.special import ndtri

    scores = ndtri((np.arange(len(counts)) + 0.5) / len(counts))
    shares = counts / counts.sum() - 1 / len(counts)
    return float(np.hypot(shares @ scores, shares @ scores**2 / 2))


def _sizes(slopes: Floats) -> Array:
    return np.where(np.isnan(slopes), np.inf, np.abs(slopes))
