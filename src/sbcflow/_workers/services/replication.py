"""Fits one simulated data set and returns its record, whether or not the fit works."""

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._cache.record_types import Attempt, FitRecord, SimulationRecord, WholeFit
from sbcflow._cache.records import Packed
from sbcflow._cache.values import numeric
from sbcflow._engines.python.sampler import SamplerFitter
from sbcflow._engines.registry import ENGINES, algorithm_of
from sbcflow._errors import InputError
from sbcflow._protocol import Draws, FitError, Fitter, MissingData
from sbcflow._specs import FitSpec
from sbcflow._types import Array, Floats, Ints, Values
from sbcflow._workers.services.chains import thinned_draws
from sbcflow._workers.services.context import read_context
from sbcflow._workers.services.failures import failed, failed_on, nan_message, without_truth
from sbcflow._workers.services.inspection import Inspector
from sbcflow._workers.services.quantities import Shapes, conform, layout, shapes_of
from sbcflow._workers.services.roles import Roles, data_for_fit
from sbcflow._workers.services.sampler_checks import FinishedFit

_EMPTY = np.empty(0)
# Of the NUTS that is tuned only to be the twin of a user's sampler.
_WARMUP_OF_A_TWIN = 300
_MOST_DIVERGENT = 30


class Inspection(Attempt):
    # The fields of `Roles`.
    roles: dict[str, Any]
    produced: list[str]
    title: str
    labels: dict[str, str]
    warnings: list[str]


class _LastDraw(Attempt):
    values: Values


