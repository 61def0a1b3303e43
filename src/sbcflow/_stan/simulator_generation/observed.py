"""The model of old and new data, where the user's `observe` draws the new ones."""

from contextlib import suppress
from itertools import compress, product
from typing import Any

import numpy as np

from sbcflow._cache.values import decode
from sbcflow._errors import InputError, listing
from sbcflow._protocol import FitError, Observe
from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.simulator_generation import bounds, check
from sbcflow._stan.simulator_generation.model import Model
from sbcflow._stan.simulator_generation.nodes import is_rejection
from sbcflow._stan.simulator_generation.refusal import OWN_SIMULATOR, Refusal
from sbcflow._stan.simulator_generation.summaries import Summaries
from sbcflow._stan.simulator_generation.terms import ZERO, as_terms, is_factor, summands, terms
from sbcflow._stan.simulator_generation.trial_programs import TrialPrograms
from sbcflow._stan.simulator_generation.variants import with_new_data
from sbcflow._types import Floats, Values

_SAMPLES, _MOST_SAMPLES, _MOST_DOUBTFUL = 100, 1600, 8
# A gain in chi-squared that settles it, and a shift in sds that no experiment would notice.
_DECISIVE, _NEGLIGIBLE = 25, 0.02
_SAY_WHICH = (
    "If it is a prior, write it as a density of the parameter that reads no outcome. If it is part "
    "of the likelihood, move it into a function of your own that takes the data."
)
_SAY_WHOSE = (
    "If the real data fix it, as for a prior or a scaling, pass it as data. If it is part of the "
    "likelihood, compute it in a function of your own that takes the data and the parameters."
)


