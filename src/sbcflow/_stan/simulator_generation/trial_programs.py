"""Builds and starts the programs that a check compares."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._engines.base import Compile, Engine
from sbcflow._errors import EngineGapError, InputError
from sbcflow._protocol import FitError, Fitter, Observer, RuledOut, Simulator, Target
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.printing import program_text
from sbcflow._stan.simulator_generation.refusal import Refusal
from sbcflow._types import Floats, Values

# Mostly enough to leave the start, where simulated counts may overflow. Any points would do.
_BRIEFLY = {"iter_warmup": 100, "max_treedepth": 4}
_POINTS, _APART = 8, 3


@dataclass
class TrialPrograms:
    engine: Engine
    source: Path
    scratch: Path
    compile: Compile
    # Of NUTS.
    options: Mapping[str, Any]
    data: Values
    # Whether points come from a whole warm-up.
    thorough: bool = False
    _built: dict[str, str] = field(default_factory=dict)
    _points: list[Values] = field(default_factory=list, init=False)

    def simulator(self, program: t.Tree) -> Simulator:
        return self.engine.simulator(self._build(program))

    def observer(self, program: t.Tree) -> Observer:
        return self.engine.observer(self._build(program))

    def target(self, program: t.Tree) -> Target:
        return self.engine.target(self._build(program))

    def fitter(self, program: t.Tree) -> Fitter:
        options = {**self.options, **({} if self.thorough else _BRIEFLY)}
        return self.engine.fitter(self._build(program), "nuts", options, False)

    def points(self, model: t.Tree) -> list[Values]:
        """Values of the model's parameters, roughly from its posterior."""
        if not self._points:
            try:
                values = self.fitter(model).fit(self.data, _POINTS * _APART, 1).values
            except FitError as error:
                raise InputError(f"it cannot be fitted to the real data: {error}") from None
            chosen = range(0, _POINTS * _APART, _APART)
            self._points = [{name: v[0, index] for name, v in values.items()} for index in chosen]
        return self._points

    def densities(self, program: t.Tree, data_sets: list[Values], points: list[Values]) -> Floats:
        """For each new data set and point; NaN outside the declared bounds."""
        found, target = np.full((len(data_sets), len(points)), np.nan), self.target(program)
        for row, data in zip(found, data_sets, strict=True):
            with target.given(self.data | data, 1) as posterior:
                for index, point in enumerate(points):
                    with suppress(RuledOut):
                        density = posterior.locate(point).density
                        row[index] = np.nan_to_num(density, nan=-np.inf, neginf=-np.inf)
        return found

    def _build(self, program: t.Tree) -> str:
        text = program_text(program)
        if text not in self._built:
            folder = self.scratch / f"{self.engine.name}{len(self._built)}"
            folder.mkdir(exist_ok=True)
            source = folder / self.source.name
            source.write_text(text, encoding="utf-8")
            try:
                self.engine.build(source, folder, self.compile)
            except EngineGapError:
                raise
            except InputError as error:
                said = " ".join(str(error).rpartition("-----")[2].split())
                raise Refusal(
                    None, f"Stan does not accept what it would be ({said:.300})"
                ) from None
            self._built[text] = str(folder)
        return self._built[text]
