"""What a verdict can say where the simulator was derived, or the truths come from a fit."""

from collections.abc import Sequence

from sbcflow._errors import listing
from sbcflow._inputs.references import variable_of
from sbcflow._results.result_types import Conclusion, FirstFitRun, FitCounts, QuantityRow, Run
from sbcflow._results.verdicts.agreement import is_agreement
from sbcflow._results.verdicts.cause import DIVERGED, symptoms_of
from sbcflow._results.verdicts.checks import subject_of
from sbcflow._results.verdicts.warnings import FLAG_WARNINGS

COMPUTATION_ONLY = "computation only"


def scoped(found: Conclusion, rows: Sequence[QuantityRow], run: Run, fits: FitCounts) -> Conclusion:
    failed = [row for row in rows if is_agreement(row) and row["verdict"] == "fail"]
    worst = max(failed, key=lambda row: row["departure"])["variable"] if failed else None
    first = run.get("first_fit")
    if run.get("simulator") == "derived":
        return _of_a_derived_simulator(found, worst, bool(first), run.get("doubt"), fits)
    if doubtful := _only_unread_fail(rows, run.get("roles", {}).get("unread", ())):
        return {
            "verdict": "inconclusive",
            "reason": f"Only {listing(doubtful)} failed, which `observe` does not read. A value "
            "that is computed from the data, as a deviance is, fails even in a right fit. List "
            "the parameters under `quantities` (--quantities).",
        }
    if worst and first:
        found, doubt = found.copy(), " A wrong first fit would have the same effect"
        if first["flags"]:
            found.pop("cause", None)
            doubt += ", and that fit drew warnings"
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
    found: Conclusion, disagreeing: str | None, posterior: bool, doubt: str | None, fits: FitCounts
) -> Conclusion:
    result = Conclusion(verdict=found["verdict"], reason=found["reason"], scope=COMPUTATION_ONLY)
    if disagreeing and not posterior:
        result["verdict"] = "inconclusive"
        result["reason"] = (
            f"The derived simulator and the model disagree about {disagreeing}, as they may where "
            "priors give values so extreme that rounding matters. Use posterior SBC, or narrower "
            "priors." + f" Or else {doubt}." * bool(doubt)
        )
    elif disagreeing and doubt:
        result["explanation"] = (
            "The truths do not follow the model's density, least of all those of "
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
        result["explanation"] = text + DIVERGED * ("divergences" in symptoms_of(fits))
    return result


def first_fit_warnings(first: FirstFitRun | None) -> list[str]:
    flags = first["flags"].items() if first else ()
    return [
        f"The first fit {FLAG_WARNINGS[flag]} in {count} of its {first['runs']} runs, so the "
        "truths may not follow the posterior."
        for flag, count in flags
        if first and flag in FLAG_WARNINGS
    ]


def drop_sizes(row: QuantityRow) -> None:
    if "size" in row:
        row["size"] = row["missed_bias"] = row["missed_sd_error"] = None
