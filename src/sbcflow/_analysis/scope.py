"""What a verdict can say where the simulator was derived, or the truths come from a fit."""

from collections.abc import Sequence
from typing import Any

from sbcflow._analysis.agreement import is_agreement
from sbcflow._analysis.cause import DIVERGED, symptoms_of
from sbcflow._analysis.checks import subject_of
from sbcflow._analysis.warnings import FLAG_WARNINGS
from sbcflow._errors import listing
from sbcflow._inputs.references import variable_of

Row = dict[str, Any]

COMPUTATION_ONLY = "computation only"


def scoped(found: Row, rows: Sequence[Row], run: Row, fits: Row) -> Row:
    """`found` has the verdict and its reason, and any cause and explanation."""
    failed = [row for row in rows if is_agreement(row) and row["verdict"] == "fail"]
    worst = max(failed, key=lambda row: row["departure"])["variable"] if failed else None
    first = run.get("first_fit")
    if run.get("simulator") == "derived":
        verdict = {key: found[key] for key in ("verdict", "reason")} | {"scope": COMPUTATION_ONLY}
        found = _of_a_derived_simulator(
            found["verdict"], worst, bool(first), run.get("doubt"), fits
        )
        return verdict | found
    if doubtful := _only_unread_fail(rows, run.get("roles", {}).get("unread", ())):
        return {
            "verdict": "inconclusive",
            "reason": f"Only {listing(doubtful)} failed, which `observe` does not read. A value "
            "that is computed from the data, as a deviance is, fails even in a right fit. List "
            "the parameters under `quantities` (--quantities).",
        }
    if worst and first:
        doubt = " A wrong first fit would have the same effect"
        if first["flags"]:
            found = {key: value for key, value in found.items() if key != "cause"}
            doubt += ", and that fit drew warnings"
        return found | {"explanation": f"{found['explanation']}{doubt}."}
    return found


def _only_unread_fail(rows: Sequence[Row], unread: Sequence[str]) -> list[str]:
    """Those that fail, if nothing else does but the checks that sum over all quantities."""
    failed = (row for row in rows if row["verdict"] == "fail")
    names = (
        row["quantity"] if row["kind"] == "quantity" else subject_of(row["quantity"])
        for row in failed
    )
    variables = list(dict.fromkeys(variable_of(name) for name in names if name))
    return variables if set(variables) <= set(unread) else []


def _of_a_derived_simulator(
    verdict: str, disagreeing: str | None, posterior: bool, doubt: str | None, fits: Row
) -> Row:
    if disagreeing and not posterior:
        return {
            "verdict": "inconclusive",
            "reason": f"The derived simulator and the model disagree about {disagreeing}, as they "
            "may where priors give values so extreme that rounding matters. Use posterior SBC, or "
            "narrower priors." + f" Or else {doubt}." * bool(doubt),
        }
    if disagreeing and doubt:
        return {
            "explanation": "The truths do not follow the model's density, least of all those of "
            f"{disagreeing}. Either the first fit is wrong, or {doubt}."
        }
    if verdict != "fail":
        return {}
    text = "The simulator has the model's density, so this points to the sampler."
    if disagreeing:
        text = (
            "The first fit's draws do not follow the model's density, least of all those of "
            f"{disagreeing}. That points to the sampler."
        )
    return {
        "cause": "sampler",
        "explanation": text + DIVERGED * ("divergences" in symptoms_of(fits)),
    }


def first_fit_warnings(first: Row | None) -> list[str]:
    flags = first["flags"].items() if first else ()
    return [
        f"The first fit {FLAG_WARNINGS[flag]} in {count} of its {first['runs']} runs, so the "
        "truths may not follow the posterior."
        for flag, count in flags
        if first and flag in FLAG_WARNINGS
    ]


def without_sizes(rows: Sequence[Row]) -> None:
    """An error that is in both fits partly cancels, so the ranks would understate it."""
    for row in rows:
        row |= dict.fromkeys(row.keys() & {"size", "missed_bias", "missed_sd_error"})
