"""The log density of a model that has no server, from two processes for each data set."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from cmdstanpy.cmdstan_args import SamplerArgs

from sbcflow._engines.cmdstan.building import is_misread
from sbcflow._engines.cmdstan.methods import Executable, own_columns, probing, variables
from sbcflow._engines.cmdstan.posterior import coordinate_names
from sbcflow._engines.cmdstan.process import Output, Workspace, workspace
from sbcflow._engines.cmdstan.program import Program
from sbcflow._engines.stan.data import conformed, is_near_miss, stan_data
from sbcflow._errors import EngineFaultError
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

_PROBES, _PROBE_SD = 3, 1e-4
_RULED_OUT = re.compile(r"(?:Last rejection: |Exception: )((?!Gradient).*)")


class ExecutableTarget(Executable, Target):
    def __init__(self, program: Program) -> None:
        super().__init__(program)
        self._parameters: tuple[str, ...] = ()
        self._layout = _Layout()

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.declarations.parameters if self.declarations else self._parameters

    def try_out(self, offer: Offer, draws: int, seed: int) -> tuple[list[str], Draws]:
        def outline(data: Values) -> Draws:
            with workspace(self._program, data, seed) as space:
                try:
                    output, state = _zero_step(space, None)
                except (MissingData, BrokenConstraint):
                    raise
                except FitError:
                    # A model that needs initial values may take the true ones.
                    output, state = _zero_step(space, stan_data(offer.data(offer.names), None))
            names = _coordinates(output, state)
            self._parameters = tuple(dict.fromkeys(whole_of(variable_of(name)) for name in names))
            return Draws(variables(output.columns, output.table[None]))

        found = probing(self, offer, outline)
        _require_readable(self._program)
        return found

    @contextmanager
    def given(self, data: Values, seed: int) -> Iterator[Posterior]:
        with workspace(self._program, data, seed) as space:
            yield _Posterior(space, self._layout)


class _Posterior(Posterior):
    def __init__(self, space: Workspace, layout: "_Layout") -> None:
        self._space, self._layout = space, layout

    def locate(self, truth: Values) -> Located:
        declared = self._space.program.outputs
        if declared:
            truth = {name: conformed(name, value, declared[name]) for name, value in truth.items()}
        try:
            output, state = _zero_step(self._space, truth)
        except (MissingData, BrokenConstraint):
            raise
        except FitError as error:
            if "nitializ" in str(error) and (cause := _RULED_OUT.search(str(error))):
                raise RuledOut(cause[1], (), _is_near_miss(cause[1], truth)) from None
            raise
        point, _, slopes = state.table[0, own_columns(state.columns) :].reshape(3, -1)
        self._inside = point
        return Located(_coordinates(output, state), point, float(state.column("lp__")[0]), -slopes)

    def log_densities(self, points: Floats) -> Floats:
        found: list[float] = []
        while len(found) < len(points):
            rest = self._layout.arranged(points[len(found) :], self._space, self._inside)
            # A point that the model rejects ends the process.
            found += [*self._space.unconstrained_log_prob(rest), -np.inf]
        return np.array(found[: len(points)])


class _Layout:
    """The order in which an executable's `log_prob` method reads a table of points.

    Before release 2.39 it takes the numbers by columns, and deals them out by rows.
    """

    def __init__(self) -> None:
        self._scrambles: bool | None = None

    def arranged(self, points: Floats, space: Workspace, inside: Floats) -> Floats:
        """`inside` is a point that the model accepts."""
        if 1 in points.shape:
            return points
        if self._scrambles is None:
            self._scrambles = _finds_scrambling(space, inside)
        return _scrambled(points) if self._scrambles else points


def _finds_scrambling(space: Workspace, inside: Floats) -> bool:
    """A single point has no order to mistake, so a table must give what its rows give alone.

    No two numbers of this table are equal, so no other order can bring up the same points.
    """
    probes = inside + np.random.default_rng(0).normal(0, _PROBE_SD, (_PROBES, len(inside)))
    alone = [density for probe in probes for density in space.unconstrained_log_prob(probe)]
    if len(set(alone)) < _PROBES or not np.isfinite(alone).all():
        raise FitError(
            "the order in which CmdStan reads points cannot be found at these true values"
        )
    as_given, scrambled = (
        space.unconstrained_log_prob(table) == alone for table in (probes, _scrambled(probes))
    )
    if as_given == scrambled:
        raise EngineFaultError(
            f"{space.program.executable}: its log_prob method reads a table of points in an order "
            "that sbcflow does not know, so the model cannot be compared with its simulator. Name "
            "its .stan file instead, or set `checks: {agreement: false}` in a config."
        )
    return scrambled


def _scrambled(points: Floats) -> Floats:
    return points.reshape(points.shape[::-1]).T


def _require_readable(program: Program) -> None:
    """Of the true values of its parameters."""
    if not program.declarations:
        return
    for name in program.declarations.parameters:
        if is_misread(program.outputs[name]):
            raise FitError(
                f"CmdStan misreads complex numbers in an array of tuples, such as '{name}'"
            )


def _is_near_miss(message: str, truth: Values) -> bool | None:
    """A value that lies on a bound has no density, and CmdStan says no more than that."""
    vectors = (v for v in truth.values() if isinstance(v, np.ndarray) and v.ndim < 2)
    is_round = any((vector == vector.round()).any() for vector in vectors)
    if is_round and "log(0)" in message:
        return True
    return is_near_miss(message)


def _zero_step(space: Workspace, inits: Values | None) -> tuple[Output, Output]:
    """One step of no length. Only the sampler's diagnostics show the unconstrained point."""
    still = SamplerArgs(
        iter_warmup=0, iter_sampling=1, adapt_engaged=False, step_size=1e-300, max_treedepth=1
    )
    return space.run(still, inits, diagnostics=True), space.diagnostics()


def _coordinates(output: Output, state: Output) -> tuple[str, ...]:
    columns = state.columns[own_columns(state.columns) :]
    return coordinate_names(tuple(columns[: len(columns) // 3]), tuple(output.columns))
