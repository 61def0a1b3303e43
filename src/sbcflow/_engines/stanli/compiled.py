"""A compiled program, which is checked against the interpreter before it is relied on."""

import json
import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import stanli

from sbcflow._engines.stan.columns import positions
from sbcflow._engines.stan.data import conformed, constraint_error, to_json
from sbcflow._engines.stanli import services
from sbcflow._engines.stanli.built import (
    OUTLINE,
    TRY_CMDSTAN,
    USE_CMDSTAN,
    Form,
    read_forms,
    require_supported,
)
from sbcflow._engines.stanli.comparison import Comparison, DisagreementError
from sbcflow._engines.stanli.points import trials_around
from sbcflow._engines.stanli.ways import WAYS, Binding, SwitchedModel, Way
from sbcflow._errors import (
    OUT_OF_MEMORY,
    SAME_COMMAND,
    EngineFaultError,
    EngineGapError,
    InputError,
)
from sbcflow._protocol import Declarations, FitError, MissingData, Offer
from sbcflow._stan.shapes import Shape
from sbcflow._types import Values

# For the check that settles how a program is run.
THOROUGH_POINTS = 160
# After that, one in so many data sets is checked again.
_SPOT_CHECKS_APART = 32


class _Written(NamedTuple):
    value: Any
    conformed: Any
    text: str


