"""The ways in which stanli can run one program, and a program that is bound to its data."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace

import stanli

from sbcflow._engines.stanli.built import TIGHT, Form

_OPTIMISATIONS = ("COLLAPSE", "CONSTFOLD", "CSE", "INPLACE", "ISLAND", "PARTITION", "REROLL")


@dataclass(frozen=True)
class Way:
    # Whether loops stay loops, where stanli would write out every turn.
    keeps_loops: bool = False
    as_one_branch: bool = False
    optimises: bool = True
    # Of the transformed parameters and generated quantities. No density can be sampled that way.
    interprets_outputs: bool = False

    @property
    def switches(self) -> list[str]:
        """The environment variables that stanli takes its settings from."""
        names = [] if self.optimises else [f"NO_{name}" for name in _OPTIMISATIONS]
        if self.keeps_loops:
            names.append("STRUCTURED_LOOPS")
        if self.interprets_outputs:
            names.append("WA_FORCE_INTERP")
        return [f"STANLI_{name}" for name in names]


# In the order in which they are tried.
WAYS = (Way(), Way(keeps_loops=True), Way(as_one_branch=True), Way(optimises=False))


class SwitchedModel(stanli.Model):  # type: ignore[misc]
    """A new seed or number of threads builds it again, and then too the switches must hold."""

    def __init__(self, mir: str, data: str, seed: int, way: Way = WAYS[0]) -> None:
        self._switches = way.switches
        with warnings.catch_warnings(record=True) as notes:
            warnings.simplefilter("always")
            super().__init__(mir=mir, data=data, seed=seed)
        # stanli only warns when it leaves out the outputs that it cannot compute.
        said = (str(note.message) for note in notes if "are unavailable" in str(note.message))
        reasons = (text.partition("every probe point ")[2].partition(", so ")[0] for text in said)
        self.why_no_outputs: str | None = next(reasons, None)
        if way.interprets_outputs and not self._column_names()[1] and not self.why_no_outputs:
            self.why_no_outputs = "(they fail at each of a few points that it tries first)"

    def _construct(self, seed: int, threads_per_chain: int) -> int:
        added = [name for name in self._switches if name not in os.environ]
        os.environ.update(dict.fromkeys(added, "1"))
        try:
            return int(super()._construct(seed, threads_per_chain))
        finally:
            for name in added:
                del os.environ[name]


class Binding:
    """A program with one data set, in any of its forms."""

    def __init__(self, forms: Mapping[str, str], data: str, seed: int) -> None:
        """`forms` are by the names of their files, and `data` is JSON."""
        self.forms, self.data, self.seed = forms, data, seed
        self._models: dict[tuple[str, Way], SwitchedModel] = {}

    def model(self, form: Form, way: Way) -> SwitchedModel:
        """Raises RuntimeError with stanli's reason if there is none."""
        return self.of_file(replace(form, as_one_branch=way.as_one_branch).file, way)

    def afresh(self) -> "Binding":
        return Binding(self.forms, self.data, self.seed)

    def solved_tightly(self) -> "Binding":
        tight = (file for file in self.forms if file.startswith(TIGHT))
        forms = {file.removeprefix(TIGHT): self.forms[file] for file in tight}
        return Binding(forms, self.data, self.seed)

    def of_file(self, file: str, way: Way = WAYS[0]) -> SwitchedModel:
        key = (self.forms[file], way)
        if key not in self._models:
            self._models[key] = SwitchedModel(self.forms[file], self.data, self.seed, way)
        # Transformed data that are random are drawn again, as CmdStan would.
        self._models[key]._forward_seed(self.seed)
        return self._models[key]