class OldAndNewData:
    def __init__(self, model: Model, observe: Observe, trials: TrialPrograms) -> None:
        self._model, self._observe, self._trials = model, observe, trials
        self._points = trials.points(model.program)
        self._samples = [observe(self._points[0], seed) for seed in range(_SAMPLES // 5)]
        self.returned = self._outcomes()
        self.new = {old: model.free_name(f"{old}_new") for old in self.returned}

        def split(node: t.Node) -> t.Node | t.Body:
            if flow.is_term(node):
                return tuple(terms([part], node.at)[0] for part in summands(node.value))
            return node

        self._body = t.rewrite(model.body, split)
        # A bound on a residual is part of the likelihood.
        for declaration, side in bounds.joint_constraints(model, model.following(self.new)):
            self._body += bounds.rejections(declaration, side, model)
        self._summaries = Summaries(model, self.new)

    def program(self) -> t.Tree:
        model, sure, doubtful = self._model, [], []
        tainted = model.following(self.new)
        are_all_data = self.new.keys() <= model.data.keys()
        is_symmetric = are_all_data and not model.declaration_reading(self.new)
        for leaf, controls in flow.leaves(self._body):
            names = flow.reads(leaf) | controls
            if not is_factor(leaf) or not names & model.unknown:
                continue
            is_prior = model.is_prior(leaf) and tainted.isdisjoint(t.names_in(model.variate(leaf)))
            if names & tainted and not is_prior:
                self._require_no_summary(leaf)
                sure.append(leaf)
            elif is_prior and self._summaries.are_all_behind(leaf) and not controls & tainted:
                is_symmetric &= not names & tainted
            elif names & tainted or not (is_prior or is_rejection(leaf)):
                doubtful.append(leaf)
                is_symmetric &= not names & tainted
        if not sure and not doubtful:
            raise InputError(
                f"no part of the target reads {listing(self.new)}, which `observe` draws."
            )
        if unchanged := self._reading_only_copies(sure):
            sure = [leaf for leaf in sure if all(leaf is not each for each in unchanged)]
            doubtful, is_symmetric = doubtful + unchanged, False
        if doubtful:
            sure += self._of_the_likelihood(sure, doubtful)
        of_both = self._program_with(sure)
        if is_symmetric:
            points = check.parameters_of(model.program, self._trials)
            try:
                check.require_symmetry(
                    of_both, self.new, self._draw(0), [points[0], points[-1]], self._trials
                )
            except check.MismatchError:
                reason = "its likelihood cannot be told from its prior"
                raise Refusal(None, reason, OWN_SIMULATOR) from None
        return of_both

    def draw(self, truth: Values, seed: int) -> Values:
        """New outcomes, under the names that the model of both reads."""
        values = self._observe(truth, seed)
        return {self.new[old]: decode(values[name]) for old, name in self.returned.items()}

    def _require_no_summary(self, factor: t.Statement) -> None:
        """One that has a distribution of its own is a statistic, and so computed for new data."""
        variate = self._model.variate(factor)
        is_statistic = self._summaries.are_all_behind(variate) and not self._model.varies(variate)
        rest = t.substitute(factor, {variate: ZERO}) if is_statistic else factor
        if summary := self._summaries.behind(rest):
            shown = self._model.scope.shown(summary)
            reason = f"`{shown}` may be meant of the real data, or of each data set"
            raise Refusal(factor.at, reason, _SAY_WHOSE)

    def _outcomes(self) -> dict[str, str]:
        """For each variable that `observe` changes, the name that it gives it."""
        model, samples, found = self._model, self._samples, {}

        def differs(name: str, value: Any) -> bool:
            return not all(np.array_equal(decode(each[name]), value) for each in samples)

        for old in model.data:
            for name in (old, f"{old}_new"):
                may_be_its_name = name in samples[0] and (name == old or name not in model.data)
                if may_be_its_name and differs(name, self._trials.data.get(old, ())):
                    found[old] = name
        # A transformed outcome, such as a standardised one.
        for old in model.fixed:
            name = f"{old}_new"
            is_drawn = name in samples[0] and old not in model.following(found)
            if is_drawn and differs(name, decode(samples[0][name])):
                found[old] = name
        if not found:
            raise InputError(
                f"`observe` gives {listing(samples[0])}, but no new values of its data "
                f"({listing(model.data)}). Name them as in the model, or with `_new` added."
            )
        return found

    def _reading_only_copies(self, factors: list[t.Statement]) -> list[t.Statement]:
        """Those that see no value which `observe` changes, as that of a censored one may not."""
        spoilt, has_copies = {}, False
        for old, name in self.returned.items():
            first, *others = (np.asarray(decode(each[name])) for each in self._samples)
            if any(each.shape != first.shape for each in others):
                return []
            stays = (first == np.array(others)).all(axis=0)
            is_whole = self._model.scope.types[old].base == "int"
            spoilt[self.new[old]] = np.where(stays, first, -1 if is_whole else np.nan)
            has_copies |= bool(stays.any())
        if not has_copies or len(factors) < 2:
            return []
        # A slope may be constant though its term reads the value, as a uniform density's is.
        data_sets, found = [*map(self._draw, range(len(self._samples))), spoilt], []
        for factor in factors:
            if is_rejection(factor):
                continue
            with suppress(FitError, InputError):
                (slopes,) = self._slopes([[factor]], data_sets)
                if (slopes == slopes[0]).all():
                    found.append(factor)
        return found

    def _draw(self, seed: int) -> Values:
        return self.draw(self._points[0], seed)

    def _program_with(self, factors: list[t.Statement]) -> t.Tree:
        chosen = set(map(id, factors))
        body = flow.pruned(self._body, lambda leaf: not is_factor(leaf) or id(leaf) in chosen)
        return with_new_data(self._model, as_terms(body), self.new)

    def _of_the_likelihood(
        self, sure: list[t.Statement], doubtful: list[t.Statement]
    ) -> list[t.Statement]:
        """Over simulated data, the slope of a whole log likelihood with no edge averages zero."""
        if len(doubtful) > _MOST_DOUBTFUL or self._has_edge(sure):
            raise self._undecided(doubtful[0])
        subsets, count = np.array(list(product([0, 1], repeat=len(doubtful)))), _SAMPLES
        while True:
            drawn = list(map(self._draw, range(count)))
            base, *parts = self._slopes([sure, *([each] for each in doubtful)], drawn)
            sums = (base + np.tensordot(subset, parts, 1) for subset in subsets)
            shifts, spreads = np.array(list(map(_moments, sums))).swapaxes(0, 1)
            misfits = count * (shifts**2).sum(axis=1)
            best = misfits.argmin()
            matters = np.abs(shifts - shifts[best]).max(axis=1) > _NEGLIGIBLE
            # A prior that is centred on the data has a slope that averages zero too.
            matters |= np.abs(np.log(spreads / spreads[best])).max(axis=1) > _NEGLIGIBLE
            rivals = np.flatnonzero(matters & (misfits < misfits[best] + _DECISIVE))
            if not len(rivals):
                return list(compress(doubtful, subsets[best]))
            count *= 4
            if count > _MOST_SAMPLES:
                raise self._undecided(doubtful[(subsets[rivals[0]] != subsets[best]).argmax()])

    def _has_edge(self, factors: list[t.Statement]) -> bool:
        """Whether the parameters decide which data are possible."""
        if any(map(is_rejection, factors)):
            return True
        drawn = [self.draw(truth, seed) for seed, truth in enumerate(self._points)]
        points = check.parameters_of(self._model.program, self._trials)
        densities = self._trials.densities(self._program_with(factors), drawn, points)
        return bool(np.isneginf(densities).any())

    def _slopes(self, groups: list[list[t.Statement]], drawn: list[Values]) -> list[Floats]:
        """Of each group's terms, in each of those new data sets."""
        trials = self._trials
        truth = check.parameters_of(self._model.program, trials)[0]

        def slopes(program: t.Tree, data_sets: list[Values]) -> Floats:
            target, found = trials.target(program), []
            for data in data_sets:
                with target.given(trials.data | data, 1) as posterior:
                    found.append(posterior.locate(truth).slopes)
            return np.array(found)

        first = slopes(self._model.program, [{}])
        return [slopes(self._program_with(group), drawn) - first for group in groups]

    def _undecided(self, factor: t.Statement) -> Refusal:
        shown = self._model.scope.shown(factor.value if isinstance(factor, t.Assign) else factor)
        return Refusal(factor.at, f"`{shown}` may be prior or likelihood", _SAY_WHICH)


def _moments(slopes: Floats) -> tuple[Floats, Floats]:
    """For each parameter, the mean slope in its own sds, and that sd."""
    slopes = slopes[np.isfinite(slopes).all(axis=1)]
    mean, spread = slopes.mean(axis=0), slopes.std(axis=0) + 1e-7
    return np.where(np.abs(mean) > 1e-7, mean, 0) / spread, spread
