"""What a verdict cannot say of a run that ended early, or that left out reruns."""

from collections.abc import Sequence

from sbcflow._results.result_types import Conclusion, FitCounts, QuantityRow, Run, SamplerCheck

# What autocorrelated draws do to the ranks of a quantity, and of a check.
_OF_AUTOCORRELATION = ("end_spikes", "too_narrow", "other")
_MANY = 0.05


def with_what_was_cut(
    found: Conclusion,
    rows: Sequence[QuantityRow],
    run: Run,
    fits: FitCounts,
    checks: Sequence[SamplerCheck],
) -> Conclusion:
    lacks_fits = "cut_short" in run and run["settings"]["fit"] and not fits["statuses"]
    if found["verdict"] == "pass" and lacks_fits:
        return found | {"verdict": "inconclusive", "reason": "The run ended before its first fit."}
    skipped = fits["flags"].get("rerun_skipped", 0)
    if found["verdict"] != "fail" or skipped <= _MANY * fits["statuses"].get("ok", 0):
        return found
    failed = [row for row in rows if row["verdict"] == "fail"]
    # Short chains also put a twin apart by chance, but the step check allows for them.
    is_sure = any(each["check"] == "step" and each["verdict"] == "fail" for each in checks)
    is_sure |= any("variable" in row or row["shape"] not in _OF_AUTOCORRELATION for row in failed)
    if is_sure:
        return found
    return Conclusion(
        verdict="inconclusive",
        reason=f"The failure may come from autocorrelation alone, since {skipped:,} fits had too "
        "few effective draws and the budget left no time to run them longer. Give a larger budget.",
    )
