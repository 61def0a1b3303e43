"""Fits one simulated data set and returns its record, whether or not the fit works."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sbcflow._errors import listing
from sbcflow._fitting.chains import thinned_draws
from sbcflow._fitting.derived import Derived
from sbcflow._fitting.isolation import Loss
from sbcflow._fitting.programs import data_for_fit, describe_failure, fit_seed, start_fitter
from sbcflow._fitting.quantities import Shapes, layout, shapes_of
from sbcflow._protocol import Draws, FitError, MissingData
from sbcflow._store.records import Record
from sbcflow._types import Floats, Settings, Values

_LONGEST_MESSAGE = 2000
_EMPTY = np.empty(0)


@dataclass(frozen=True)
class Roles:
    """What the preflight found each simulated name to be."""

    # Given to the fit.
    observed: list[str]
    # What the data check predicts from: `observed`, or a guess if the fit reads nothing.
    evidence: list[str]
    # Produced by both the simulator and the fit.
    shared: list[str]
    # The variables, elements and derived quantities to rank.
    ranked: list[str]
    # The model's parameters, if its log density is ranked.
    density_parameters: list[str]


def lost_record(experiment: Settings, replication: int, loss: Loss) -> Record:
    seed = fit_seed(experiment, replication)
    return {"status": loss.status, "message": loss.message, "seconds": loss.seconds, "seed": seed}


def shape_mismatch(shapes: Shapes, output: Draws) -> str | None:
    for name, shape in shapes:
        found = output.values[name].shape[2:] if name in output.values else "nothing"
        if found != shape:
            return f"'{name}' has shape {shape} in the simulator but {found} in the fit"
    return None


class Replicator:
    def __init__(
        self,
        experiment: Settings,
        program: Path | None,
        fixed: Values,
        roles: Roles,
        verbose: bool = False,
    ) -> None:
        self._experiment, self._fixed, self._roles = experiment, fixed, roles
        self._fitter = start_fitter(experiment, program, verbose)
        self._derived = Derived(experiment["derived"])

    def fit(self, replication: int, simulated: Values) -> Record:
        seed, began = fit_seed(self._experiment, replication), time.perf_counter()
        try:
            record = self._fit(simulated, seed)
        except MissingData as error:
            record = {"status": "error", "message": f"{error}. List it under `observed`."}
        except (Exception, SystemExit) as error:
            record = {"status": "error", "message": describe_failure(error)[:_LONGEST_MESSAGE]}
        return record | {"seconds": time.perf_counter() - began, "seed": seed}

    def _fit(self, simulated: Values, seed: int) -> Record:
        data = data_for_fit(self._fixed, simulated, self._roles.observed)
        shapes = shapes_of(simulated, self._roles.shared)
        truth = {name: simulated[name] for name, _ in shapes}
        derived_truth = self._derived.at_truth(truth, data)
        derived_shapes = shapes_of(derived_truth, derived_truth)
        quantities = layout(shapes + derived_shapes, self._roles.ranked)
        count = len(quantities.names)
        if not count:
            raise FitError("none of the ranked quantities exists at this data set's size")

        def run(length: int) -> tuple[Draws, Floats]:
            output = self._fitter.fit(data, length, seed)
            if mismatch := shape_mismatch(shapes, output):
                raise FitError(mismatch)
            values = {name: output.values[name] for name in truth}
            leading = next(iter(values.values())).shape[:2]
            if leading[1] < length:
                raise FitError(f"the engine returned {leading[1]} of {length} draws")
            table = quantities.flatten(values | self._derived.at_draws(values, data), leading)
            if self._roles.density_parameters and output.log_density is not None:
                # As one more row, so that the thinning suits it too.
                table = np.concatenate([table, output.log_density[None]])
            return output, table

        thinned = thinned_draws(run, self._experiment, self._fitter.markov)
        draws, has_nan = thinned.draws[:count], np.isnan(thinned.draws[:count]).any(axis=1)
        message = ""
        if has_nan.any():
            message = f"the draws of {listing(np.array(quantities.names)[has_nan])} hold NaN"
        if has_nan.all():
            return {"status": "nan", "message": message}
        record = {
            "status": "ok",
            "message": message,
            "flags": thinned.flags + (["nan"] if message else []),
            "diagnostics": thinned.diagnostics,
            "shapes": quantities.shapes,
            "truth": quantities.flatten(truth | derived_truth),
            "draws": draws,
        }
        if len(thinned.draws) > count:
            at_truth = self._log_density(data, truth, thinned.output, seed)
            record["log_density"] = np.append(at_truth, thinned.draws[count])
        return record

    def _log_density(self, data: Values, truth: Values, output: Draws, seed: int) -> float:
        """The truth's log density, on the scale of what the engine reported for its draws."""
        drawn = [{name: output.values[name][0, end] for name in truth} for end in (0, -1)]
        # A parameter whose simulated size is zero is in neither.
        points = [
            {name: point.get(name, _EMPTY) for name in self._roles.density_parameters}
            for point in (truth, *drawn)
        ]
        densities = self._fitter.log_density(data, points, seed)
        if densities is None or output.log_density is None:
            return np.nan
        if densities[0] == -np.inf and any(
            np.asarray(v).dtype == np.float32 for v in truth.values()
        ):
            # In single precision a simplex, say, misses Stan's tolerance for its constraint.
            return np.nan
        first, last = (float(output.log_density[0, end]) for end in (0, -1))
        offset = first - densities[1]
        # Two draws must agree on the offset. They do not for a unit_vector, whose density also
        # depends on a length that the draws leave out.
        if not abs(last - densities[2] - offset) < 1e-6 + 1e-9 * abs(last):
            return np.nan
        return densities[0] + offset