class Compiled:
    # The way in which it is run, once `settle` has chosen one. Until then each use is checked.
    settled: Any = None

    def __init__(self, folder: Path, form: Form) -> None:
        self._forms, self._form = read_forms(folder), form
        self._outline = json.loads((folder / OUTLINE).read_text(encoding="utf-8"))
        self._declared = {name: Shape(**each) for name, each in self._outline["data"].items()}
        self._variables = {name: shape.variable for name, shape in self._declared.items()}
        # stanli names the parameters only once it has data.
        self._parameters: tuple[str, ...] = ()
        self._latest: tuple[Values, Binding] | None = None
        self._written: dict[str, _Written] = {}
        self._comparison = Comparison(self._form, self._outline["solves_equations"])
        self._chosen = WAYS[0]

    @property
    def declarations(self) -> Declarations:
        return Declarations(self._variables, self._parameters, tuple(self._outline["flat"]))

    @property
    def way(self) -> Way:
        return Way(**self.settled) if self.settled else self._chosen

    @property
    def _trusts_interpreter(self) -> bool:
        """Whether outputs that differ are sure enough to be right in the interpreter.

        Branches are what the compiled code gets wrong. Nested draws differ though both are right,
        since the interpreter makes the inner one twice. Otherwise either may be at fault.
        """
        return bool(self._outline["branches"] or self._outline["nests_draws"])

    def model(self, data: Values, seed: int, form: Form | None = None) -> SwitchedModel:
        binding = self._binding(data, seed)
        try:
            model = binding.model(form or self._form, self.way)
        except RuntimeError as error:
            if "bad_alloc" in str(error):
                raise FitError(f"{OUT_OF_MEMORY}. Check the sizes in the data") from None
            require_supported(str(error), self._outline["calls"])
            # A value that Stan's own checks refuse would fare no better under CmdStan.
            advice = "" if "must be" in str(error) else f". {TRY_CMDSTAN}"
            raise constraint_error(str(error), data) or FitError(f"{error}{advice}") from None
        if (reason := model.why_no_outputs) is not None:
            require_supported(reason, self._outline["calls"])
            raise EngineGapError(
                "the embedded engine cannot compute the transformed parameters or generated "
                f"quantities {reason}. {TRY_CMDSTAN}"
            )
        self._parameters = tuple(positions(tuple(model.constrained_names)))
        return model

    def settle(self, offer: Offer, observed: Sequence[str], seed: int) -> list[str]:
        """Chooses the way for a whole experiment, from its first simulations. Returns warnings."""
        given = []
        for simulation in (offer.data, *offer.others):
            # Its own replication will say what is wrong with a data set.
            with suppress(FitError, InputError):
                binding = Binding(self._forms, self._json(simulation(observed)), seed)
                given.append((binding, [simulation(offer.names)]))
        self.settled = None
        if given:
            further = THOROUGH_POINTS // len(given)
            self._compare(given, further, outputs=self._form.generated_quantities)
        self.settled = asdict(self._chosen)
        return self.unchecked()

    def check(
        self, data: Values, seed: int, at: Iterable[Values], further: int = 0, outputs: bool = False
    ) -> None:
        """At those values of the parameters, and at `further` points. It may change the way."""
        binding = self._binding(data, seed)
        if not self.settled or zlib.crc32(binding.data.encode(), seed) % _SPOT_CHECKS_APART == 0:
            if self.settled and self._outline["nests_draws"]:
                outputs = False
            self._compare([(binding, list(at))], further, outputs=outputs)

    def unchecked(self) -> list[str]:
        if not self._comparison.gaps:
            return []
        gap = self._comparison.gaps[0]
        return [
            "The embedded Stan engine sometimes computes a program wrongly, and could not check "
            f"itself on {self._outline['name']} ({gap}). Confirm the verdict with {USE_CMDSTAN}"
        ]

    def _compare(
        self,
        given: Sequence[tuple[Binding, Sequence[Values]]],
        further: int,
        density: bool = True,
        outputs: bool = True,
    ) -> None:
        if not (trials := trials_around(given, further)):
            return
        # Other fits have already run in a settled way, so it is too late to take another.
        way, may_change = self.way, not self.settled
        try:
            if density:
                ways = self._ways_from(way) if may_change else [way]
                way = self._comparison.way_for_density(trials, ways)
            if outputs and not way.interprets_outputs:
                way = self._comparison.way_for_outputs(
                    trials, way, may_change and self._trusts_interpreter
                )
        except DisagreementError as disagreement:
            raise self._fault(disagreement) from None
        self._chosen = way

    def _failure(self, output: services.Output) -> str | None:
        """Why generated quantities gave no values, if they did not."""
        if not output.columns or not np.isnan(output.values).all():
            return None
        said = " ".join(line for line in output.log if line.strip() and "seconds" not in line)
        require_supported(said, self._outline["calls"])
        return said

    def _ways_from(self, current: Way) -> list[Way]:
        """Those before it have failed already."""
        ways = [replace(way, interprets_outputs=current.interprets_outputs) for way in WAYS]
        has_branch = Form(as_one_branch=True).file in self._forms
        return [way for way in ways[ways.index(current) :] if has_branch or not way.as_one_branch]

    def _fault(self, disagreement: DisagreementError) -> EngineFaultError:
        return EngineFaultError(
            f"The embedded Stan engine computes {self._outline['name']} wrongly, so there is no "
            f"verdict. This is a fault of the engine (stanli {stanli.__version__}), and not of "
            f"your model. {disagreement}. Run it on CmdStan instead:\n"
            f"  {SAME_COMMAND} --engine cmdstan\n"
            "In a config, that is engines: {stan: cmdstan}. `sbcflow doctor` says how to get it."
        )

    def _binding(self, data: Values, seed: int) -> Binding:
        """It is kept for as long as the same data come back."""
        if self._latest is None or self._latest[0] is not data:
            self._latest = (data, Binding(self._forms, self._json(data), seed))
        self._latest[1].seed = seed
        return self._latest[1]

    def _json(self, data: Values) -> str:
        given: Values = {}
        for name, variable in self._variables.items():
            if name in data:
                # Fixed data are the same objects for every data set.
                if name not in self._written or self._written[name].value is not data[name]:
                    array = conformed(name, data[name], variable)
                    self._written[name] = _Written(data[name], array, to_json({name: array})[1:-1])
                given[name] = self._written[name].conformed
        parts = [self._written[name].text for name in given]
        for name, declaration in self._declared.items():
            if name not in given:
                if not declaration.is_empty(given):
                    raise MissingData(name)
                given[name] = []
                parts.append(f'"{name}": []')
            declaration.check(name, given)
        return f"{{{', '.join(parts)}}}"
