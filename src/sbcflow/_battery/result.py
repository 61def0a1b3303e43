"""The public face of a battery's results."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from sbcflow._battery.evidence import Evidence
from sbcflow._battery.models import HARD, USUAL
from sbcflow._battery.schedule import Request
from sbcflow._errors import aligned, as_printed, listing
from sbcflow._stats.diagnosis import rounded

if TYPE_CHECKING:
    import pandas as pd

_TRY_A_KERNEL = (
    "Test a single transition with --kernel. If that passes, check the warm-up, the tuning, and "
    "whatever is kept from one transition to the next, such as a gradient."
)


class Battery:
    """What `sbcflow.battery` has found. Print it for a table of the models.

    Example:
        result = sbcflow.battery(sample)
        print(result)
        result.assert_passes()
    """

    def __init__(
        self, request: Request, evidence: Sequence[Evidence], nuts: Mapping[str, float]
    ) -> None:
        self._request, self._evidence, self._nuts = request, evidence, nuts
        self._counted = [each for each in evidence if each.model in request.counted]

    @property
    def verdict(self) -> str:
        """`pass`, `fail`, or `inconclusive` if it was too slow or broke on some model."""
        if self._models_with("fail"):
            return "fail"
        return (
            "pass"
            if len(self._models_with("pass")) == len(self._request.counted)
            else "inconclusive"
        )

    @property
    def explanation(self) -> str:
        """The verdict in a sentence or two."""
        title = f"`{self._request.title}`"
        if self.verdict == "pass":
            return " ".join(self._of_a_pass(title))
        if self.verdict == "fail":
            return " ".join(self._of_a_failure(title))
        return " ".join(self._of_doubt(title))

    @property
    def summary(self) -> "pd.DataFrame":
        """A row for each model."""
        import pandas as pd

        return pd.DataFrame(self._rows)

    def assert_passes(self) -> None:
        """Raises AssertionError with the explanation, unless the verdict is a pass."""
        if self.verdict != "pass":
            raise AssertionError(str(self))

    def __repr__(self) -> str:
        return f"<Battery of {self._request.title}: {self.verdict}>"

    def __str__(self) -> str:
        lines = [textwrap.fill(f"Verdict: {self.verdict}. {self.explanation}", 100), ""]
        lines += self._table([row for row in self._rows if row["counted"]])
        if apart := [row for row in self._rows if not row["counted"]]:
            lines += ["", "Hard models, which good samplers fail too. They are not in the verdict:"]
            lines += self._table(apart)
        return as_printed("\n".join(lines))

    def _of_a_pass(self, title: str) -> Iterator[str]:
        count = len(self._counted)
        where = {1: "this model", 2: "either model"}.get(count, f"any of the {count} models")
        yield f"No error of {title} was found on {where}."
        biases, widths = zip(*(each.limits for each in self._counted), strict=True)
        yield (
            f"A bias of up to {rounded(max(biases))} sd, or an sd that is off by up to "
            f"{rounded(100 * max(widths))}%, could have been missed."
        )
        if self._request.effort == 1:
            yield "To look for smaller errors, add --effort 10."
        if self._request.is_kernel:
            yield (
                "This shows only that the transition keeps a right distribution as it is. It does "
                "not show that a chain reaches every region, so check your whole sampler too, with "
                "its warm-up, its tuning and whatever it keeps from one transition to the next."
            )

    def _of_a_failure(self, title: str) -> Iterator[str]:
        failed = self._models_with("fail")
        yield f"{title} draws from a wrong distribution on {listing(failed, len(failed))}."
        yield from self._clue(next(each for each in self._counted if each.outcome == "fail"))
        if (count := sum(each.misses_the_tails for each in self._counted)) > 1:
            yield f"On {count} models, it hardly reaches the tails."
        if self._models_with("unsettled"):
            yield "One failure is enough, so the models marked unsettled were not run to the end."

    def _clue(self, failed: Evidence) -> Iterator[str]:
        """What is special about a model says nothing unless the simplest one has passed."""
        simplest = self._counted[0]
        special = f"The model `{failed.model}` {(USUAL | HARD)[failed.model]}."
        if failed.strays:
            yield (
                "Some draws lie where the model has no mass. Check that it returns its points just "
                "as it gives them to the log density, on the unconstrained scale, and that it "
                "rejects moves to such places."
            )
        elif failed is simplest:
            yield special
        elif simplest.outcome == "pass":
            yield f"It passes on `{simplest.model}`, so start with what differs. {special}"
        elif not self._request.is_kernel:
            yield f"It had trouble on `{simplest.model}` too. {_TRY_A_KERNEL}"

    def _of_doubt(self, title: str) -> Iterator[str]:
        undecided = [each for each in self._counted if each.outcome == "slow"]
        stuck = [each.model for each in undecided if each.stuck]
        moving = [each for each in undecided if not each.stuck]
        models = {
            "never moves some parameter of": stuck,
            "hardly reaches the tails of": [e.model for e in moving if e.misses_the_tails],
            "is too slow to be judged on": [e.model for e in moving if not e.misses_the_tails],
            "broke on": self._models_with("error"),
        }
        clauses = (f"{words} {listing(own, len(own))}" for words, own in models.items() if own)
        yield f"No wrong distribution was found for certain, but {title} {' and '.join(clauses)}."
        if stuck:
            yield (
                "Check that it accepts some moves, updates every coordinate, and stores a copy of "
                "each point."
            )
        elif undecided and not self._request.is_kernel:
            yield f"That can come from a bug, or just from slow mixing. {_TRY_A_KERNEL}"

    def _models_with(self, outcome: str) -> list[str]:
        return [each.model for each in self._counted if each.outcome == outcome]

    @cached_property
    def _rows(self) -> list[dict[str, Any]]:
        counted = self._request.counted
        return [
            _row(each, self._nuts[each.model], each.model in counted) for each in self._evidence
        ]

    def _table(self, rows: Sequence[Mapping[str, Any]]) -> list[str]:
        columns = {"model": [row["model"] for row in rows]}
        columns["result"] = [row["verdict"] for row in rows]
        if not self._request.is_kernel:
            has_gradients = any(row["ess_per_gradient"] > 0 for row in self._rows)
            unit = "gradient" if has_gradients else "evaluation"
            columns[f"ESS/{unit}"] = [_number(row[f"ess_per_{unit}"]) for row in rows]
            columns["NUTS: ESS/gradient"] = [_number(row["nuts_ess_per_gradient"]) for row in rows]
        columns["finding"] = [" ".join(row["diagnosis"].split()) for row in rows]
        return aligned(columns)


def _row(evidence: Evidence, nuts: float, is_counted: bool) -> dict[str, Any]:
    runs = evidence.runs
    gradients = sum(run["gradients"] for run in runs)
    evaluations = gradients + sum(run["evaluations"] for run in runs)
    bias, ratio = evidence.errors if runs else (math.nan, math.nan)
    return {
        "model": evidence.model,
        "verdict": evidence.outcome,
        "diagnosis": evidence.diagnosis,
        "p_value": evidence.p_value if runs else math.nan,
        "bias": bias,
        "sd_ratio": ratio,
        "runs": len(runs),
        "ess_per_gradient": evidence.ess / gradients if gradients else math.nan,
        "ess_per_evaluation": evidence.ess / evaluations if evaluations else math.nan,
        "nuts_ess_per_gradient": nuts,
        "counted": is_counted,
    }


def _number(value: float) -> str:
    return "" if math.isnan(value) else f"{value:.2g}"
