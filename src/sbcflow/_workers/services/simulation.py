"""Draws a replication's parameters and data, and asks the user's filter about them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sbcflow._cache.fixed import read_fixed
from sbcflow._cache.record_types import SimulationRecord
from sbcflow._cache.records import Packed, pack
from sbcflow._digests import derive_seed
from sbcflow._engines.python.values import generator, own_copy
from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError, listing
from sbcflow._inputs.numbers import are_labels
from sbcflow._inputs.references import whole_of
from sbcflow._protocol import MissingData
from sbcflow._specs import BESIDE_POSTERIOR, Program, SimulationSpec
from sbcflow._types import Values
from sbcflow._workers.services.context import read_context
from sbcflow._workers.services.failures import describe_failure
from sbcflow._workers.services.posterior import NoTruthLeft, PosteriorDraws
from sbcflow._workers.services.roles import data_for_fit


class Simulation:
    def __init__(
        self,
        spec: SimulationSpec,
        data: Path,
        derivations: Sequence[Path],
        program: str,
        blocks: Sequence[Path],
    ) -> None:
        context, engine = read_context(data, derivations), ENGINES[spec.simulator.engine]
        self._spec, self._fixed, self._posterior = spec, dict(context.fixed), None
        derivation = self._derivation = context.derivation
        if spec.first_fit and (not derivation or derivation.truths == "posterior"):
            self._posterior = PosteriorDraws(spec.simulator, context, program, blocks)
            return
        if spec.rows:
            # In no order of their own, since they may have been sorted by a parameter.
            self._stock = engine.stock(program)
            self._order = np.random.default_rng(spec.seed).permutation(spec.rows)
            return
        self._simulator = engine.simulator(program)
        self._simulator.start(context)
        aliases = derivation.aliases if derivation else {}
        self._fixed |= {alias: self._fixed[name] for alias, name in aliases.items()}

    def draw(
        self, replication: int, attempt: int = 0, purpose: str | None = None
    ) -> SimulationRecord:
        """Each attempt follows a data set that the filter rejected."""
        purpose = purpose or self._spec.purpose
        seed = derive_seed(self._spec.seed, purpose, replication, attempt)
        spare = purpose != SimulationSpec.purpose
        record = SimulationRecord(values={}, rejected=attempt, seed=seed)
        if self._posterior:
            try:
                record["values"] = self._posterior.draw(replication, seed, spare)
            except NoTruthLeft as shortfall:
                record["shortfall"] = str(shortfall)
        elif rows := self._spec.rows:
            # Only the preflight may ask for more than there are.
            place = (-1 - replication if spare else replication) % rows
            record["values"] = self._stock.row(self._order[place])
        else:
            try:
                record["values"] = self._simulate(replication, seed, purpose)
            except InputError as error:
                if self._spec.purpose != BESIDE_POSTERIOR:
                    raise
                record["shortfall"] = str(error).partition("\n")[0]
        return record

    def variation(self, names: Sequence[str] | None, count: int) -> dict[str, bool]:
        """Whether any of those names, or of all, differs among the first `count` simulations."""
        drawn = (self.draw(index)["values"] for index in range(count))
        wholes = {*(names or ()), *map(whole_of, names or ())}
        chosen = (
            pack({n: v for n, v in each.items() if n in wholes or not names}) for each in drawn
        )
        first = next(chosen)
        return {"varies": any(other != first for other in chosen)}

    def notes(self) -> dict[str, list[str]]:
        """Warnings from the draws so far."""
        if self._posterior:
            return {"notes": self._posterior.notes}
        return {"notes": [] if self._spec.rows else list(self._simulator.notes)}

    def unread(self) -> dict[str, list[str]]:
        return {"names": self._posterior.unread() if self._posterior else []}

    def _simulate(self, replication: int, seed: int, purpose: str) -> Values:
        source = self._spec.simulator.reference
        try:
            values = self._simulator.simulate(self._fixed, seed)
        except MissingData as error:
            raise InputError(
                f"{source} reads '{error.name}', which is not in the fixed data "
                f"({listing(self._fixed)}). Add it to `data`."
            ) from None
        except BaseException as error:
            # Skipping it could select on the parameters, which would bend every rank.
            if self._derivation:
                raise InputError(
                    f"The priors of {source} gave values too extreme to simulate from: "
                    f"{describe_failure(error)}\nNarrow them, or use --truths posterior."
                ) from None
            which, otherwise = f"replication {replication}", ""
            if purpose == "training":
                which = "one of the extra data sets on which the data check is trained"
                otherwise = " To go without them, set `checks: {data: false}` in a config."
            elif purpose == "pilot":
                which = "one of the extra data sets on which the agreement check is planned"
            labels = [name for name, value in self._fixed.items() if are_labels(value)]
            if labels and not self._simulator.declarations:
                otherwise += (
                    f" It gets {listing(labels)} as text. If the model needs codes from 1, make "
                    "them in the simulator, and return them under the same name."
                )
            raise InputError(
                f"{source} failed to simulate {which}: {describe_failure(error)}\nCorrect the "
                f"simulator, its priors or its data; it must succeed every time.{otherwise}"
            ) from None
        declarations = self._simulator.declarations
        if not values or (declarations and declarations.parameters):
            raise InputError(
                f"{source} is not a simulator. It must draw the parameters and the data with _rng "
                "functions in generated quantities, and have no parameters block. If it draws only "
                "data, given the parameters, name it as `observe`."
            )
        if derivation := self._derivation:
            kept = {*derivation.ranked, *derivation.outcomes}
            return {name: value for name, value in values.items() if name in kept}
        return values


class Filter:
    def __init__(self, function: Program, data: Path, observed: Sequence[str]) -> None:
        self._reference, self._observed = str(function.reference), observed
        self._fixed = read_fixed(data)
        self._keep = ENGINES[function.engine].function(self._reference, "data")

    def judge(self, simulation: Packed[SimulationRecord]) -> dict[str, bool]:
        simulated = simulation.unpack()
        generator(derive_seed(simulated["seed"], "filter", 0))
        try:
            data = data_for_fit(self._fixed, simulated["values"], self._observed)
            verdict = self._keep(own_copy(data))
        except BaseException as error:
            raise InputError(
                f"The filter failed: {describe_failure(error)}\nIt sees only the fixed data and "
                f"{listing(self._observed)}; a filter on parameters would invalidate SBC."
            ) from None
        if not isinstance(verdict, bool | np.bool_):
            raise InputError(
                f"{self._reference} returned {verdict!r:.60}. Return True or False. A filter sees "
                f"only the fixed data and {listing(self._observed)}, and no parameter."
            )
        return {"kept": bool(verdict)}
