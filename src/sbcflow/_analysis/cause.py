"""Whose fault a failure is, as far as the agreement check can tell."""

import math
from collections import Counter
from collections.abc import Sequence
from typing import Any

from sbcflow._analysis.agreement import is_agreement, missed, row_name
from sbcflow._analysis.checks import DATA
from sbcflow._errors import listing
from sbcflow._inputs.references import variable_of

Row = dict[str, Any]

# Over its own rows alone, the p-value below which the check's pass clears no model.
_SUSPICIOUS = 0.01
# The share of its simulations that may go unused, and the largest shift that it may have missed.
_MOST_UNUSED, _LARGEST_MISS = 0.05, 1.0
# Of a variable whose elements share a row, those that must fail for the row to speak of them.
_WIDESPREAD = 0.25


def explain(rows: Sequence[Row], check: Row | None, fitted: int) -> Row:
    """The `explanation`, and the `cause` if there is one. `check` is as run.json has it."""
    own = [row for row in rows if is_agreement(row) and row["verdict"] != "untested"]
    if not check or not own:
        return {}
    if failed := [row for row in own if row["verdict"] == "fail"]:
        return {"cause": "model", "explanation": _disagreement(failed, check)}
    used = check["simulations"] - check.get("unusable", {}).get("count", 0)
    agree = f"The model and the simulator agree over {used:,} simulations"
    others = [row for row in rows if row["verdict"] == "fail"]
    if not others:
        unseen = "" if fitted else " This check cannot see data that the model ignores."
        return {
            "explanation": f"{agree}, but {missed(max(r['missed_shift'] for r in own))}.{unseen}"
        }
    worst = min(own, key=lambda row: row["p_value"])
    if worst["p_value"] * len(own) < _SUSPICIOUS or "ruled_out" in check:
        doubt = f"there are signs that they disagree, most about {worst['variable']}"
    elif used < (1 - _MOST_UNUSED) * check["simulations"]:
        doubt = "the agreement check could not use many of its simulations"
    elif _is_cleared(rows, own):
        return {
            "cause": "sampler",
            "explanation": f"{agree}, so this points to the sampler, unless the posterior has "
            "separate modes, whose weights that check cannot see.",
        }
    elif all(row["quantity"].startswith(DATA) for row in others):
        return {
            "explanation": f"{agree}. That check cannot see data that the model ignores, which "
            "would explain this."
        }
    else:
        doubt = (
            "the agreement check does not cover what fails. Compare how both programs compute "
            "it, and which data they use"
        )
    return {"explanation": f"Either the model or the sampler may be at fault: {doubt}."}


def warnings(check: Row | None) -> list[str]:
    if check and check.get("problem"):
        return [f"The agreement check was not run, since {check['problem']}."]
    found = []
    if check and check["untested"]:
        found.append(f"The agreement check leaves out unit vectors: {listing(check['untested'])}.")
    for kind, text in (
        ("unusable", "could not use"),
        ("ruled_out", "found the truth ruled out by the model in"),
    ):
        if check and (note := check.get(kind)):
            share = f"{note['count']:,} of {check['simulations']:,} simulations"
            found.append(
                f"The agreement check {text} {share}. The commonest cause: {note['commonest']}"
            )
    return found


def _disagreement(failed: list[Row], check: Row) -> str:
    first, *others = sorted(failed, key=lambda row: -row["departure"])
    variables = {line["variable"] for line in check["rows"].values()}
    ruled_out = {row["variable"] for row in failed if row["outside_support"]}
    if first["outside_support"] and len(ruled_out) > 1 and ruled_out == variables:
        return f"The model and the simulator disagree. {first['diagnosis']} Compare their bounds."
    name = check["rows"][first["quantity"]]["name"]
    rest = list(dict.fromkeys(r["variable"] for r in others if r["variable"] != first["variable"]))
    less = f", and less so about {listing(rest)}" if rest else ""
    compare = (
        "its bounds"
        if first["outside_support"]
        else "its prior, and the terms of the likelihood that it enters,"
    )
    return (
        f"The model and the simulator disagree about {name}{less}. {first['diagnosis']} "
        f"Compare {compare} in both."
    )


def _is_cleared(rows: Sequence[Row], own: Sequence[Row]) -> bool:
    """Whether a parameter fails that the check has seen well. Ignored data fail no parameter."""
    sharp = {row["quantity"] for row in own if row["missed_shift"] < _LARGEST_MISS}
    quantities = [row for row in rows if row["kind"] == "quantity"]
    failing = [row["quantity"] for row in quantities if row["verdict"] == "fail"]
    sizes = Counter(variable_of(row["quantity"]) for row in quantities)
    widespread = (
        v
        for v, n in Counter(map(variable_of, failing)).items()
        if n >= math.ceil(_WIDESPREAD * sizes[v])
    )
    return any(row_name(name) in sharp for name in (*failing, *widespread))
