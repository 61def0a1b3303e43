"""Laplace approximations wherever the hyperparameters' posterior has mass.

Range and spread lie on a lattice that is flooded outwards from its best node, so skewed and
flat-topped posteriors are covered as they are. Every node carries the same few values of tau.
"""

import heapq
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp

from sbcflow._engines.spatial.inla.field import Field
from sbcflow._engines.spatial.inla.laplace import Laplace, laplace
from sbcflow._engines.spatial.inla.likelihood import Counts, Likelihood
from sbcflow._engines.spatial.priors import Normal, Priors
from sbcflow._engines.spatial.tails import inverse_tail, log_mass
from sbcflow._protocol import FitError
from sbcflow._types import Floats

RUNGS_PER_ROW = 3
_SPREAD_STEP = 0.35
# Falls in log posterior mass within which a node's 4 or all 8 neighbours are visited.
_EDGE_FALL = 5.0
_CORNER_FALL = 1.5
_MAX_NODES = 600
# Chebyshev points of the window of tau.
_TAU_NODES = (1 - np.cos(np.pi * (np.arange(5) + 0.5) / 5)) / 2
_TAU_CELLS = 48
_TAU_FALL = 10.0
_LARGE_TAU = 2.5
_MAX_TAU = 8.0

Node = tuple[int, int]
# A field of a few mesh edges' range, with enough spread to follow any data.
_LOOSE: Node = (1, 3)


@dataclass(frozen=True)
class TauWindow:
    """An interval of log(1 + tau²), in which the log evidence is close to a polynomial."""

    low: float
    high: float

    def tau_at(self, fraction: ArrayLike) -> Floats:
        return np.asarray(np.sqrt(np.expm1(self.low + (self.high - self.low) * np.array(fraction))))

    def edges(self) -> Floats:
        """Of the cells over which tau is integrated."""
        low, high = self.tau_at([0, 1])
        return np.linspace(low, high, _TAU_CELLS + 1)

    def weights(self, tau: Floats) -> Floats:
        """For each tau, the weights that interpolate between the window's nodes."""
        fraction = (np.log1p(tau**2) - self.low) / (self.high - self.low)
        return np.asarray(
            np.vander(fraction, len(_TAU_NODES)) @ np.linalg.inv(np.vander(_TAU_NODES))
        )

    def cell_weights(self) -> Floats:
        edges = self.edges()
        return self.weights((edges[:-1] + edges[1:]) / 2)


