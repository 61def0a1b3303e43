"""What a verdict can say where the simulator was derived, or the truths come from a fit."""

from collections.abc import Sequence

from sbcflow._errors import listing
from sbcflow._inputs.references import variable_of
from sbcflow._results.result_types import Conclusion, FirstFitRun, FitCounts, QuantityRow, Run
from sbcflow._results.verdicts.cause import DIVERGED, symptoms_of
from sbcflow._results.verdicts.checks import subject_of
from sbcflow._results.verdicts.disagreement import failed_rows, under_the_prior
from sbcflow._results.verdicts.warnings import FLAG_WARNINGS

COMPUTATION_ONLY = "computation only"


def scoped(found: Conclusion, rows: Sequence[QuantityRow], run: Run, fits: FitCounts) -> Conclusion:
    first, is_derived = run.get("first_fit"), run.get("simulator") == "derived"
    of_the_prior = run.get("agreement") if is_derived and not first else run.get("prior_agreement")
    if of_the_prior and (failed := failed_rows(rows, of_the_prior)):
        concluded = under_the_prior(failed, of_the_prior, run)
        if concluded["verdict"] == "inconclusive":
            concluded["scope"] = COMPUTATION_ONLY
        return concluded
    worst = next((row["variable"] for row in failed_rows(rows, run.get("agreement"))), None)
    if worst and first and first.get("given") and is_derived:
        return {
            "verdict": "inconclusive",
            "reason": "The true values from `first_fit` do not follow this model's posterior, "
            f"least of all those of {worst}. Either that fit is wrong, or it is of another model "
            "or of other data. Leave it out to see which.",
            "scope": COMPUTATION_ONLY,
        }
    if is_derived:
        return _of_a_derived_simulator(found, worst, run.get("doubt"), fits)
    if doubtful := _only_unread_fail(rows, run.get("roles", {}).get("unread", ())):
        return {
            "verdict": "inconclusive",
            "reason": f"Only {listing(doubtful)} failed, which `observe` does not read. A value "
            "that is computed from the data, as a deviance is, fails even in a right fit. List "
            "the parameters under `quantities` (--quantities).",
        }
    if worst and first:
        found, doubt = found.copy(), " A wrong first fit would have the same effect"
        if first["flags"] or first.get("given"):
            found.pop("cause", None)
            doubt += ", and that fit drew warnings" if first["flags"] else ": try without your own"
        found["explanation"] += f"{doubt}."
    return found


def _only_unread_fail(rows: Sequence[QuantityRow], unread: Sequence[str]) -> list[str]:
    """Those that fail, if nothing else does but the checks that sum over all quantities."""
    failed = (row for row in rows if row["verdict"] == "fail")
    names = (
        row["quantity"] if row["kind"] == "quantity" else subject_of(row["quantity"])
        for row in failed
    )
    variables = list(dict.fromkeys(variable_of(name) for name in names if name))
    return variables if set(variables) <= set(unread) else []


def _of_a_derived_simulator(
    found: Conclusion, disagreeing: str | None, doubt: str | None, fits: FitCounts
) -> Conclusion:
    """Only the truths from a first fit can be `disagreeing` here."""
    result = Conclusion(verdict=found["verdict"], reason=found["reason"], scope=COMPUTATION_ONLY)
    if not fits["statuses"] and not disagreeing:
        return found | result
    if disagreeing and doubt:
        result["explanation"] = (
            "The true values do not follow the model's density, least of all those of "
            f"{disagreeing}. Either the first fit is wrong, or {doubt}."
        )
    elif found["verdict"] == "fail":
        text = "The simulator has the model's density, so this points to the sampler."
        if disagreeing:
            text = (
                "The first fit's draws do not follow the model's density, least of all those of "
                f"{disagreeing}. That points to the sampler."
            )
        result["cause"] = "sampler"
        if "divergences" in symptoms_of(fits):
            text += DIVERGED
        result["explanation"] = text
    return result


def copy_warnings(run: Run) -> list[str]:
    if "copied_simulator" not in run:
        return []
    return [
        f"{run['copied_simulator']} starts with the comment that `sbcflow derive` writes. A "
        "mistake that was copied from the model is in both programs, and goes unseen. Once you "
        "have checked each line against what you meant, delete that comment."
    ]


def first_fit_warnings(first: FirstFitRun | None, has_given: bool) -> list[str]:
    flags = first["flags"].items() if first else ()
    added = []
    if first and has_given and first.get("given", 0) < first["truths"]:
        added.append(
            f"`first_fit` had enough effective draws for {first.get('given', 0):,} true values, "
            "so the real data were fitted again for the others."
        )
    return added + [
        f"The first fit, to the real data, {FLAG_WARNINGS[flag]} in {count} of its "
        f"{first['runs']} runs, so the true values may not follow the posterior."
        for flag, count in flags
        if first and flag in FLAG_WARNINGS
    ]


def drop_sizes(row: QuantityRow) -> None:
    if "size" in row:
        row["size"] = row["missed_bias"] = row["missed_sd_error"] = None
