"""Settles from one trial of a model which simulated names are its data, and which it gives back."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sbcflow._cache.values import numeric, parts_of
from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError, listing, suggest
from sbcflow._inputs.references import variable_of, whole_of
from sbcflow._protocol import Draws, MissingData, Model, Offer
from sbcflow._specs import Pairing
from sbcflow._types import Values
from sbcflow._workers.services.near_names import near_name
from sbcflow._workers.services.quantities import conform, shapes_of
from sbcflow._workers.services.roles import data_for_fit, names_of, stated_data

SHORT_DRAWS = 20


@dataclass(frozen=True)
class Match:
    # As in `Roles`.
    observed: list[str]
    evidence: list[str]
    shared: list[str]
    output: Draws


class Matching:
    """`samples` are a few simulations, since one may lack a variable whose size is simulated."""

    def __init__(
        self, spec: Pairing, program: Model, fixed: Values, samples: Sequence[Values]
    ) -> None:
        self._spec, self._program, self._fixed, self._samples = spec, program, fixed, samples
        self._simulator, self._model = spec.simulation.simulator.reference, spec.title
        self.produced = list(dict.fromkeys(n for each in samples for n in names_of(each)))
        self._stated = stated_data(samples[0], spec.observed)
        self.warnings: list[str] = []

    @property
    def _trial_draws(self) -> int:
        return SHORT_DRAWS

    def match(self, replication: int) -> Match:
        """Raises InputError for a mistake in the set-up; anything else is this trial failing."""
        simulated = self._samples[replication]
        observed, output = self._trial(simulated, self._spec.seed(replication))
        returned = set(map(whole_of, output.values))
        for name in observed:
            if name in returned:
                raise InputError(
                    f"{self._model} both reads and returns '{name}'. A fit must never see the true "
                    "value of a parameter: stop reading it, or if it is data, stop returning it."
                )
        shared = [part for part in self._parts() if part in output.values]
        if not shared:
            raise InputError(
                f"{self._simulator} and {self._model} have no quantity in common: the first "
                f"produces {listing(self.produced)}, the second {listing(output.values)}. "
                "Give each parameter the same name in both."
            )
        truth = numeric(simulated, shared)
        for name in shared:
            if name in simulated and name not in truth:
                raise InputError(
                    f"{self._model} returns draws of '{name}', which is not an array of numbers in "
                    f"{self._simulator}. Make it one, or give it another name."
                )
        if mismatch := conform(shapes_of(truth, truth), output.values):
            remedy = f"Declare it alike in {self._simulator}"
            if self._spec.simulation.first_fit and not self._spec.simulation.derivation:
                remedy = (
                    "The true values come from a fit to the real data, which has fewer rows. So "
                    "leave out any variable that has one value for each row"
                )
            raise InputError(f"{self._model}: {mismatch}. {remedy}.")
        self.warnings += self._program.notes
        self._review_priors(output)
        evidence = self._review_unused(observed, shared)
        # A lone name that is not a parameter of the fit can only be the data.
        observed = evidence if len(evidence) == 1 else observed
        return Match(observed, evidence, shared, output)

    def parameters(self, declared: Sequence[str], match: Match) -> tuple[list[str], list[str]]:
        """Those, by their real parts, and the ones among them that the simulator lacks."""
        values = match.output.values
        parts: dict[str, list[str]] = defaultdict(list)
        for name in values:
            parts[whole_of(name)].append(name)
        parameters = [part for name in declared for part in parts.get(name, [name])]
        absent = [n for n in parameters if n not in match.shared and np.size(values.get(n, ()))]
        return parameters, absent

    def _parts(self) -> list[str]:
        """Each simulated name, then those of any real parts that it has."""
        parts = (p for n in self.produced for s in self._samples for p in (n, *parts_of(s, n)))
        return list(dict.fromkeys(parts))

    def _trial(self, simulated: Values, seed: int) -> tuple[list[str], Draws]:
        stated = self._stated
        for name in stated:
            self._require_produced(name, f"`observed` lists '{name}'")
        try:
            # A fixed value would hide that the fit needs the simulated one of its name.
            fixed = {
                name: v for name, v in self._fixed.items() if stated or name not in self.produced
            }
            shapes = {name: array.shape for name, array in numeric(simulated, simulated).items()}
            others = [partial(data_for_fit, fixed, s) for s in self._samples if s is not simulated]
            own = partial(data_for_fit, fixed, simulated)
            return self._program.try_out(
                Offer(self.produced, own, shapes, stated, others), self._trial_draws, seed
            )
        except MissingData as error:
            self._require_produced(error.name, f"{self._model} reads '{error.name}'")
            raise InputError(
                f"{self._model} reads '{error.name}'. Add it to `observed` if it is data."
            ) from None
        except InputError as error:
            named = str(error).startswith(self._model)
            raise InputError(error if named else f"{self._model}: {error}") from None

    def _require_produced(self, name: str, context: str) -> None:
        if name not in self.produced:
            raise InputError(
                f"{context}, which is in neither the data nor the simulations. Add it to `data`, "
                f"or produce it in {self._simulator}. "
                f"{suggest(name, [*self.produced, *self._fixed])}"
            )

    def _review_priors(self, output: Draws) -> None:
        declarations = self._program.declarations
        if not declarations or self._spec.simulation.first_fit:
            return
        flat = [n for n in declarations.flat if np.size(output.values.get(variable_of(n), ()))]
        if flat:
            self.warnings.append(
                f"{self._model} has no proper prior for {listing(flat)}, so no simulator can match "
                "it, and a large enough N may fail. Give it the simulator's, or use posterior SBC."
            )

    def _review_unused(self, observed: list[str], shared: list[str]) -> list[str]:
        used = {*observed, *shared, *map(whole_of, shared)}
        unused = [name for name in self.produced if name not in used]
        self._require_read(observed, unused)
        if not observed:
            if not unused:
                self.warnings.append(
                    f"{self._simulator} produces no data, so this checks the prior."
                )
                return []
            self.warnings.append(
                f"{self._model} reads none of the simulated data ({listing(unused)}). "
                f"{ENGINES[self._spec.model.engine].data_advice}".strip()
            )
            return unused
        if unused and not self._stated:
            self.warnings.append(
                f"The fit neither reads nor returns {listing(unused)}, which the simulator "
                "produces. List the names that are data under `observed` to settle what they are."
            )
        return observed

    def _require_read(self, observed: list[str], unused: list[str]) -> None:
        """A fit of the same fixed data every time would be blamed for the set-up."""
        declared = self._program.declarations.data if self._program.declarations else None
        reads_none = not any(declared is None or name in declared for name in observed)
        if self._stated and not reads_none:
            return
        fixed = [
            n for n in self._fixed if n not in self.produced and n in (declared or self._fixed)
        ]
        unread = observed + unused if reads_none else unused
        for name in unread:
            if near := near_name(name, fixed, loosely=reads_none):
                raise InputError(
                    f"{self._model} takes '{near}' from the fixed data, and never reads the "
                    f"simulated '{name}'. If they are the same thing, rename '{name}' to '{near}' "
                    f"in {self._simulator}."
                    + ("" if reads_none else " If not, list the simulated data under `observed`.")
                )
        if reads_none and declared and unread:
            raise InputError(
                f"{self._model} reads none of the simulated data ({listing(unread)}), only "
                f"{listing(declared)} from the fixed data. Give its data the same names in "
                f"{self._simulator}."
            )
