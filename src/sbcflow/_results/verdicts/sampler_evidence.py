"""Gathers what the checks of the sampler found in each fit, for run.json."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from sbcflow._inputs.references import variable_of
from sbcflow._results.result_types import ApartFit, Mean, SamplerRun, StepRow, Tallied
from sbcflow._results.verdicts.tally import Causes

_MOST_MEDIANS = 3


class SamplerEvidence:
    def __init__(self, ranked: Sequence[str], is_users_sampler: bool) -> None:
        """Only what is `ranked` can be apart, since modes that mirror each other may be meant."""
        self._ranked, self._is_users_sampler = set(ranked), is_users_sampler
        self._found: dict[str, dict[int, Any]] = defaultdict(dict)
        self._problems: dict[str, Causes] = defaultdict(Causes)

    def add(self, replication: int, checks: Mapping[str, Mapping[str, Any]]) -> None:
        for name, outcome in checks.items():
            if "problem" in outcome:
                self._problems[name].add(outcome["problem"])
            else:
                self._found[name][replication] = outcome["found"]

    def result(self) -> SamplerRun:
        run = SamplerRun()
        if scores := list(self._found["step"].values()):
            rows = defaultdict(list)
            for each in scores:
                for name, row in each["rows"].items():
                    rows[name].append(row)
            run["step_rows"] = {name: _step_row(own) for name, own in rows.items()}
            run["step_split"] = _mean(_limited([each["split"] for each in scores]))
        if twins := self._found["twin"]:
            run["twins"] = len(twins)
            run["twins_of_nuts"] = self._is_users_sampler
            run["apart"] = [fit for each in twins.items() if (fit := self._apart(*each))]
        if self._problems:
            run["problems"] = {
                name: Tallied(count=causes.total, commonest=causes.commonest)
                for name, causes in self._problems.items()
            }
        return run

    def _apart(self, replication: int, shares: Mapping[str, float]) -> ApartFit | None:
        """The furthest comes first among the `shares`."""
        for name, share in shares.items():
            if name in self._ranked or variable_of(name) in self._ranked:
                return ApartFit(replication=replication, quantity=name, share_lower=share)
        return None


def _step_row(scores: Sequence[Sequence[float]]) -> StepRow:
    centre, width, movement = np.transpose(scores)
    return StepRow(centre=_mean(centre), width=_mean(width), movement=float(movement.mean()))


def _limited(scores: Sequence[float]) -> list[float]:
    """Otherwise a few very bad fits would widen the standard error, and so hide all the others.

    Right draws give a score that is as often negative as positive, so its mean stays zero.
    """
    limit = _MOST_MEDIANS * np.median(np.abs(scores))
    return list(np.clip(scores, -limit, limit))


def _mean(values: Sequence[float]) -> Mean:
    count = len(values)
    error = np.std(values, ddof=1) / np.sqrt(count) if count > 1 else 0
    return Mean(fits=count, mean=float(np.mean(values)), standard_error=float(error))
