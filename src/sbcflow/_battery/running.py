"""In a worker: one run of a user's sampler or kernel on one of the battery's models."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
import stanli

from sbcflow._battery.models import file_of
from sbcflow._digests import derive_seed
from sbcflow._engines.python.loading import load_function
from sbcflow._engines.python.target import Target, as_points, sampled
from sbcflow._engines.python.values import generator
from sbcflow._engines.stan.columns import by_variable
from sbcflow._engines.stanli import services
from sbcflow._engines.stanli.starts import unconstrain_each
from sbcflow._protocol import Density, FitError
from sbcflow._stats import thinning
from sbcflow._stats.ess import SHORTEST_CHAIN, quantile_ess
from sbcflow._stats.exact_scores import ExactScores
from sbcflow._types import Floats
from sbcflow._workers.services.failures import describe_failure

# Each run is cut into so many parts, whose spread shows how sure its means are.
_PARTS = 4
# They leave an error of 0.4% in an sd, which the tolerance of the tests covers.
_EXACT_DRAWS = 40_000
_STARTS, _NUTS_WARMUP = 400, 1000
# A log density that far below the least of so many has a chance of under 1e-12 in every model.
_FAR_BELOW, _TYPICAL_DRAWS = 30, 2000


class _Model(Density):
    def __init__(self, name: str, seed: int) -> None:
        self.stan = stanli.Model(stan_code=file_of(name).read_text(encoding="utf-8"))
        self.dim, self.names = self.stan.n_unconstrained, list(self.stan.constrained_names)
        self._evaluator = services.Evaluator(self.stan)
        self.scores = ExactScores(self.exact(_EXACT_DRAWS, derive_seed(seed, name, 0)))
        typical = self.exact_points(_TYPICAL_DRAWS, derive_seed(seed, name, 1))
        self._least_density = min(map(self.log_density, typical)) - _FAR_BELOW

    def log_density(self, point: Floats) -> float:
        return self._evaluator.density(point)

    def log_density_gradient(self, point: Floats) -> tuple[float, Floats]:
        return self._evaluator.gradient(point)

    def constrain(self, point: Floats) -> Floats:
        return services.constrain(self.stan, np.ascontiguousarray(point))

    def exact(self, count: int, seed: int) -> Floats:
        return services.fixed_param(self.stan, seed, draws=count).values[:, len(self.names) :]

    def exact_points(self, count: int, seed: int) -> Floats:
        """On the unconstrained scale."""
        draws = by_variable(self.names, self.exact(count, seed))
        return np.array(unconstrain_each(self.stan, draws))

    def strays(self, points: Floats) -> int:
        """Those where there is no mass to speak of. The scores are bounded, and would miss them."""
        densities = services.log_densities(self.stan, points.reshape(-1, self.dim))
        return int((~(densities > self._least_density)).sum())

    def values(self, points: Floats) -> Floats:
        """As (points, variables)."""
        return np.nan_to_num([self.constrain(point) for point in points.reshape(-1, self.dim)])


class Running:
    """Each method returns the mean `scores` in each part of a run, and what else it has seen."""

    def __init__(
        self,
        reference: str,
        is_kernel: bool,
        options: Mapping[str, Any],
        seed: int,
        effort: int = 1,
    ) -> None:
        arguments = ("target", "x" if is_kernel else "draws", "rng")
        self._function = load_function(reference, *arguments, **options)
        self._run = self._run_kernel if is_kernel else self._run_sampler
        self._options, self._seed, self._effort = options, seed, effort
        self._model = cache(lambda name: _Model(name, seed))

    def describe(self, name: str, draws: int) -> dict[str, Any]:
        """With what NUTS makes of it, its warm-up included."""
        model = self._model(name)
        fit = model.stan.sample(
            chains=1,
            seed=derive_seed(self._seed, f"NUTS on {name}", 0),
            warmup=_NUTS_WARMUP,
            samples=draws,
            save_warmup=True,
            refresh=0,
        )
        gradients = fit.sampler_stats[0, :, stanli.SAMPLER_COLUMNS.index("n_leapfrog__")].sum()
        scores = model.scores.of(fit.draws()[0, _NUTS_WARMUP:, : len(model.names)])
        efficiency = _least_ess(scores[None], len(model.names)) / gradients
        return {"names": model.names, "axes": model.scores.axes, "nuts": efficiency}

    def run(self, name: str, index: int, length: int) -> dict[str, Any]:
        """`length` is in draws, or in the transitions of a kernel."""
        model = self._model(name)
        target, seed = Target(model), derive_seed(self._seed, f"run of {name}", index, length)
        try:
            found = self._run(model, target, length, seed)
        except BaseException as error:
            return {"error": describe_failure(error)}
        return found | {"gradients": target.gradients, "evaluations": target.evaluations}

    def _run_sampler(self, model: _Model, target: Target, draws: int, seed: int) -> dict[str, Any]:
        points = sampled(self._function, target, draws, generator(seed), self._options)
        values = model.values(points)
        scores = model.scores.of(values).reshape(*points.shape[:2], -1)
        by_chain = values.reshape(*points.shape[:2], -1)
        walkers = thinning.interleaved_chains(points.transpose(2, 0, 1)) if len(points) == 1 else 1
        if walkers > 1:
            whole = scores[0, : len(scores[0]) // walkers * walkers]
            scores = whole.reshape(-1, walkers, whole.shape[1]).swapaxes(0, 1)
        in_time = scores.swapaxes(0, 1).reshape(-1, scores.shape[2])
        return {
            "scores": [part.mean(axis=0).tolist() for part in np.array_split(in_time, _PARTS)],
            "ess": _least_ess(scores, len(model.names)),
            "constant": (by_chain == by_chain[:, :1]).all(axis=(0, 1)).tolist(),
            "far_out": float(model.scores.far_out(in_time).mean()),
            # Earlier ones may only show where it started.
            "strays": model.strays(points[:, points.shape[1] // _PARTS :]),
        }

    def _run_kernel(self, model: _Model, target: Target, steps: int, seed: int) -> dict[str, Any]:
        """A right kernel keeps exact draws exact, so it changes no score on average."""
        rng, starts = generator(seed), model.exact_points(_STARTS * self._effort, seed)
        ends = starts.copy()
        with np.errstate(all="ignore"):
            for end in ends:
                x = end.copy()
                for _ in range(steps):
                    x = _next_point(self._function(target, x, rng, **self._options), model.dim)
                end[:] = x
        first, last = model.values(starts), model.values(ends)
        before, after = model.scores.of(first), model.scores.of(last)
        changes, far_out = after - before, model.scores.far_out(after)
        was_out, is_out = model.scores.far_out(before).any(axis=1), far_out.any(axis=1)
        return {
            "scores": [part.mean(axis=0).tolist() for part in np.array_split(changes, _PARTS)],
            # 1 for a score that has forgotten its start.
            "movement": ((changes**2).mean(axis=0) / (2 * model.scores.variances)).tolist(),
            "least_movement": _least_movement(starts, ends),
            "cut_off": _shares_cut_off(first, last).tolist(),
            "far_out": float(far_out.mean()),
            # The chains that have left the tails, and those that have entered them.
            "crossings": [int((was_out & ~is_out).sum()), int((is_out & ~was_out).sum())],
            "strays": model.strays(ends),
        }


def _least_movement(starts: Floats, ends: Floats) -> float:
    """Over all directions. It is 1 where the chains have forgotten their starts."""
    scale = np.linalg.cholesky(np.atleast_2d(np.cov(starts.T)))
    # Longer moves would overflow.
    moves = np.linalg.solve(scale, (ends - starts).T.clip(-1e100, 1e100))
    return float(np.linalg.svd(moves, compute_uv=False).min() ** 2 / (2 * len(starts)))


def _shares_cut_off(starts: Floats, ends: Floats) -> Floats:
    """For each variable, the largest share of the chains that none of the others has crossed."""
    count = len(starts)
    ordered = np.take_along_axis(ends, starts.argsort(axis=0), axis=0)
    highest_below = np.maximum.accumulate(ordered)[:-1]
    lowest_above = np.minimum.accumulate(ordered[::-1])[::-1][1:]
    below = np.arange(1, count)[:, None]
    smaller_side = np.minimum(below, count - below) / count
    shares: Floats = np.where(highest_below < lowest_above, smaller_side, 0).max(axis=0)
    return shares


def _next_point(returned: Any, dim: int) -> Floats:
    remedy = f"Return only the next point, of the shape ({dim},)."
    point = as_points(returned, "the kernel", remedy)
    if point.shape != (dim,):
        raise FitError(f"the kernel returned the shape {point.shape}. {remedy}")
    return point


def _least_ess(scores: Floats, variables: int) -> float:
    """From (chains, draws, scores), over the variables' quantiles. 0 if any variable is stuck."""
    if scores.shape[1] < SHORTEST_CHAIN:
        return float(len(scores))
    ess = quantile_ess(scores[..., :variables].transpose(2, 0, 1))
    return float(np.nan_to_num(np.fmin.reduce(ess, axis=1)).min())
