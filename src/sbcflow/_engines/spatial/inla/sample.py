"""Joint draws: hyperparameters from a continuous density, then the field given each of them.

The priors are used exactly. Only what the data contribute is interpolated between the nodes,
and that is smooth: the log evidence, and each cluster's Gaussian stand-in for its likelihood.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline, RBFInterpolator
from scipy.linalg import blas

from sbcflow._engines.spatial.inla.explore import RUNGS_PER_ROW, Exploration
from sbcflow._engines.spatial.tails import draw_between, inverse_tail, log_mass
from sbcflow._types import Array, Floats

_STRIPS_PER_ROW = 6
_SIGMA_CELLS = 48


@dataclass(frozen=True)
class _Hyperparameters:
    range: Floats
    sigma: Floats
    tau: Floats


def sample(found: Exploration, draws: int, rng: np.random.Generator) -> dict[str, Array]:
    """Independent draws, along axis 0, of everything that is ranked."""
    surface = _Surface(found)
    hyper = _draw_hyperparameters(found, surface, draws, rng)
    beta0, prevalence = _draw_latent(found, surface, hyper, rng)
    return {
        "beta0": beta0,
        "range": hyper.range,
        "sigma": hyper.sigma,
        "tau": hyper.tau,
        "prevalence": prevalence,
    }


class _Surface:
    """Smooth functions of range and sigma through the values at the nodes."""

    def __init__(self, found: Exploration) -> None:
        self._found = found
        self.nodes = np.array(list(found.nodes))
        self.fits = list(found.nodes.values())
        rungs = np.unique(self.nodes[:, 0]) * RUNGS_PER_ROW
        shapes = [found.field.shape(int(rung)) for rung in rungs]
        self._log_scales = CubicSpline(
            np.log(found.field.range_at(rungs)),
            np.log([(shape.spread_per_sigma, shape.kept_variance) for shape in shapes]),
        )
        # The evidence is an even function of the spread, which is 0 at column -1/2.
        near_zero = np.flatnonzero(self.nodes[:, 1] <= 1)
        mirrored = self.nodes[near_zero] * [1, -1] - [0, 1]
        evidence = np.array([fit.log_evidence for fit in self.fits])
        self.log_evidence = RBFInterpolator(
            np.vstack([self.nodes, mirrored]),
            np.vstack([evidence, evidence[near_zero]]) - evidence.max(),
            kernel="quintic",
        )

    def spread_per_sigma(self, range_: Floats) -> Floats:
        return np.asarray(np.exp(self._log_scales(np.log(range_))[..., 0]))

    def level_variance(self, range_: Floats, sigma: Floats) -> Floats:
        kept = np.exp(self._log_scales(np.log(range_))[..., 1])
        return self._found.level_variance(range_, sigma, kept)

    def place(self, range_: Floats, sigma: Floats) -> Floats:
        """Fractional (row, column) on the lattice."""
        rows = self._found.field.rung_of(range_) / RUNGS_PER_ROW
        columns = self._found.column_of(sigma * self.spread_per_sigma(range_))
        return np.column_stack([rows, columns])

    def blend(self, places: Floats) -> Floats:
        """Bilinear weights of the nodes at each place, among those that were visited."""
        rows, columns = (np.abs(places[:, axis, None] - self.nodes[:, axis]) for axis in (0, 1))
        weights = np.maximum(1 - rows, 0) * np.maximum(1 - columns, 0)
        weights[np.arange(len(places)), (rows + columns).argmin(axis=1)] += 1e-9
        return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _draw_hyperparameters(
    found: Exploration, surface: _Surface, draws: int, rng: np.random.Generator
) -> _Hyperparameters:
    """Choose among fine cells by prior mass times evidence, then within each by the prior."""
    priors = found.priors
    range_edges, sigma_edges = _cells(found, surface)
    ranges = np.repeat(np.sqrt(range_edges.prod(axis=1)), _SIGMA_CELLS)
    range_low, range_high = np.repeat(range_edges, _SIGMA_CELLS, axis=0).T
    sigma_low, sigma_high = sigma_edges[:, :-1].ravel(), sigma_edges[:, 1:].ravel()
    sigmas = (sigma_low + sigma_high) / 2
    places = surface.place(ranges, sigmas)
    tau_edges = found.window.edges()

    blend = surface.blend(places)
    swap = found.level_swap(
        blend @ np.array([fit.level_mean for fit in surface.fits]),
        blend @ np.array([[fit.level_variance] for fit in surface.fits]),
        surface.level_variance(ranges, sigmas)[:, None],
    )
    mass = (surface.log_evidence(places) + swap) @ found.window.cell_weights().T
    mass += log_mass(priors.tau, tau_edges[:-1], tau_edges[1:])
    mass += log_mass(priors.range, range_low, range_high)[:, None]
    mass += log_mass(priors.sigma, sigma_low, sigma_high)[:, None]
    probability = np.exp(mass - mass.max()).ravel()
    chosen = rng.choice(probability.size, draws, p=probability / probability.sum())
    cell, tau_cell = np.unravel_index(chosen, mass.shape)
    return _Hyperparameters(
        draw_between(priors.range, range_low[cell], range_high[cell], rng),
        draw_between(priors.sigma, sigma_low[cell], sigma_high[cell], rng),
        draw_between(priors.tau, tau_edges[tau_cell], tau_edges[tau_cell + 1], rng),
    )


def _cells(found: Exploration, surface: _Surface) -> tuple[Floats, Floats]:
    """Strips of range, as (low, high), and each one's edges in sigma, around the inner nodes."""
    rows, columns = np.array(found.inner).T
    edges = np.arange((rows.min() - 1) * _STRIPS_PER_ROW, (rows.max() + 1) * _STRIPS_PER_ROW + 1)
    strips = np.column_stack([edges[:-1], edges[1:]]) / _STRIPS_PER_ROW
    near = np.abs(strips.mean(axis=1)[:, None] - rows) < 1
    strips, near = strips[near.any(axis=1)], near[near.any(axis=1)]
    first = np.where(near, columns, np.inf).min(axis=1) - 1
    last = np.where(near, columns, -np.inf).max(axis=1) + 1
    ranges = found.field.range_at(strips * RUNGS_PER_ROW)
    scale = surface.spread_per_sigma(np.sqrt(ranges.prod(axis=1)))
    low, high = found.spread_at([np.maximum(first, -0.5), last]) / scale
    # At extreme ranges one column spans far more sigma than the prior allows.
    high = np.minimum(high, low + inverse_tail(found.priors.sigma, 1e-7))
    return ranges, np.linspace(low, high, _SIGMA_CELLS + 1, axis=1)


