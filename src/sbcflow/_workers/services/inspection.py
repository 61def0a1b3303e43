"""Settles from one fit what each simulated name is to it, and which are ranked."""

import time
from collections.abc import Sequence

import numpy as np

from sbcflow._cache.values import decode, numeric
from sbcflow._engines.python.labels import labels_of
from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError, listing, suggest
from sbcflow._inputs.references import MOST_NAMED_ELEMENTS, labelled_elements, whole_of
from sbcflow._protocol import Draws, Fitter
from sbcflow._specs import FitSpec
from sbcflow._types import Values
from sbcflow._workers.services.chains import first_length
from sbcflow._workers.services.matching import SHORT_DRAWS, Match, Matching
from sbcflow._workers.services.quantities import layout, shapes_of
from sbcflow._workers.services.roles import Roles, data_for_fit

# A slower function is not called again only to see whether its seed matters.
_SLOW_SECONDS = 0.1


class Inspector(Matching):
    _spec: FitSpec
    _program: Fitter

    def roles(self, replication: int, derived: Sequence[str]) -> Roles:
        began = time.perf_counter()
        match, seed = self.match(replication), self._spec.seed(replication)
        is_slow = time.perf_counter() - began > _SLOW_SECONDS
        ranked, density = self._ranked(match.shared, derived), self._density(match)
        if self._spec.algorithm is None and not (is_slow and self._program.used_seed):
            self._review_seed(self._samples[replication], match.observed, seed, match.output)
        return Roles(
            match.observed, match.evidence, match.shared, ranked, density, self._program.settled
        )

    def labels(self, roles: Roles) -> dict[str, str]:
        """By element. They are the fit's, or else the simulator's if those are always the same."""
        found: dict[str, str] = {}
        data = numeric(self._samples[0], roles.evidence)
        variables = [*roles.shared, *(n for n in data if data[n].size <= MOST_NAMED_ELEMENTS)]
        for name in variables:
            if not all(name in sample for sample in self._samples):
                continue
            first, *others = (decode(sample[name]) for sample in self._samples)
            axes = self._program.labels.get(name)
            if not axes and all(labels_of(each) == labels_of(first) for each in others):
                axes = [labels for _, labels in labels_of(first)]
            if axes:
                found |= labelled_elements(name, np.shape(first), axes)
        return found

    @property
    def _trial_draws(self) -> int:
        """A function may be slow however few it is asked for, so its trial is its first fit."""
        is_function = self._spec.algorithm is None
        return first_length(self._spec.thinning, markov=True) if is_function else SHORT_DRAWS

    def _review_seed(self, simulated: Values, observed: list[str], seed: int, first: Draws) -> None:
        data = data_for_fit(self._fixed, simulated, observed)
        other = self._program.fit(data, self._trial_draws, seed + 1).values
        drawn = [(a[0].ravel(), other[n][0].ravel()) for n, a in first.values.items() if n in other]
        varied = any(len(np.unique(one)) > SHORT_DRAWS / 2 for one, _ in drawn)
        if varied and all(np.array_equal(one, two) for one, two in drawn):
            self.warnings.append(
                f"{self._model} gives the same draws whatever its seed, so the ranks are not "
                "independent, and a right sampler can fail. "
                + ENGINES[self._spec.model.engine].seed_advice
            )

    def _ranked(self, shared: list[str], derived: Sequence[str]) -> list[str]:
        shapes = (shapes_of(numeric(sample, shared), shared) for sample in self._samples)
        known = {*shared, *(element for each in shapes for element in layout(each).names)}
        ranked = []
        for stated in self._spec.quantities or shared:
            parts = [name for name in shared if stated in (name, whole_of(name))]
            ranked += parts or [stated.replace(" ", "")]
            if ranked[-1] not in known and self._spec.model.origin:
                raise InputError(
                    f"`quantities` lists '{stated}', which a derived simulator does not rank. It "
                    "ranks the parameters, and small variables that are computed from them with "
                    "no outcome and no random number. " + suggest(stated, [*known, *derived])
                )
            if ranked[-1] not in known:
                raise InputError(
                    f"`quantities` lists '{stated}', which {self._simulator} and {self._model} do "
                    f"not both produce. {suggest(stated, sorted({*known, *derived}))}"
                )
        return ranked

    def _density(self, match: Match) -> list[str]:
        declarations, output = self._program.declarations, match.output
        declared = declarations.parameters if declarations else list(output.values)
        parameters, absent = self.parameters(declared, match)
        if absent:
            self.warnings.append(
                f"The simulator does not produce {listing(absent)}, which the fit samples. "
                "What it does not produce is not checked, and neither is the log density."
            )
        wanted = self._spec.log_density and output.log_density is not None
        return parameters if wanted and not absent else []
