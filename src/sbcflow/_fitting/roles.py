"""Finds out from one short fit which simulated names are data and which are ranked."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sbcflow._errors import InputError, listing, suggest
from sbcflow._fitting.derived import Derived
from sbcflow._fitting.programs import (
    data_for_fit,
    describe_failure,
    fit_seed,
    fit_source,
    start_fitter,
)
from sbcflow._fitting.quantities import layout, shapes_of, variable_of
from sbcflow._fitting.replication import Roles, shape_mismatch
from sbcflow._protocol import Draws, Fitter, MissingData
from sbcflow._types import Settings, Values

_SHORT_DRAWS, _SHORT_WARMUP = 20, 50


class Inspector:
    """`samples` are a few simulations, since one may lack a variable whose size is simulated."""

    def __init__(
        self, experiment: Settings, program: Path | None, fixed: Values, samples: Sequence[Values]
    ) -> None:
        self._experiment, self._fixed, self._samples = experiment, fixed, samples
        self._produced = list(dict.fromkeys(name for sample in samples for name in sample))
        self._simulator, self._model = experiment["simulator"], fit_source(experiment)
        shorter = {"iter_warmup": _SHORT_WARMUP} if experiment["algorithm"] == "nuts" else {}
        self._fitter: Fitter = start_fitter(experiment, program, False, **shorter)
        self._derived = Derived(experiment["derived"])
        self.warnings: list[str] = []
        self.markov = self._fitter.markov

    def roles(self, replication: int, simulated: Values) -> Roles:
        """Raises InputError for a mistake in the set-up; anything else is this fit failing."""
        observed, output = self._short_fit(simulated, fit_seed(self._experiment, replication))
        for name in set(observed) & set(output.values):
            raise InputError(
                f"{self._model} both reads and returns '{name}'. A fit must never see the true "
                "value of a parameter: stop reading it, or if it is data, stop returning it."
            )
        shared = [name for name in self._produced if name in output.values]
        if not shared:
            raise InputError(
                f"{self._simulator} and {self._model} have no quantity in common: the first "
                f"produces {listing(self._produced)}, the second {listing(output.values)}. "
                "Give each parameter the same name in both."
            )
        if mismatch := shape_mismatch(shapes_of(simulated, shared), output):
            raise InputError(f"{self._model}: {mismatch}. Declare it alike in {self._simulator}.")
        evidence = self._review_unused(observed, shared)
        # A lone name that is not a parameter of the fit can only be the data.
        observed = evidence if len(evidence) == 1 else observed
        self._check_derived(simulated, observed, shared, output)
        return Roles(
            observed, evidence, shared, self._ranked(shared), self._density(shared, output)
        )

    def _short_fit(self, simulated: Values, seed: int) -> tuple[list[str], Draws]:
        stated, declarations = self._experiment.get("observed"), self._fitter.declarations
        for name in stated or ():
            self._require_produced(name, f"`observed` lists '{name}'")
        declared = declarations.data if declarations else ()
        observed = list(stated or (name for name in self._produced if name in declared))
        # Without declarations, a name is handed over only once the fit has asked for it.
        while True:
            data = data_for_fit(self._fixed, simulated, observed)
            if not stated:
                data = {k: v for k, v in data.items() if k in observed or k not in self._produced}
            try:
                return observed, self._fitter.fit(data, _SHORT_DRAWS, seed)
            except MissingData as error:
                self._require_produced(error.name, f"{self._model} reads '{error.name}'")
                if stated or error.name in observed:
                    raise InputError(
                        f"{self._model} reads '{error.name}'. Add it to `observed` if it is data."
                    ) from None
                observed.append(error.name)
            except InputError as error:
                named = str(error).startswith(self._model)
                raise InputError(error if named else f"{self._model}: {error}") from None

    def _require_produced(self, name: str, context: str) -> None:
        if name not in self._produced:
            raise InputError(
                f"{context}, which nobody supplies. Add it to `data`, or produce it in "
                f"{self._simulator}. {suggest(name, [*self._produced, *self._fixed])}"
            )

    def _review_unused(self, observed: list[str], shared: list[str]) -> list[str]:
        unused = [name for name in self._produced if name not in observed + shared]
        if not observed:
            self.warnings.append(
                f"{self._model} asked for none of the simulated data ({listing(unused)}). If it "
                "reads them other than as data[name], list them under `observed`."
            )
            return unused
        if unused and "observed" not in self._experiment:
            self.warnings.append(
                f"The fit neither reads nor returns {listing(unused)}, which the simulator "
                "produces. List the names that are data under `observed` to settle what they are."
            )
        return observed

    def _check_derived(
        self, simulated: Values, observed: list[str], shared: list[str], output: Draws
    ) -> None:
        for name in set(self._experiment["derived"]) & set(self._produced):
            raise InputError(
                f"The derived quantity '{name}' is also in {self._simulator}. Rename it."
            )
        data = data_for_fit(self._fixed, simulated, observed)
        try:
            self._derived.at_draws({name: output.values[name] for name in shared}, data)
        except (Exception, SystemExit) as error:
            raise InputError(
                f"A derived quantity failed: {describe_failure(error)}\nIts `params` hold one "
                f"value of each of {listing(shared)}; its `data` hold {listing(data)}."
            ) from None

    def _ranked(self, shared: list[str]) -> list[str]:
        derived = list(self._experiment["derived"])
        ranked = []
        elements = {
            element: None
            for sample in self._samples
            for element in layout(shapes_of(sample, shared), shared).names
        }
        for stated in self._experiment.get("quantities", shared):
            name = stated if stated in shared + derived else stated.replace(" ", "")
            if name not in elements and name not in shared and variable_of(name) not in derived:
                raise InputError(
                    f"`quantities` lists '{stated}', which {self._simulator} and {self._model} do "
                    f"not both produce. {suggest(name, {*shared, *derived, *elements})}"
                )
            ranked.append(name)
        return ranked + [name for name in derived if name not in map(variable_of, ranked)]

    def _density(self, shared: list[str], output: Draws) -> list[str]:
        declarations = self._fitter.declarations
        parameters = list(declarations.parameters if declarations else output.values)
        absent = [n for n in parameters if n not in shared and np.size(output.values.get(n, ()))]
        if absent:
            self.warnings.append(
                f"The simulator does not produce {listing(absent)}, which the fit samples. "
                "What it does not produce is not checked, and neither is the log density."
            )
        wanted = self._experiment["checks"]["log_density"] and output.log_density is not None
        return parameters if wanted and not absent else []
