"""What a pass does not show, in clauses that are short enough for the verdict's own line."""

import math
from collections.abc import Sequence

from sbcflow._results.result_types import FitCounts, QuantityRow, Run
from sbcflow._results.verdicts.remarks import has_many_unhealthy

# In posterior sds. Where so large a bias could be missed, only gross errors show.
_GROSS = 0.5


def limits_of_a_pass(rows: Sequence[QuantityRow], fits: FitCounts, run: Run) -> list[str]:
    limits, fitted = [], fits["statuses"].get("ok", 0)
    if "copied_simulator" in run:
        limits.append("the simulator was copied from the model")
    if has_many_unhealthy(fits):
        limits.append(f"{fits['unhealthy'] / fitted:.0%} of the fits were unhealthy")
    passed = [row for row in rows if row["verdict"] == "pass"]
    quantities = [row for row in passed if row["kind"] == "quantity"]
    best = min(quantities or passed, key=_missed)
    if _missed(best) >= _GROSS:
        size = f"N = {best['replications']:,}" if quantities else "so small a check"
        limits.append(f"{size} shows only gross errors")
    return limits


def _missed(row: QuantityRow) -> float:
    return row.get("missed_shift") or row["missed_bias"] or math.inf
