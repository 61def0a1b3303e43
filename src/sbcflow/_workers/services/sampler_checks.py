"""In a worker: the checks that use all the draws of one finished fit, and the model's density."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sbcflow._cache.values import decode
from sbcflow._errors import listing
from sbcflow._inputs.references import variable_of, whole_of
from sbcflow._protocol import Draws, FitError, Fitter, Located, Posterior, RuledOut
from sbcflow._stats import twin_chain
from sbcflow._stats.normal_approximation import log_density_at
from sbcflow._stats.step_check import FEWEST_DRAWS, Parts, StepScores, step_scores
from sbcflow._types import Floats, Ints, Values
from sbcflow._workers.services.failures import describe_failure
from sbcflow._workers.services.quantities import Layout

_MOST_NAMED = 50
# The log ratio of an exact approximation is constant but for rounding, which must not be ranked.
_SAME_RATIO = 1e-4


@dataclass(frozen=True)
class FinishedFit:
    fitter: Fitter
    data: Values
    simulated: Values
    seed: int
    output: Draws
    # The quantities that are ranked, and the chain and iteration of each draw that they are among.
    watched: Layout
    ranked: tuple[Ints, Ints]
    # Whether the twin is of the sampler that is tested.
    is_own_twin: bool

    def checked(self, name: str, replication: int) -> dict[str, Any]:
        """What the check of that name in `checks` finds, or the `problem` that stops it."""
        checks: dict[str, Callable[[], Any]] = {
            "step": lambda: self._step(replication),
            "twin": self._twin,
            "density_ratio": self._density_ratio,
        }
        began = time.perf_counter()
        try:
            with np.errstate(all="ignore"):
                return {"found": checks[name](), "seconds": time.perf_counter() - began}
        except RuledOut as error:
            return {"problem": f"the model rules out a value ({error})"}
        except FitError as error:
            return {"problem": str(error)}
        except Exception as error:
            return {"problem": describe_failure(error)}

    def _step(self, replication: int) -> StepScores:
        chains, length = self._size
        # The chains take turns. Short ones are joined end to end.
        if length >= 4 * FEWEST_DRAWS:
            start = replication % chains * length
        else:
            start, length = 0, chains * length
        if length < FEWEST_DRAWS:
            raise FitError(f"it needs at least {FEWEST_DRAWS} draws from each fit; raise `draws`")
        parts = Parts.of(length)
        chain, iteration = np.divmod(start + np.concatenate(parts), self._size[1])
        with self.fitter.given(self.data, self.seed) as posterior:
            at, points, _ = self._unconstrained(posterior, chain, iteration)
            scores = step_scores(
                points[: len(parts.reference)],
                points[len(parts.reference) :],
                posterior.log_densities,
                at.names,
                list(map(variable_of, at.names)),
                ~np.isin(np.arange(len(at.point)), posterior.discrete),
                np.random.default_rng([self.seed, replication]),
            )
        if scores is None:
            raise FitError("no continuous parameter varies among the draws")
        return scores

    def _twin(self) -> dict[str, float]:
        """The quantities that stay apart, with the share of pairs in which the twin is lower."""
        truth, count = self._truth(), len(self.watched.names)
        ordinary = self.watched.flatten(self.output.values, self._size).reshape(count, -1)
        for length in twin_chain.LENGTHS:
            values = self.fitter.twin(self.data, self.output, truth, length, self.seed)
            twin = self.watched.flatten(values, (1, length)).reshape(count, -1)
            if not (apart := twin_chain.rows_apart(twin, ordinary, self.is_own_twin)):
                break
        furthest = sorted(apart, key=lambda row: -abs(apart[row] - 0.5))[:_MOST_NAMED]
        return {self.watched.names[row]: apart[row] for row in furthest}

    def _density_ratio(self) -> list[float]:
        """log p - log q, at the truth and then at the ranked draws."""
        if self.output.log_approximation is None:
            raise FitError("the engine does not give the density of its approximation")
        log_q = self.output.log_approximation[self.ranked]
        with self.fitter.given(self.data, self.seed) as posterior:
            truth = posterior.locate(self._truth())
            _, points, log_p = self._unconstrained(posterior, *self.ranked)
        if (at_truth := log_density_at(truth.point, points, log_q)) is None:
            raise FitError(
                "the approximation's density at the true values cannot be worked out from its "
                f"{len(log_q)} draws"
            )
        ratios = np.append(truth.density - at_truth, log_p - log_q)
        return list(ratios) if np.ptp(ratios) > _SAME_RATIO else [0.0] * len(ratios)

    @property
    def _size(self) -> tuple[int, ...]:
        return tuple(next(iter(self.output.values.values())).shape[:2])

    @property
    def _parameters(self) -> tuple[str, ...]:
        if not (declarations := self.fitter.declarations):
            raise FitError("a built executable does not say what its parameters are")
        return declarations.parameters

    def _truth(self) -> Values:
        sampled = set(map(whole_of, self.output.values))
        if absent := [n for n in self._parameters if n in sampled and n not in self.simulated]:
            raise FitError(f"the simulator does not produce {listing(absent)}")
        return {n: decode(self.simulated.get(n, np.empty(0))) for n in self._parameters}

    def _unconstrained(
        self, posterior: Posterior, chain: Ints, iteration: Ints
    ) -> tuple[Located, Floats, Floats]:
        """The first of those draws as it is located, and all of them with their log densities."""
        values = self.output.values
        parted = [n for n in self._parameters if n not in values and n in map(whole_of, values)]
        if parted:
            raise FitError(f"{listing(parted)} holds complex numbers or tuples")
        drawn = {
            name: values[name][chain, iteration] if name in values else np.empty((len(chain), 0))
            for name in self._parameters
        }
        at = posterior.locate({name: each[0] for name, each in drawn.items()})
        known = self.output.points
        points = np.array(posterior.points(drawn)) if known is None else known[chain, iteration]
        densities = posterior.log_densities(points)
        if not np.isfinite(densities).all():
            raise FitError("some draws lie on a bound, or have no density")
        if (reported := self.output.log_density) is not None:
            offsets = densities - reported[chain, iteration]
            if not np.ptp(offsets) < 1e-4 + 1e-9 * np.abs(densities).max():
                raise FitError(
                    "the sampler's own coordinates cannot be recovered from the draws, as happens "
                    "with a unit_vector or with values that are rounded next to a bound"
                )
        return at, points, densities
