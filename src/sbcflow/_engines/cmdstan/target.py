"""A model's log density on the unconstrained scale."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from cmdstanpy.cmdstan_args import SamplerArgs

from sbcflow._engines.cmdstan.building import is_misread
from sbcflow._engines.cmdstan.methods import Executable, own_columns, probing, variables
from sbcflow._engines.cmdstan.process import Output, Workspace, workspace
from sbcflow._engines.stan.columns import element_of, positions
from sbcflow._engines.stan.data import conformed, is_near_miss, stan_data
from sbcflow._inputs.references import variable_of, whole_of
from sbcflow._protocol import (
    BrokenConstraint,
    Draws,
    FitError,
    Located,
    MissingData,
    Offer,
    Posterior,
    RuledOut,
    Target,
)
from sbcflow._types import Floats, Values

_RULED_OUT = re.compile(r"(?:Last rejection: |Exception: )((?!Gradient).*)")


class CmdStanTarget(Executable, Target):
    _parameters: tuple[str, ...] = ()

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.declarations.parameters if self.declarations else self._parameters

    def try_out(self, offer: Offer, draws: int, seed: int) -> tuple[list[str], Draws]:
        def outline(data: Values) -> Draws:
            with workspace(self._program, data, seed) as space:
                try:
                    output, state = _stand_still(space, None)
                except (MissingData, BrokenConstraint):
                    raise
                except FitError:
                    # A model that needs initial values may take the true ones.
                    output, state = _stand_still(space, stan_data(offer.data(offer.names), None))
            names = _coordinates(output, state)
            self._parameters = tuple(dict.fromkeys(whole_of(variable_of(name)) for name in names))
            return Draws(variables(output.columns, output.table[None]))

        found = probing(self, offer, outline)
        if self.declarations:
            for name in (
                name for name in self.parameters if is_misread(self._program.outputs[name])
            ):
                raise FitError(
                    f"CmdStan misreads complex numbers in an array of tuples, such as '{name}'"
                )
        return found

    @contextmanager
    def given(self, data: Values, seed: int) -> Iterator[Posterior]:
        with workspace(self._program, data, seed) as space:
            yield _Posterior(space)


class _Posterior(Posterior):
    # CmdStan 2.35 takes an array of points in column order, and then deals it out by rows.
    _scrambles = True

    def __init__(self, space: Workspace) -> None:
        self._space = space

    def locate(self, truth: Values) -> Located:
        declared = self._space.program.outputs
        truth = {n: conformed(n, v, declared[n]) if declared else v for n, v in truth.items()}
        try:
            output, state = _stand_still(self._space, truth)
        except (MissingData, BrokenConstraint):
            raise
        except FitError as error:
            if "nitializ" in str(error) and (cause := _RULED_OUT.search(str(error))):
                raise RuledOut(cause[1], (), _is_near_miss(cause[1], truth)) from None
            raise
        point, _, slopes = state.table[0, own_columns(state.columns) :].reshape(3, -1)
        return Located(_coordinates(output, state), point, float(state.column("lp__")[0]), -slopes)

    def log_densities(self, points: Floats, near: Located) -> Floats:
        found: list[float] = []
        while len(found) < len(points):
            # A point that the model rejects ends the process.
            found += [*self._until_rejected(points[len(found) :], near), -np.inf]
        return np.array(found[: len(points)])

    def _until_rejected(self, points: Floats, near: Located) -> list[float]:
        """A point of known density goes first, and shows whether the rest are read rightly."""
        rows = np.vstack([near.point, points])
        for scrambles in (self._scrambles, not self._scrambles):
            given = rows.reshape(rows.shape[::-1]).T if scrambles else rows
            first, *others = self._space.unconstrained_log_prob(given) or [math.nan]
            if math.isclose(first, near.density, rel_tol=1e-9, abs_tol=1e-9):
                _Posterior._scrambles = scrambles
                return others
        raise FitError("CmdStan's log_prob and its sampler differ on the truth's log density")


def _is_near_miss(message: str, truth: Values) -> bool | None:
    """A value that lies on a bound has no density, and CmdStan says no more than that."""
    vectors = (v for v in truth.values() if isinstance(v, np.ndarray) and v.ndim < 2)
    is_round = any((vector == vector.round()).any() for vector in vectors)
    return (is_round and "log(0)" in message) or is_near_miss(message)


def _stand_still(space: Workspace, inits: Values | None) -> tuple[Output, Output]:
    """One step of no length. Only the sampler's diagnostics show the unconstrained point."""
    still = SamplerArgs(
        iter_warmup=0, iter_sampling=1, adapt_engaged=False, step_size=1e-300, max_treedepth=1
    )
    return space.run(still, inits, diagnostics=True), space.diagnostics()


def _coordinates(output: Output, state: Output) -> tuple[str, ...]:
    """CmdStan's names for them are in the right order only for scalars and vectors."""
    columns = state.columns[own_columns(state.columns) :]
    elements = list(map(element_of, columns[: len(columns) // 3]))
    shapes = {name: index.shape for name, index in positions(tuple(output.columns)).items()}
    counts = Counter(map(variable_of, elements))
    plain = {name for name, count in counts.items() if shapes.get(name) in ((), (count,))}
    return tuple(name if variable_of(name) in plain else variable_of(name) for name in elements)