def _draw_latent(
    found: Exploration, surface: _Surface, hyper: _Hyperparameters, rng: np.random.Generator
) -> tuple[Floats, Floats]:
    field, prior = found.field, found.priors.beta0
    places = surface.place(hyper.range, hyper.sigma)
    spreads = found.spread_at(places[:, 1])
    level_variances = surface.level_variance(hyper.range, hyper.sigma)
    weights = surface.blend(places)[:, None, :] * found.window.weights(hyper.tau)[:, :, None]
    weights = weights.reshape(len(places), -1)

    def interpolate(at_nodes: list[Floats]) -> Floats:
        return np.asarray(
            weights @ np.array(at_nodes).transpose(2, 0, 1).reshape(weights.shape[1], -1)
        )

    curvatures = np.maximum(interpolate([fit.curvature for fit in surface.fits]), 0)
    shifts = interpolate([fit.slope for fit in surface.fits]) @ field.predictor
    shifts[:, -1] += prior.mean / level_variances

    levels = np.empty(len(places))
    regional = np.empty((field.at_regions.shape[1], len(places)))
    # In order of range, so that each shape is still in the processor's cache when next needed.
    for draw in np.argsort(hyper.range):
        shape, spread = field.shape(round(places[draw, 0] * RUNGS_PER_ROW)), spreads[draw]
        factor = field.posterior_factor(shape, spread, level_variances[draw], curvatures[draw])
        whitened = blas.dtrsv(factor, shifts[draw], lower=True) + rng.standard_normal(field.size)
        latent = blas.dtrsv(factor, whitened, lower=True, trans=True)
        unseen = shape.residual @ rng.standard_normal(shape.residual.shape[1])
        levels[draw], regional[:, draw] = latent[-1], shape.kriging @ latent[:-1] + spread * unseen

    # The data see only the level, so the priors alone say how much of it is beta0.
    share = prior.sd**2 / level_variances
    beta0 = rng.normal(prior.mean + share * (levels - prior.mean), prior.sd * np.sqrt(1 - share))
    return beta0, field.survey.prevalence(levels + field.at_regions @ regional).T
