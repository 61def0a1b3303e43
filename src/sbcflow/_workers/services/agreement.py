"""In a worker: the agreement check of a model with its simulator, which needs no fit."""

import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._cache.record_types import AgreementPlan, AgreementRecord, Attempt, SimulationRecord
from sbcflow._cache.records import Packed
from sbcflow._cache.values import decode, numeric
from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError, listing
from sbcflow._inputs.references import whole_of
from sbcflow._protocol import Located, Posterior, RuledOut
from sbcflow._specs import AgreementSpec
from sbcflow._stats import conditional
from sbcflow._stats.rounding import extreme_values, significant_bits
from sbcflow._types import Floats, Values
from sbcflow._workers.services.context import read_context
from sbcflow._workers.services.failures import failed_on, without_truth
from sbcflow._workers.services.matching import Matching
from sbcflow._workers.services.probe_directions import (
    MOST_JOINT_COORDINATES,
    Line,
    Pilot,
    choose_lines,
    spans,
)
from sbcflow._workers.services.quantities import layout, shapes_of
from sbcflow._workers.services.roles import data_for_fit

_FEWEST_PILOTS = 60
# Lines for each simulation, and the most coordinates on all of them together. A large model's
# lines take turns.
_FEWEST_AT_ONCE, _MOST_AT_ONCE, _MOST_COORDINATES = 4, 44, 20_000


class _Inspected(Attempt, AgreementPlan):
    pass


class _Piloted(Attempt):
    # The fields of `Pilot`.
    pilot: dict[str, Any]
    # How many pilots this model needs.
    wanted: int


