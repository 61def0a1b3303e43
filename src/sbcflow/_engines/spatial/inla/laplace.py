"""The Laplace approximation at one range and spread, for several values of tau at once.

Arrays have one column per tau. The columns share the middle one's Cholesky factor: it serves as
their Newton matrix, and their determinants follow from it by a second-order expansion
wherever that is accurate.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas, lapack

from sbcflow._engines.spatial.inla.field import Field, Shape
from sbcflow._engines.spatial.inla.likelihood import LOGIT_LIMIT, Likelihood
from sbcflow._engines.spatial.priors import Normal
from sbcflow._protocol import FitError
from sbcflow._types import Floats

_MAX_STEPS = 200
_MAX_HALVINGS = 30
# Squared Newton decrement: the mode is then within 0.03 posterior sd in every direction.
_TOLERANCE = 1e-3
# Relative change of a cluster's curvature that calls for a new factor.
_STALE = 0.25
# Error in the log evidence above which a column's determinant is computed, not expanded.
_REMAINDER = 0.05


@dataclass(frozen=True)
class Laplace:
    log_evidence: Floats
    mode: Floats
    # The likelihood is replaced by exp(slope * logit - curvature * logit² / 2) in each cluster;
    # `slope` includes the correction that moves the mode to the mean.
    slope: Floats
    curvature: Floats
    level_mean: Floats
    level_variance: float
    # The second-order part of `log_evidence`; large where the approximation is strained.
    correction: Floats


def laplace(
    field: Field, shape: Shape, spread: float, level: Normal, likelihood: Likelihood, start: Floats
) -> Laplace:
    mode, log_joint, factor, factored = _find_mode(field, shape, spread, level, likelihood, start)
    logits = field.predictor @ mode
    first, second, third, fourth = likelihood.main(logits, (1, 2, 3, 4))
    adjustment, adjustment_slope = likelihood.adjustment(logits, (0, 1))
    curvature = _curvature(second)

    half_log_determinant = np.log(factor.diagonal()).sum()
    lower = lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    latent_covariance = lower + lower.T
    np.fill_diagonal(latent_covariance, lower.diagonal())
    with_latent = field.predictor @ latent_covariance
    covariance = field.predictor @ np.ascontiguousarray(with_latent.T)
    squared = covariance * covariance

    change = curvature - factored[:, None]
    shrinkage = squared @ change
    shared_variance = covariance.diagonal()[:, None]
    quadratic = (shrinkage * change).sum(axis=0) / 4
    half_log_determinant += (shared_variance * change).sum(axis=0) / 2 - quadratic
    # Each further term is at most the last one times the largest relative change.
    remainder = quadratic * np.abs(change / factored[:, None]).max(axis=0)
    for column in np.flatnonzero(remainder > _REMAINDER):
        own = field.posterior_factor(shape, spread, level.sd**2, curvature[:, column])
        half_log_determinant[column] = np.log(own.diagonal()).sum()
    # Equal to shared_variance - shrinkage to first order, and always positive.
    variance = shared_variance / (1 + np.maximum(shrinkage / shared_variance, -0.5))

    # The next terms in the expansions of the mean and of the evidence. Correlations between
    # clusters are taken from the shared factor, and only the variances from each column.
    skew = third * variance / 2 + adjustment_slope
    standardized = third * (variance / shared_variance) ** 1.5
    balanced = standardized * shared_variance / 2
    squared *= covariance
    correction = (
        fourth * variance**2 / 8
        + balanced * (covariance @ balanced) / 2
        + standardized * (squared @ standardized) / 12
    ).sum(axis=0)

    level_mean = mode[-1] + with_latent[:, -1] @ skew
    if max(np.abs(logits).max(), np.abs(level_mean).max()) > LOGIT_LIMIT:
        raise FitError(
            f"logits reach beyond {LOGIT_LIMIT:g}: the priors are too vague for the data"
        )

    prior_scale = shape.half_log_determinant - (field.size - 1) * np.log(spread) - np.log(level.sd)
    log_joint += adjustment.sum(axis=0)
    return Laplace(
        log_evidence=log_joint + prior_scale - half_log_determinant + correction,
        mode=mode,
        slope=first + curvature * logits + skew,
        curvature=curvature,
        level_mean=level_mean,
        level_variance=float(latent_covariance[-1, -1]),
        correction=correction,
    )


def _curvature(second_derivative: Floats) -> Floats:
    # The likelihood is log-concave; only rounding in its flat tails says otherwise.
    return np.maximum(-second_derivative, 1e-12)


def _find_mode(
    field: Field, shape: Shape, spread: float, level: Normal, likelihood: Likelihood, start: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """The mode, the log joint density there, the last factor and the curvature that it used."""

    def evaluate(latent: Floats) -> tuple[Floats, Floats, Floats]:
        value, first, second = likelihood.main(field.predictor @ latent, (0, 1, 2))
        centred = latent.copy()
        centred[-1] -= level.mean
        pull = np.empty_like(latent)
        pull[:-1] = blas.dsymm(spread**-2, shape.precision, latent[:-1], lower=True)
        pull[-1] = centred[-1] / level.sd**2
        density = value.sum(axis=0) - (centred * pull).sum(axis=0) / 2
        return density, field.predictor_t @ first - pull, second[:, likelihood.columns // 2]

    latent = start
    density, gradient, second = evaluate(latent)
    factored = np.full(len(second), np.inf)
    for _ in range(_MAX_STEPS):
        curvature = _curvature(second)
        if np.abs(factored / curvature - 1).max() > _STALE:
            factored = curvature
            factor = field.posterior_factor(shape, spread, level.sd**2, factored)
        step = lapack.dpotrs(factor, gradient, lower=True)[0]
        decrement = (step * gradient).sum(axis=0)
        if decrement.max() < _TOLERANCE:
            return latent + step, density + decrement / 2, factor, factored
        for _ in range(_MAX_HALVINGS):
            trial = evaluate(latent + step)
            short = trial[0] - density < 0.2 * (step * gradient).sum(axis=0) - 1e-8
            if not short.any():
                break
            step[:, short] /= 2
        latent = latent + step
        density, gradient, second = trial
    raise FitError("the search for the latent field's mode did not converge")