class Exploration:
    """The visited nodes, (row of range, column of spread), and the coordinates they are in."""

    def __init__(self, field: Field, counts: Counts, priors: Priors) -> None:
        self.field, self.counts, self.priors = field, counts, priors
        # A stand-in that does not vary between nodes; `level_swap` brings the true prior in.
        self.level = Normal(priors.beta0.mean, max(priors.beta0.sd, 1.0))
        # Columns are evenly spaced below this spread, where the data are weak, and geometric above.
        self._spread_unit = min(0.4 / np.sqrt(counts.information), 1.0)
        self.nodes: dict[Node, Laplace] = {}
        # The nodes with appreciable mass; the others only pin the interpolation down.
        self.inner: list[Node] = []
        self.window = self._pilot_window()
        while wider := self._flood():
            self.window = wider

    def spread_at(self, column: ArrayLike) -> Floats:
        return np.asarray(self._spread_unit * np.sinh(_SPREAD_STEP * (np.asarray(column) + 0.5)))

    def column_of(self, spread: Floats) -> Floats:
        return np.asarray(np.arcsinh(spread / self._spread_unit) / _SPREAD_STEP - 0.5)

    def level_variance(self, range_: Floats, sigma: Floats, kept: Floats | float) -> Floats:
        """The level's prior variance: that of beta0 and of the field's constant part."""
        constant = np.maximum(self.field.survey.spde.constant_variance(range_) - kept, 0)
        return np.asarray(self.priors.beta0.sd**2 + sigma**2 * constant)

    def level_swap(self, mean: Floats, variance: Floats | float, prior_variance: Floats) -> Floats:
        """The change in log evidence under the level's true prior, given its posterior moments."""
        used = self.level.sd**2
        added = 1 / prior_variance - 1 / used
        ratio = 1 + variance * added
        misfit = added * (mean - self.level.mean) ** 2 / ratio
        return np.asarray(-(np.log(ratio * prior_variance / used) + misfit) / 2)

    def _visit(self, node: Node, likelihood: Likelihood, start: Floats) -> Laplace:
        shape = self.field.shape(node[0] * RUNGS_PER_ROW)
        spread = float(self.spread_at(node[1]))
        return laplace(self.field, shape, spread, self.level, likelihood, start)

    def _tau_prior(self, window: TauWindow) -> Floats:
        edges = window.edges()
        return log_mass(self.priors.tau, edges[:-1], edges[1:])

    def _pilot_window(self) -> TauWindow:
        """Where tau has mass, judged at one node."""
        start = np.zeros((self.field.size, 1))
        start[-1] = self.counts.pooled_logit
        window = TauWindow(0, 1.5)
        while True:
            evidence = []
            for tau in window.tau_at(_TAU_NODES):
                fit = self._visit(_LOOSE, Likelihood(self.counts, np.array([tau])), start)
                evidence.append(fit.log_evidence[0])
                start = fit.mode
            mass = window.cell_weights() @ evidence + self._tau_prior(window)
            kept = np.flatnonzero(mass > mass.max() - _TAU_FALL)
            # With few positives, a gamma prior's power-law tail never falls by _TAU_FALL.
            thin_tail = window.tau_at(1) > _LARGE_TAU and mass[-1] < mass.max() - _EDGE_FALL
            if kept[-1] < _TAU_CELLS - 1 or thin_tail:
                ends = window.edges()[[max(kept[0] - 1, 0), min(kept[-1] + 2, _TAU_CELLS)]]
                return TauWindow(*np.log1p(ends**2))
            window = _widened(window, down=False, up=True)

    def _flood(self) -> TauWindow | None:
        """Fill `nodes` and `inner`; return a wider window if this one cut tau's posterior off."""
        likelihood = Likelihood(self.counts, self.window.tau_at(_TAU_NODES))
        to_cells, tau_prior = self.window.cell_weights(), self._tau_prior(self.window)
        self.nodes, self.inner = {}, []
        queue: list[tuple[float, Node]] = []
        tau_mass = []

        def visit(node: Node, start: Floats) -> float:
            self.nodes[node] = fit = self._visit(node, likelihood, start)
            cell, swap = self._node_prior(node, fit)
            tau_mass.append(to_cells @ (fit.log_evidence + swap) + tau_prior + cell)
            mass = float(np.logaddexp.reduce(tau_mass[-1]))
            heapq.heappush(queue, (-mass, node))
            return mass

        start = np.zeros((self.field.size, len(_TAU_NODES)))
        start[-1] = self.counts.pooled_logit
        # From the prior's side and the data's, since a valley may part them where they conflict.
        median = self.field.rung_of(inverse_tail(self.priors.range, 0.5))
        seeds = [(round(float(median) / RUNGS_PER_ROW), 0), _LOOSE]
        best = max(visit(seed, start) for seed in seeds)
        while queue and (fall := best + queue[0][0]) < _EDGE_FALL:
            row, column = node = heapq.heappop(queue)[1]
            self.inner.append(node)
            moves = [(0, -1), (0, 1), (-1, 0), (1, 0)]
            if fall < _CORNER_FALL:
                moves += [(-1, -1), (-1, 1), (1, -1), (1, 1)]
            for neighbour in ((row + down, column + across) for down, across in moves):
                if neighbour[1] >= 0 and neighbour not in self.nodes:
                    best = max(best, visit(neighbour, self.nodes[node].mode))
            if len(self.nodes) > _MAX_NODES:
                raise FitError("the posterior of range and sigma is too diffuse to cover")

        marginal = logsumexp(tau_mass, axis=0)
        appreciable = marginal > marginal.max() - _EDGE_FALL
        down, up = appreciable[0] and self.window.low > 0, appreciable[-1]
        return _widened(self.window, down, up) if down or up else None

    def _node_prior(self, node: Node, fit: Laplace) -> tuple[Floats, Floats]:
        """The log prior mass of the node's cell, and the `level_swap` typical of it."""
        row, column = node
        sides = np.array([-0.5, 0.5])
        ranges = self.field.range_at((row + sides) * RUNGS_PER_ROW)
        shape = self.field.shape(row * RUNGS_PER_ROW)
        sigmas = self.spread_at(column + sides) / shape.spread_per_sigma
        typical_sigma = sigmas[0] + min(np.ptp(sigmas) / 2, 1 / self.priors.sigma.rate)
        variance = self.level_variance(np.sqrt(ranges.prod()), typical_sigma, shape.kept_variance)
        mass = log_mass(self.priors.range, *ranges) + log_mass(self.priors.sigma, *sigmas)
        return mass, self.level_swap(fit.level_mean, fit.level_variance, variance)


def _widened(window: TauWindow, down: bool, up: bool) -> TauWindow:
    if up and window.tau_at(1) > _MAX_TAU:
        raise FitError(f"the posterior of tau reaches beyond {_MAX_TAU:g}")
    half = (window.high - window.low) / 2
    low = max(window.low - half, 0) if down else window.low
    high = window.high + half if up else window.high
    return TauWindow(low, high)
