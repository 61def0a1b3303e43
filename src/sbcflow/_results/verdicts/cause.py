"""Whose fault a failure is, as far as the agreement check can tell."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from sbcflow._errors import listing
from sbcflow._inputs.references import variable_of
from sbcflow._results.result_types import (
    AgreementRun,
    Explanation,
    FitCounts,
    QuantityRow,
)
from sbcflow._results.verdicts.agreement import missed, row_name
from sbcflow._results.verdicts.checks import DATA
from sbcflow._results.verdicts.disagreement import rounding
from sbcflow._results.verdicts.remarks import AGAINST_DIVERGENCES
from sbcflow._stats.conditional import departure

DIVERGED = f" Many fits diverged. {AGAINST_DIVERGENCES}"

# Over its own rows alone, the p-value below which the check's pass clears no model.
_SUSPICIOUS = 0.01
# The share of its simulations that may go unused, and the largest shift that it may have missed.
_MOST_UNUSED, _LARGEST_MISS = 0.05, 1.0
# Of a variable whose elements share a row, those that must fail for the row to speak of them.
_WIDESPREAD = 0.25
# Flags that speak against the sampler, if over this share of the fits has one.
_SYMPTOMS = ("divergences", "high_rhat", "thinning_cap", "rerun_skipped", "constant", "low_ebfmi")
_OFTEN = 0.1


def explain(
    rows: Sequence[QuantityRow], check: AgreementRun | None, fits: FitCounts, markov: bool
) -> Explanation:
    """The `explanation`, and the `cause` if there is one. `check` is as run.json has it."""
    own = [row for row in _rows_of(rows, check) if row["verdict"] != "untested"]
    if not check or not own:
        return {}
    if failed := [row for row in own if row["verdict"] == "fail"]:
        return {"cause": "model", "explanation": _disagreement(failed, check)}
    used = check["simulations"] - (check["unusable"]["count"] if "unusable" in check else 0)
    agree = f"The model and the simulator agree over {used:,} simulations"
    failing, gap = [row for row in rows if row["verdict"] == "fail"], _gap(rows, check, used)
    fitted, shift = fits["statuses"].get("ok", 0), max(row["missed_shift"] for row in own)
    if not failing:
        unseen = "" if fitted else " This check cannot see data that the model ignores."
        found = (
            f"No disagreement was found for certain, but {gap}"
            if gap
            else f"{agree}, but {missed(shift)}"
        )
        return {"explanation": f"{found}.{unseen}"}
    worst = min(own, key=lambda row: row["p_value"])
    if worst["p_value"] * len(own) < _SUSPICIOUS:
        gap = f"there are signs that model and simulator disagree, most about {worst['variable']}"
    symptoms = symptoms_of(fits)
    covered = _covered(rows, own)
    # A chain with no symptom is blamed only for an error that the check could not have missed.
    unexplained = symptoms or not markov or any(_is_beyond(row, check, shift) for row in covered)
    if not gap and covered and unexplained:
        text = (
            f"{agree}, so this points to the sampler. Only if the posterior has separate modes "
            "could the model still be at fault, by weighting them wrongly."
        )
        if "divergences" in symptoms:
            text += DIVERGED
        return {"cause": "sampler", "explanation": text}
    if not gap and all(map(_fails_on_the_data_alone, failing)):
        ignored = "That check cannot see data that the model ignores, which would explain this."
        return {"explanation": f"{agree}. {ignored}"}
    why = gap or _blind_spot(failing, own)
    return {"explanation": f"Either the model or the sampler may be at fault: {why}."}


def symptoms_of(fits: FitCounts) -> list[str]:
    often = _OFTEN * fits["statuses"].get("ok", 0)
    return [flag for flag in _SYMPTOMS if fits["flags"].get(flag, 0) > often]


def warnings(rows: Sequence[QuantityRow], check: AgreementRun | None) -> list[str]:
    if not check:
        return []
    if check.get("problem"):
        remedy = check.get("remedy", "")
        return [f"The agreement check was not run, since {check['problem']}. {remedy}".strip()]
    found = []
    if check["untested"]:
        found.append(f"The agreement check leaves out unit vectors: {listing(check['untested'])}.")
    if bent := _bent(rows, check):
        found.append(
            f"The agreement check leaves out {listing(bent)}, whose true values are too often "
            "rounded onto a bound. Simulate them in double precision, or with a milder prior."
        )
    for note, text in (
        (check.get("unusable"), "could not use"),
        (check.get("ruled_out"), "found the true values ruled out by the model in"),
    ):
        if note:
            share = f"{note['count']:,} of {check['simulations']:,} simulations"
            found.append(
                f"The agreement check {text} {share}. The commonest cause: {note['commonest']}"
            )
    return found


def prior_warnings(rows: Sequence[QuantityRow], check: AgreementRun | None) -> list[str]:
    """Of the further check that posterior SBC runs on draws from the prior."""
    start = "The model's own draws from its prior were not compared with its density"
    if check and check.get("problem"):
        return [f"{start}, since {check['problem']}."]
    untested = (row["quantity"] for row in _rows_of(rows, check) if row["verdict"] == "untested")
    if check and (names := dict.fromkeys(check["rows"][name]["variable"] for name in untested)):
        return [
            f"The model's own draws from its prior do not match its density for {listing(names)}, "
            f"but rounding may explain that, so it does not count. {rounding(check)}"
        ]
    return []


def _rows_of(rows: Sequence[QuantityRow], check: AgreementRun | None) -> list[QuantityRow]:
    return [row for row in rows if check and row["quantity"] in check.get("rows", ())]


def _fails_on_the_data_alone(row: QuantityRow) -> bool:
    """As a fit does that ignores some data."""
    return row["quantity"].startswith(DATA) or row.get("histogram_shape") == "uniform"


def _disagreement(failed: list[QuantityRow], check: AgreementRun) -> str:
    first, *others = sorted(failed, key=lambda row: -row["departure"])
    variables = {line["variable"] for line in check["rows"].values()}
    ruled_out = {row["variable"] for row in failed if row["outside_support"]}
    if first["outside_support"] and len(ruled_out) > 1 and ruled_out == variables:
        return f"The model and the simulator disagree. {first['diagnosis']} Compare their bounds."
    name = check["rows"][first["quantity"]]["name"]
    rest = list(dict.fromkeys(r["variable"] for r in others if r["variable"] != first["variable"]))
    less = f", and less so about {listing(rest)}" if rest else ""
    variable = first["variable"]
    if first["outside_support"]:
        advice = f"Compare the bounds of {variable} in both programs."
    elif len(rest) >= 2:
        advice = (
            f"Compare every line that uses {variable} in both programs, starting with those that "
            "use these parameters together."
        )
    else:
        advice = (
            f"Compare how both programs treat {variable}: its prior, any Jacobian term, and the "
            "parts of the likelihood that use it."
        )
    return f"The model and the simulator disagree about {name}{less}. {first['diagnosis']} {advice}"


def _bent(rows: Sequence[QuantityRow], check: AgreementRun) -> list[str]:
    untested = (row for row in _rows_of(rows, check) if row["verdict"] == "untested")
    plain = (row["quantity"] for row in untested if ", " not in row["quantity"])
    return list(dict.fromkeys(check["rows"][name]["variable"] for name in plain))


def _gap(rows: Sequence[QuantityRow], check: AgreementRun, used: int) -> str:
    """Why a pass of the check does not clear the model, if it does not."""
    if "ruled_out" in check:
        return "the model rules out some of the true values"
    if used < (1 - _MOST_UNUSED) * check["simulations"]:
        return "the agreement check could not use many of its simulations"
    bent = _bent(rows, check)
    return f"the agreement check could not test {listing(bent)}" if bent else ""


def _blind_spot(failing: Sequence[QuantityRow], own: Sequence[QuantityRow]) -> str:
    variables = {row["variable"] for row in own}
    if any(variable_of(row["quantity"]) in variables for row in failing):
        return (
            "the agreement check could have missed an error of this size. "
            "It sees more with `--no-fit` and a larger N"
        )
    return (
        "the agreement check does not cover what fails. Compare how both programs compute it, "
        "and which data they use"
    )


def _is_beyond(row: QuantityRow, check: AgreementRun, shift: float) -> bool:
    """Whether a parameter's failure cannot come from a `shift` that the check has missed."""
    is_larger = check["thorough"] and departure(np.asarray(row["counts"])) > shift
    # The shape of autocorrelated draws.
    return bool(is_larger or row["shape"] == "end_spikes")


def _covered(rows: Sequence[QuantityRow], own: Sequence[QuantityRow]) -> list[QuantityRow]:
    """The failing parameters that the check has seen well. Ignored data bend no histogram."""
    sharp = {row["quantity"] for row in own if row["missed_shift"] < _LARGEST_MISS}
    quantities = [row for row in rows if row["kind"] == "quantity"]
    failing = [row for row in quantities if row["verdict"] == "fail"]
    failing = [row for row in failing if not _fails_on_the_data_alone(row)]
    sizes, failures = (
        Counter(variable_of(r["quantity"]) for r in each) for each in (quantities, failing)
    )
    whole = {v for v, n in failures.items() if n >= _WIDESPREAD * sizes[v] and row_name(v) in sharp}
    return [
        row
        for row in failing
        if row_name(row["quantity"]) in sharp or variable_of(row["quantity"]) in whole
    ]
