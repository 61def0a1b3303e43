"""What a user's general-purpose sampler is given, and what it must return."""

from collections.abc import Callable, Mapping
from typing import Any, NoReturn

import numpy as np

from sbcflow._cache.values import as_numpy
from sbcflow._protocol import Density, FitError
from sbcflow._types import Floats

IGNORES_RNG = (
    "the sampler gives the same draws whatever its `rng`, so its runs are not independent. Take "
    "its seed from `rng`, as in seed=rng.integers(2**32)"
)
_SHAPES = "Return an array of (draws, dim), or of (chains, draws, dim)."


class Target:
    """A log density on the unconstrained scale, with the Jacobian, up to a constant.

    It is minus infinity where the model rejects a point, and the gradient there is zero.
    """

    def __init__(self, density: Density) -> None:
        self._density, self.dim = density, density.dim
        # The calls so far.
        self.evaluations = self.gradients = 0

    def log_density(self, x: Any) -> float:
        self.evaluations += 1
        value = self._density.log_density(self._point(x))
        return value if -np.inf < value < np.inf else -np.inf

    def log_density_gradient(self, x: Any) -> tuple[float, Floats]:
        self.gradients += 1
        value, gradient = self._density.log_density_gradient(self._point(x))
        if not -np.inf < value < np.inf:
            return -np.inf, np.zeros(self.dim)
        # The square is the quickest way to notice any NaN or infinity.
        if gradient.dot(gradient) < np.inf or _is_finite(gradient):
            return value, gradient
        return value, np.zeros(self.dim)

    def constrain(self, x: Any) -> Floats:
        """The parameters on their own scale, as one vector."""
        return self._density.constrain(self._point(x))

    def __deepcopy__(self, memo: Any) -> "Target":
        return self

    def __reduce__(self) -> NoReturn:
        raise FitError("the target cannot be pickled, so call it only in the sampler's own process")

    def _point(self, x: Any) -> Floats:
        point = np.asarray(x, np.float64)
        if point.shape != (self.dim,):
            raise FitError(
                f"the sampler gave its target an array of the shape {point.shape}. The target "
                f"takes one point at a time, of the shape ({self.dim},)"
            )
        return point


def sampled(
    sampler: Callable[..., Any],
    target: Target,
    draws: int,
    rng: np.random.Generator,
    options: Mapping[str, Any],
) -> Floats:
    """As (chains, draws, dim)."""
    # Trajectories that run off are a sampler's daily business.
    with np.errstate(all="ignore"):
        points = as_points(sampler(target, draws, rng, **options), "the sampler", _SHAPES)
    shape = points.shape
    if target.dim == 1 and points.ndim == 1:
        points = points[:, None]
    if points.ndim == 2:
        points = points[None]
    if points.ndim != 3 or points.shape[2] != target.dim or points[..., 0].size < draws:
        raise FitError(
            f"the sampler was asked for {draws:,} draws of {target.dim} coordinates, but returned "
            f"the shape {shape}. {_SHAPES}"
        )
    if _runs_along_the_first_axis(points, draws):
        raise FitError(
            f"the sampler returned the shape {shape}, in which the draws come before the chains. "
            f"{_SHAPES} For emcee, that is get_chain().swapaxes(0, 1)."
        )
    return points


def as_points(returned: Any, subject: str, remedy: str) -> Floats:
    try:
        points = None if isinstance(returned, dict | None) else as_numpy(returned)
    except (TypeError, ValueError, RuntimeError):
        points = None
    if points is None or points.dtype.kind not in "iuf":
        kind = "None" if returned is None else f"a {type(returned).__name__}"
        raise FitError(f"{subject} returned {kind}, and not an array of real numbers. {remedy}")
    if not _is_finite(points):
        raise FitError(f"{subject} returned NaN or infinity. Reject such points")
    return points.astype(np.float64)


def _is_finite(values: Floats) -> bool:
    return bool(np.isfinite(values).all())


def _runs_along_the_first_axis(points: Floats, draws: int) -> bool:
    """A draw is nearer to the next of its own chain than to one of another chain."""
    chains, length, _ = points.shape
    if min(chains, length) < 2:
        return False
    scaled = points / np.maximum(points.std(axis=(0, 1)), 1e-300)
    between, within = (np.square(np.diff(scaled, axis=axis)).mean() for axis in (0, 1))
    return bool(between < within / 2 or (chains == draws and length < draws))
