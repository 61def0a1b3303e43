"""Says where an experiment goes wrong: for which true values, and on which data."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from sbcflow._inputs.references import variable_of
from sbcflow._results.result_types import Place, Strip, Tail
from sbcflow._results.verdicts.covariates import MOST_SEARCHED, StoredCovariates
from sbcflow._results.verdicts.estimates import for_plotting
from sbcflow._results.verdicts.health import FAILED, MISSED_MARK, SYMPTOMS, UNHEALTHY_MARK, Health
from sbcflow._results.verdicts.tally import KEPT_REPLICATIONS, Tally
from sbcflow._stats.cuts import Split, best_split
from sbcflow._stats.diagnosis import rounded
from sbcflow._types import Floats

# The p-values of the tails are bounds, and far above the real chances.
_LEVEL, _LEVEL_OF_TAILS = 0.01, 0.05
_MOST_OF_A_KIND, _FEWEST_EVENTS = 2, 3


class Places:
    def __init__(
        self,
        tallies: Mapping[str, Tally],
        failing: Sequence[str],
        health: Health,
        covariates: StoredCovariates,
    ) -> None:
        """`tallies` are of the quantities that were tested. The worst of the `failing` is first."""
        self._tallies, self._failing = tallies, failing
        self._health, self._covariates = health, covariates

    def of_the_truths(self, found: Mapping[str, Tail]) -> list[Place]:
        """Only quantities that have failed are looked at, so this adds no false alarm."""
        by_variable: dict[str, Place] = {}
        for name in self._failing:
            if name not in found:
                continue
            p_value = found[name]["p_value"] * len(self._failing)
            if p_value < 1 and variable_of(name) not in by_variable:
                by_variable[variable_of(name)] = self._of_a_tail(name, found[name], p_value)
        sure = [place for place in by_variable.values() if place["p_value"] <= _LEVEL_OF_TAILS]
        return sure[:_MOST_OF_A_KIND] or list(by_variable.values())[:1]

    def of_the_symptoms(self) -> list[Place]:
        """A symptom is no rank, so it may be split by the true values too."""
        health = self._health
        symptoms = [name for name in SYMPTOMS if health.has[name].sum() >= _FEWEST_EVENTS]
        axes, places = dict(self._axes()) if symptoms else {}, []
        for symptom in symptoms:
            is_at_risk = health.tried & (~health.has[FAILED] | (symptom == FAILED))
            events = health.has[symptom][is_at_risk]
            splits = {name: best_split(values[is_at_risk], events) for name, values in axes.items()}
            found = [(split.p_value, name, split) for name, split in splits.items() if split]
            if not found:
                continue
            p_value, name, split = min(found, key=lambda each: each[0])
            if (p_value := p_value * len(axes) * len(symptoms)) <= _LEVEL:
                places.append(self._of_a_symptom(symptom, name, axes[name], split, p_value))
        return places[:_MOST_OF_A_KIND]

    def _axes(self) -> Iterator[tuple[str, Floats]]:
        """Scalars come first, since a large model has too many elements to search."""
        for name in sorted(self._tallies, key=lambda name: "[" in name)[:MOST_SEARCHED]:
            yield name, self._covariates.truths(name, self._tallies[name])
        yield from ((each.name, each.values) for each in self._covariates.summaries)

    def _of_a_tail(self, name: str, tail: Tail, p_value: float) -> Place:
        truths, draws = (_percent(tail[each]) for each in ("truths", "draws"))
        weight = "little" if tail["draws"] < tail["truths"] else "much"
        text = (
            f"{name} is {_side(tail['cut'], tail['is_below'])} in {truths} of the true values, but "
            f"in {draws} of the draws. "
        )
        if p_value <= _LEVEL_OF_TAILS:
            text += f"So the posteriors give such values too {weight} weight."
        else:
            text += "That is the clearest sign of where it fails, but more fits must confirm it."
        strip = self._strip(name, self._covariates.truths(name, self._tallies[name]), tail["cut"])
        return Place(about="truths", text=text, p_value=p_value, strip=strip)

    def _of_a_symptom(
        self, symptom: str, name: str, values: Floats, split: Split, p_value: float
    ) -> Place:
        text = (
            f"{split.events:,} of {split.size:,} fits {SYMPTOMS[symptom]} where "
            f"{self._title(name)} is {_side(split.cut, split.is_below)}, against "
            f"{split.events_elsewhere:,} of {split.size_elsewhere:,} elsewhere."
        )
        strip = self._strip(name, values, split.cut, None if symptom == FAILED else symptom)
        return Place(about=symptom, text=text, p_value=p_value, strip=strip)

    def _title(self, name: str) -> str:
        return f"the true {name}" if name in self._tallies else name

    def _strip(self, name: str, values: Floats, cut: float, symptom: str | None = None) -> Strip:
        marks = self._health.marks.copy()
        if symptom:
            marks = np.where(
                self._health.has[FAILED], marks, UNHEALTHY_MARK * self._health.has[symptom]
            )
        missing = name if name in self._failing else next(iter(self._failing), "")
        if missing:
            tally = self._tallies[missing]
            marks[tally.replications[tally.missed]] += MISSED_MARK
        shown = np.flatnonzero(np.isfinite(values))[:KEPT_REPLICATIONS]
        return Strip(
            axis=self._title(name),
            cut=cut,
            missed=missing,
            symptom=SYMPTOMS[symptom] if symptom else "was unhealthy",
            replication=shown.tolist(),
            value=for_plotting(values[shown]),
            mark=marks[shown].tolist(),
        )


def _side(cut: float, is_below: bool) -> str:
    return f"below {cut:.15g}" if is_below else f"at least {cut:.15g}"


def _percent(share: float) -> str:
    return "none" if share < 1e-12 else f"{rounded(100 * share)}%"