class Agreement:
    def __init__(
        self,
        spec: AgreementSpec,
        data: Path,
        derivations: Sequence[Path],
        program: str,
        plan: AgreementPlan,
    ) -> None:
        """`plan` is what `inspect` and `choose` have returned; empty while they have yet to."""
        context = read_context(data, derivations)
        self._spec, self._fixed = spec, context.fixed
        self._target = ENGINES[spec.model.engine].target(program)
        self._target.start(context)
        self._plan, self._lines = plan, [Line(**line) for line in plan.get("lines", ())]

    def inspect(
        self, replication: int, samples: list[Packed[SimulationRecord]]
    ) -> Attempt | _Inspected:
        simulations = [sample.unpack()["values"] for sample in samples]
        matching = Matching(self._spec, self._target, self._fixed, simulations)
        try:
            match = matching.match(replication)
        except InputError:
            raise
        except BaseException as error:
            return failed_on(error, matching.produced)
        parameters, absent = matching.parameters(self._target.parameters, match)
        problem = f"the simulator does not produce {listing(absent)}" if absent else ""
        return {
            "status": "ok",
            "observed": match.observed,
            "parameters": parameters,
            "problem": problem if parameters else "the model has no parameters",
            "remedy": self._remedy(absent, match.observed) if absent else "",
            "warnings": matching.warnings,
            "settled": self._target.settled,
        }

    def _remedy(self, absent: list[str], observed: list[str]) -> str:
        model, simulator = self._spec.model, self._spec.simulation.simulator
        lines = ENGINES[model.engine].lines_for(
            str(model.reference), model.compile, absent, observed
        )
        if not lines:
            return ""
        if ENGINES[simulator.engine].family == "stan":
            return f"The simulator needs lines like these, before it draws the data:\n{lines}"
        if simulator.engine == "r":
            returned = f"list(..., {', '.join(f'{name} = {name}' for name in absent)})"
        else:
            returned = f"return {{..., {', '.join(f'{name!r}: {name}' for name in absent)}}}"
        return (
            f"Before it draws the data, the simulator must do what these lines of Stan do:\n{lines}"
            f"\nIt must then return those parameters too:\n  {returned}"
        )

    def pilot(
        self, replication: int, simulation: Packed[SimulationRecord], plan: AgreementPlan
    ) -> Attempt | _Piloted:
        simulated = simulation.unpack()["values"]
        truth = numeric(simulated, plan["parameters"])
        try:
            with self._posterior(replication, simulated, plan) as posterior:
                at = posterior.locate(_whole_values(simulated, plan))
                slopes = posterior.slopes(at)
        except BaseException as error:
            return failed_on(error, plan["observed"])
        if not np.isfinite(at.density):
            return {"status": "error"}
        elements = layout(shapes_of(truth, truth))
        values = dict(zip(elements.names, elements.flatten(truth), strict=True))
        own = np.array([values.get(name, np.nan) for name in at.names])
        count = len(at.point)
        wanted = _FEWEST_PILOTS
        if count <= MOST_JOINT_COORDINATES:
            wanted = max(wanted, 3 * count)
        return {
            "status": "ok",
            "pilot": asdict(Pilot(at.names, at.point, slopes, own)),
            "wanted": wanted,
        }

    def choose(self, records: list[Packed[_Piloted]], parameters: list[str]) -> dict[str, Any]:
        pilots = [Pilot(**record.unpack()["pilot"]) for record in records]
        choice = choose_lines(pilots)
        # Those that no pilot has shown, as when the model rules out every truth.
        seen = {whole_of(n) for n in (*choice.untested, *(line.variable for line in choice.lines))}
        unseen = (name for name in parameters if whole_of(name) not in seen)
        choice.lines.extend(Line(name, name, None, [0.5], [0]) for name in unseen)
        return asdict(choice)

    def prepare(self, replication: int, simulation: Packed[SimulationRecord]) -> None:
        self._target.settled = self._plan["settled"]
        simulated = simulation.unpack()["values"]
        # Its own replication will record any failure.
        with suppress(Exception):
            self._target.prepare(data_for_fit(self._fixed, simulated, self._plan["observed"]))

    def rank(self, replication: int, simulation: Packed[SimulationRecord]) -> Attempt:
        unpacked = simulation.unpack()
        if untried := without_truth(unpacked):
            return untried
        simulated, began = unpacked["values"], time.perf_counter()
        record: Attempt
        try:
            with self._posterior(replication, simulated, self._plan) as posterior:
                at = posterior.locate(_whole_values(simulated, self._plan))
                record = self._ranks(replication, posterior, at)
        except RuledOut as error:
            record = self._ruled_out(error, simulated)
        except BaseException as error:
            record = failed_on(error, self._plan["observed"])
        if self._spec.simulation.simulator.origin:
            names = [*self._plan["parameters"], *self._plan["observed"]]
            if extreme := extreme_values(numeric(simulated, names)):
                record = {**record, "extreme": extreme}  # type: ignore[typeddict-unknown-key]
        return record | {"seconds": time.perf_counter() - began}

    def _posterior(self, replication: int, simulated: Values, plan: AgreementPlan) -> Any:
        self._target.settled = plan.get("settled")
        data = data_for_fit(self._fixed, simulated, plan["observed"])
        return self._target.given(data, self._spec.seed(replication))

    def _ranks(self, replication: int, posterior: Posterior, at: Located) -> AgreementRecord:
        names, count = at.names, len(self._lines)
        at_once = min(
            count, _MOST_AT_ONCE, max(_MOST_COORDINATES // max(len(names), 1), _FEWEST_AT_ONCE)
        )
        turn = sorted((replication * at_once + step) % count for step in range(at_once))
        uniforms = np.random.default_rng(self._spec.seed(replication)).random((at_once, 4))
        directions = np.zeros((at_once, len(names)))
        rows = zip(turn, directions, uniforms[:, 3].tolist(), strict=True)
        from_centres = np.array(
            [self._set_direction(row, self._lines[i], at, u) for i, row, u in rows]
        )
        usable = ~np.isnan(from_centres)
        lines, uniforms = np.array(turn)[usable].tolist(), uniforms[usable]
        places, offsets = conditional.grid(uniforms[:, :2])
        densities, others = np.full(offsets.shape, at.density), offsets != 0
        points = at.point + offsets[:, :, None] * directions[usable, None]
        densities[others] = posterior.log_densities(points[others])
        if not np.isfinite(at.density):
            # To blame are those along which the density comes back.
            mending = np.array(lines)[np.isfinite(densities).any(axis=1)]
            culprits = [
                self._lines[index].variable for index in mending if not self._lines[index].joint
            ]
            nudges = at.point + 1e-6 * np.vstack([directions, -directions])
            narrowly = bool(np.isfinite(posterior.log_densities(nudges)).any())
            raise RuledOut("its log density is not finite", culprits, narrowly)
        ranks, mean, sd = conditional.conditional_ranks(densities, places, uniforms[:, 2])
        middles = from_centres[usable] + mean * (offsets[:, 1] - offsets[:, 0])
        table = np.array([ranks, conditional.outwards(ranks, middles), mean, sd])
        return {"status": "ok", "lines": lines, "table": table}

    def _set_direction(self, direction: Floats, line: Line, at: Located, uniform: float) -> float:
        """Returns the truth's steps from the centre: NaN if a simulated size lacks the line."""
        places = _spans(tuple(at.names))
        span = places.get(line.variable, [])
        together = self._plan["together"] if line.joint else ()
        moved = [place for variable in together for place in places.get(variable, ())]
        offset = int(uniform * len(span)) if line.offset is None else line.offset
        if offset >= len(span) or len(moved) != len(line.joint):
            return np.nan
        step, centre = (each[offset % len(each)] for each in (line.steps, line.centres))
        if line.joint:
            direction[moved] = np.multiply(step, line.joint)
        else:
            direction[span[offset]] = step
        return float(at.point[span[offset]] - centre) / step

    def _ruled_out(self, error: RuledOut, simulated: Values) -> AgreementRecord:
        parameters = self._plan["parameters"]
        suspects = [name for name in parameters if whole_of(name) in map(whole_of, error.variables)]
        suspects = suspects or parameters
        lines = [i for i, line in enumerate(self._lines) if line.variable in suspects or line.joint]
        table = np.full((4, len(lines)), np.nan)
        values = numeric(simulated, suspects).values()
        narrowly = error.narrowly
        if narrowly is None:
            narrowly = any(map(_is_single_precision, values))
        if narrowly:
            # Left unranked, and not merely out: these rows lose their most extreme truths.
            message = f"a true value may have been rounded onto a bound: {error}"
            return {"status": "error", "message": message, "lines": lines, "table": table}
        lines = [index for index in lines if not self._lines[index].joint]
        table[0] = 0
        table = table[:, : len(lines)]
        return {"status": "ok", "lines": lines, "table": table, "ruled_out": str(error)}


_spans = lru_cache(maxsize=64)(spans)


def _whole_values(simulated: Values, plan: AgreementPlan) -> Values:
    """Stan leaves out a variable of size zero."""
    names: Sequence[str] = [whole_of(name) for name in plan["parameters"]]
    return {name: decode(simulated.get(name, np.empty(0))) for name in names}


def _is_single_precision(values: Floats) -> bool:
    return 16 < int(significant_bits(np.ravel(values).astype(np.float64)).max(initial=0)) <= 24
