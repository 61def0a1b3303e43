"""An experiment's one verdict, from those of its quantities and from what is missing."""

import math
from collections.abc import Sequence

from sbcflow._errors import listing
from sbcflow._results.result_types import (
    AgreementRun,
    Failure,
    QuantityRow,
    Verdict,
)

FEWEST_RANKS = 10


def conclude(
    rows: Sequence[QuantityRow],
    fitted: int,
    total: int,
    failures: Sequence[Failure],
    max_unfitted: float,
) -> tuple[Verdict, str]:
    """The verdict and, if it is inconclusive, the reason."""
    outcomes = {row["verdict"] for row in rows}
    if "fail" in outcomes:
        return "fail", ""
    if reason := _unfitted(fitted, total, failures, max_unfitted):
        return "inconclusive", reason
    if "pass" not in outcomes:
        return "untested", ""
    quantities = [row for row in rows if row["kind"] == "quantity"]
    passed = [row for row in quantities if row["verdict"] == "pass"]
    unfitted = sum(failure["count"] for failure in failures)
    reason = _unranked(quantities, unfitted, total, max_unfitted) or _too_few(passed)
    return "inconclusive" if reason else "pass", reason


def conclude_without_fits(
    rows: Sequence[QuantityRow], check: AgreementRun, max_unfitted: float
) -> tuple[Verdict, str]:
    """From the agreement check alone, as run.json describes it."""
    if any(row["verdict"] == "fail" for row in rows):
        return "fail", ""
    unusable, total = check.get("unusable"), check["simulations"]
    if unusable and unusable["count"] / total > max_unfitted:
        return "inconclusive", (
            f"{' '.join(unusable['commonest'].split()).rstrip('.')}. In all, {unusable['count']:,} "
            f"of {total:,} simulations could not be used, more than `max_unfitted` allows."
        )
    if not any(math.isfinite(row.get("missed_shift", math.inf)) for row in rows):
        return "inconclusive", "The log density says too little to rule out even a large error."
    return "pass", ""


def _unfitted(fitted: int, total: int, failures: Sequence[Failure], most: float) -> str:
    if (total - fitted) / total <= most:
        return ""
    count = f"{total - fitted:,} of {total:,} data sets"
    limit = f"more than the {100 * most:g}% that `max_unfitted` allows"
    if not failures:
        return f"{count} have no ranks, which is {limit}."
    cause = " ".join(failures[0]["message"].split()).rstrip(".")
    return (
        f"{cause}. That stopped {failures[0]['count']:,} fits. In all, {count} were not fitted, "
        f"which is {limit}."
    )


def _unranked(rows: Sequence[QuantityRow], unfitted: int, total: int, most: float) -> str:
    lost = [row for row in rows if (row["unranked"] + unfitted) / total > most]
    if not lost:
        return ""
    return (
        f"NaN left up to {max(row['unranked'] for row in lost):,} of {total:,} data sets unranked "
        f"for {listing(row['quantity'] for row in lost)}, which is more than the {100 * most:g}% "
        "that `max_unfitted` allows. Fix that, or rank other `quantities`."
    )


def _too_few(passed: Sequence[QuantityRow]) -> str:
    if not passed:
        return "No quantity could be tested, only the checks."
    best = max(passed, key=lambda row: row["replications"])
    missed = best["missed_bias"]
    if best["replications"] >= FEWEST_RANKS and missed is not None and math.isfinite(missed):
        return ""
    return (
        f"{best['replications']:,} ranks among {best['max_rank']:,} draws are too few to rule out "
        "even a large error. Use more replications, such as a hundred."
    )