class Fitting:
    def __init__(
        self,
        spec: FitSpec,
        data: Path,
        derivations: Sequence[Path],
        program: str | None,
        threads: int,
        verbose: bool,
    ) -> None:
        self._context, self._program = read_context(data, derivations), program
        self._spec, self._fixed, self._algorithm = spec, self._context.fixed, algorithm_of(spec)
        self._fitter = self._start(spec.options, verbose)
        self._fitter.threads, self._verbose = threads, verbose
        self._finished: FinishedFit | None = None
        # Of the fit at hand, as in `Draws`.
        self._earlier_seconds = 0.0

    def _start(self, options: Mapping[str, Any], verbose: bool) -> Fitter:
        engine = ENGINES[self._spec.model.engine]
        if guide := self._spec.guide:
            options = {**options, "guide": guide.reference}
        if sampler := self._spec.sampler:
            options = {**options, "iter_warmup": min(options["iter_warmup"], _WARMUP_OF_A_TWIN)}
        fitter = engine.fitter(
            self._program, self._spec.algorithm, options, verbose and not sampler
        )
        if sampler:
            fitter = SamplerFitter(str(sampler.function.reference), sampler.options, fitter)
        fitter.start(self._context)
        return fitter

    @cached_property
    def _trial_fitter(self) -> Fitter:
        quick = self._algorithm.trial_options
        return self._start({**self._spec.options, **quick}, False) if quick else self._fitter

    def inspect(
        self, replication: int, samples: list[Packed[SimulationRecord]], derived: list[str]
    ) -> Attempt | Inspection:
        """The roles, from a short fit to one of the first few simulations."""
        simulations = [sample.unpack()["values"] for sample in samples]
        inspector = Inspector(self._spec, self._trial_fitter, self._fixed, simulations)
        try:
            roles = inspector.roles(replication, derived)
        except InputError:
            raise
        except BaseException as error:
            return failed_on(error, inspector.produced)
        return Inspection(
            status="ok",
            roles=asdict(roles),
            produced=inspector.produced,
            title=self._trial_fitter.title,
            labels=inspector.labels(roles),
            warnings=inspector.warnings,
        )

    def prepare(
        self, replication: int, simulation: Packed[SimulationRecord], roles: dict[str, Any], *_: Any
    ) -> None:
        self._fitter.settled = roles["settled"]
        simulated = simulation.unpack()["values"]
        # Its own replication will record any failure.
        with suppress(Exception):
            self._fitter.prepare(data_for_fit(self._fixed, simulated, roles["observed"]))

    def fit(
        self,
        replication: int,
        simulation: Packed[SimulationRecord],
        roles: dict[str, Any],
        rerun_seconds: float = math.inf,
    ) -> Attempt:
        unpacked = simulation.unpack()
        if untried := without_truth(unpacked):
            return untried
        simulated, began = unpacked["values"], time.perf_counter()
        self._fitter.settled = roles.get("settled") or self._fitter.settled
        record: Attempt
        self._earlier_seconds = 0.0
        try:
            record = self._fit(simulated, Roles(**roles), replication, rerun_seconds)
        except MissingData as error:
            record = {"status": "error", "message": f"{error}. List it under `observed`."}
        except BaseException as error:
            record = failed_on(error, roles["observed"])
        return record | {"seconds": time.perf_counter() - began + self._earlier_seconds}

    def check_sampler(self, replication: int) -> dict[str, Any]:
        """On the fit that has just been made."""
        fit, self._finished = self._finished, None
        names = self._spec.sampler_checks
        if not fit:
            return {name: {"problem": "it crashed"} for name in names}
        return {name: fit.checked(name, replication) for name in names}

    def last_draw(
        self, simulation: Packed[SimulationRecord], roles: dict[str, Any], seed: int
    ) -> Attempt | _LastDraw:
        """Of the first chain of an unthinned fit."""
        data = data_for_fit(self._fixed, simulation.unpack()["values"], roles["observed"])
        self._fitter.settled = roles["settled"]
        try:
            output = self._fitter.fit(data, self._spec.thinning.draws, seed)
        except BaseException as error:
            return failed(error)
        return {"status": "ok", "values": {n: v[0, -1] for n, v in output.values.items()}}

    def _fit(
        self, simulated: Values, roles: Roles, replication: int, rerun_seconds: float
    ) -> FitRecord:
        """Keeps every variable, ranked or not, for derived quantities that may be added later."""
        data = data_for_fit(self._fixed, simulated, roles.observed)
        seed = self._spec.seed(replication)
        truth = numeric(simulated, roles.shared)
        shapes = shapes_of(truth, truth)
        if not shapes:
            raise FitError("none of the ranked quantities exists at this data set's size")
        everything, ranked = layout(shapes), layout(shapes, roles.ranked)
        watched = ranked if ranked.names else everything
        # That of a user's function is never ranked, so it needs nothing of the simulator.
        own_density = self._spec.log_density and self._spec.algorithm is None
        with_density = roles.density_parameters or own_density

        def run(length: int) -> tuple[Draws, Floats]:
            output = self._fitter.fit(data, length, seed)
            self._earlier_seconds += output.earlier_seconds
            chains, kept = size = _size(output, shapes)
            if chains * kept < self._spec.thinning.chains * length:
                raise FitError(f"the engine returned {kept} of {length} draws")
            table = watched.flatten(output.values, size)
            if with_density and output.log_density is not None:
                # As one more row, so that the thinning suits it too.
                table = np.concatenate([table, output.log_density[None]])
            return output, table

        thinned = thinned_draws(run, self._spec.thinning, self._algorithm.markov, rerun_seconds)
        output, count = thinned.output, len(watched.names)
        truth = {name: truth[name] for name, _ in shapes}
        draws = thinned.draws[:count]
        if count < len(everything.names):
            kept = {name: output.values[name][thinned.positions] for name in truth}
            draws = everything.flatten(kept, draws.shape[1:])
        if np.isnan(thinned.draws[:count]).any(axis=1).all():
            return {"status": "nan", "message": nan_message(watched.names)}
        record: WholeFit = {
            "status": "ok",
            "message": output.message,
            "flags": thinned.flags,
            "diagnostics": thinned.diagnostics,
            "shapes": shapes,
            "dtypes": {name: output.values[name].dtype.str for name in truth},
            "points": np.column_stack([everything.flatten(truth), draws]),
        }
        if len(thinned.draws) > count:
            at_truth = self._log_density(data, truth, roles, output, seed)
            record["log_density"] = np.append(at_truth, thinned.draws[count])
        if thinned.skipped_rerun:
            record["skipped_rerun"] = thinned.skipped_rerun
        if thinned.positions[0].any():
            record["chain"] = thinned.positions[0].astype(np.int16)
        if output.statistics.diverging is not None:
            record["diverging"] = output.statistics.diverging[thinned.positions] != 0
            found = np.argwhere(output.statistics.diverging)
            if len(found):
                at = tuple(found[:: math.ceil(len(found) / _MOST_DIVERGENT)].T)
                values = {name: output.values[name][at] for name in truth}
                record["divergent"] = everything.flatten(values, at[0].shape)
        if self._verbose:
            record["all_draws"] = _all_draws(output, thinned.positions)
        if self._spec.checks_sampler(replication):
            self._finished = FinishedFit(
                self._fitter,
                data,
                simulated,
                seed,
                output,
                watched,
                thinned.positions,
                not self._spec.sampler,
            )
        return record

    def _log_density(
        self, data: Values, truth: Values, roles: Roles, output: Draws, seed: int
    ) -> float:
        """The truth's log density, on the scale of what the engine reported for its draws."""
        drawn = [{name: output.values[name][0, end] for name in truth} for end in (0, -1)]
        # A parameter whose simulated size is zero is in neither.
        points = [
            {name: point.get(name, _EMPTY) for name in roles.density_parameters}
            for point in (truth, *drawn)
        ]
        densities = self._fitter.log_density(data, points, seed)
        if densities is None or output.log_density is None:
            return np.nan
        is_single = any(np.asarray(value).dtype == np.float32 for value in truth.values())
        if densities[0] == -np.inf and is_single:
            # In single precision a simplex, say, misses Stan's tolerance for its constraint.
            return np.nan
        first, last = (float(output.log_density[0, end]) for end in (0, -1))
        offset = first - densities[1]
        # Two draws must agree on the offset. They do not for a unit_vector, whose density also
        # depends on a length that the draws leave out.
        if not abs(last - densities[2] - offset) < 1e-6 + 1e-9 * abs(last):
            return np.nan
        return densities[0] + offset


def _all_draws(output: Draws, ranked: tuple[Ints, Ints]) -> dict[str, Array]:
    """As the columns of a table, under the names that Stan gives them."""
    size = next(iter(output.values.values())).shape[:2]
    is_ranked = np.zeros(size, bool)
    is_ranked[ranked] = True
    chain, draw = np.indices(size)
    statistics = {
        "chain__": chain + 1,
        "draw__": draw + 1,
        "ranked__": is_ranked,
        "lp__": output.log_density,
        "divergent__": output.statistics.diverging,
        "treedepth__": output.statistics.treedepth,
        "energy__": output.statistics.energy,
    }
    columns = {name: each.ravel() for name, each in statistics.items() if each is not None}
    for name in columns.keys() - {"lp__", "energy__"}:
        columns[name] = columns[name].astype(np.int64)
    variables = layout(
        (name, value.shape[2:]) for name, value in output.values.items() if value.size
    )
    table = variables.flatten(output.values, size).reshape(len(variables.names), -1)
    return columns | dict(zip(variables.names, table, strict=True))


def _size(output: Draws, shapes: Shapes) -> tuple[int, ...]:
    """The numbers of chains and of draws."""
    if mismatch := conform(shapes, output.values):
        raise FitError(mismatch)
    return tuple(output.values[shapes[0][0]].shape[:2])
