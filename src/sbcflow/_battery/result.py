"""The public face of a battery's results."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from sbcflow._battery.evidence import Evidence
from sbcflow._battery.schedule import Request
from sbcflow._errors import as_printed, listing

if TYPE_CHECKING:
    import pandas as pd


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
        self._request = request
        self._rows = [
            _row(each, nuts[each.model], each.model in request.counted) for each in evidence
        ]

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
        title, count = self._request.title, len(self._request.counted)
        if failed := self._models_with("fail"):
            text = f"{title} draws from a wrong distribution on {listing(failed, count)}."
            if self._models_with("unsettled"):
                text += " That settles the verdict, so the unsettled models were not run further."
            return text
        if self.verdict == "pass":
            where = f"each of the {count} models" if count > 1 else "this model"
            text = (
                f"On {where}, {title} has no mean that is off by 0.2 sd, and no sd that is off by "
                "10%."
            )
            if self._request.is_kernel:
                text += " This says nothing of its warm-up or tuning."
            return text
        clauses = [
            f"{words} {listing(names, count)}"
            for outcome, words in (("slow", "is too slow to be judged on"), ("error", "broke on"))
            if (names := self._models_with(outcome))
        ]
        text = f"No wrong distribution was found, but {title} {' and '.join(clauses)}."
        if self._models_with("slow") and not self._request.is_kernel:
            text += (
                " A bug can be the cause. Test one transition as a kernel, which needs no mixing."
            )
        return text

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

    def _models_with(self, outcome: str) -> list[str]:
        return [row["model"] for row in self._rows if row["counted"] and row["verdict"] == outcome]

    def _table(self, rows: Sequence[Mapping[str, Any]]) -> list[str]:
        columns = {"model": [row["model"] for row in rows]}
        columns["result"] = [row["verdict"] for row in rows]
        if not self._request.is_kernel:
            has_gradients = any(row["ess_per_gradient"] > 0 for row in self._rows)
            unit = "gradient" if has_gradients else "evaluation"
            columns[f"ESS/{unit}"] = [_number(row[f"ess_per_{unit}"]) for row in rows]
            columns["NUTS: ESS/gradient"] = [_number(row["nuts_ess_per_gradient"]) for row in rows]
        columns["finding"] = [" ".join(row["diagnosis"].split()) for row in rows]
        widths = [max(map(len, [title, *cells])) for title, cells in columns.items()]
        table = [list(columns), *zip(*columns.values(), strict=True)]
        return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]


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
