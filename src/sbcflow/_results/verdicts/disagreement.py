"""What it means when a model disagrees with the simulator that was derived from it."""

from collections.abc import Mapping, Sequence

from sbcflow._errors import listing
from sbcflow._protocol import Distribution
from sbcflow._results.result_types import AgreementRun, Conclusion, QuantityRow, Run
from sbcflow._results.verdicts.agreement import rounding_may_explain
from sbcflow._stats.diagnosis import rounded

# How the draws differ from the density, by the shape of a row's ranks.
_WIDTHS = {"too_wide": "narrower than", "too_narrow": "wider than", "end_spikes": "wider than"}
_SHIFTS = {
    "upwards": {"biased_high": "lower than", "biased_low": "higher than"},
    "outwards": {"biased_high": "narrower than", "biased_low": "wider than"},
    "along": {},
}


def failed_rows(rows: Sequence[QuantityRow], check: AgreementRun | None) -> list[QuantityRow]:
    """Those of that check, the furthest from uniform first."""
    own = check.get("rows", {}) if check else {}
    failed = (row for row in rows if row["quantity"] in own and row["verdict"] == "fail")
    return sorted(failed, key=lambda row: -row["departure"])


def under_the_prior(failed: Sequence[QuantityRow], check: AgreementRun, run: Run) -> Conclusion:
    start = "The derived simulator and the model disagree about"
    worst = failed[0]
    failed = [row for row in failed if not rounding_may_explain(row["quantity"], check)]
    if not failed:
        reason = (
            f"{start} {worst['variable']}. {rounding(check)} Use narrower priors, or posterior SBC."
        )
        return {"verdict": "inconclusive", "reason": reason}
    if "distributions" not in run and "doubt" in run:
        reason = (
            f"{start} {failed[0]['variable']}. Most likely {run['doubt']}, or that density lacks a "
            "factor which depends on the parameters. Compare the two functions."
        )
        return {"verdict": "inconclusive", "reason": reason}
    if "distributions" not in run:
        reason = (
            f"{start} {failed[0]['variable']}, though both come from the same statements and no "
            "extreme value explains it. "
            "If the model has a solver, tighten its tolerance. If not, try another seed."
        )
        return {"verdict": "inconclusive", "reason": reason}
    worst, tested = failed[0], {line["variable"] for line in check["rows"].values()}
    line, shape = check["rows"][worst["quantity"]], worst["histogram_shape"]
    how = _WIDTHS.get(shape) or _SHIFTS[line["ranks"]].get(shape, "not what")
    finding = f"The draws of {line['variable']} are {how} the model's density says."
    if worst["outside_support"]:
        finding = f"The model's density rules out some of its own draws of {line['variable']}."
    failing = list(dict.fromkeys(row["variable"] for row in failed))
    suspects = _suspects(failing, tested, run["distributions"])
    return {
        "verdict": "fail",
        "reason": "",
        "cause": "model",
        "explanation": f"{finding} {suspects}",
    }


def rounding(check: AgreementRun) -> str:
    """A sentence on the simulations that may be to blame."""
    note = check.get("extreme") or check["unusable"]
    share = f"{rounded(100 * note['count'] / check['simulations'])}% of the simulations"
    if "extreme" in check:
        return (
            f"In {share} the priors give values so extreme that rounding matters, such as "
            f"{note['commonest']}."
        )
    return f"{share} could not be used, most of them since {note['commonest'].rstrip('.')}."


def _suspects(failing: list[str], tested: set[str], known: Mapping[str, Distribution]) -> str:
    """A fault shows in its own variable, and in those that the variable depends on."""
    unusual = [name for name in known if not known[name]["is_common"]]
    names = [name for name in failing if name in unusual]
    names += [name for name in unusual if name not in tested]
    names = names or unusual
    if not names:
        return (
            f"This points to the distribution of {listing(failing, 3)}, or of a variable that "
            "depends on it."
        )
    described = ", or else to ".join(_described(name, known[name]) for name in names[:3])
    if known[names[0]]["own_transform"]:
        return f"This points to {described}. Check that its log Jacobian is that of its map."
    return (
        f"This points to {described}. Its random generator and its density are separate code, so "
        "one of them may be wrong. Compare them, or write that distribution another way."
    )


def _described(variable: str, distribution: Distribution) -> str:
    if transform := distribution["own_transform"]:
        return f"your own transform of {variable}, {transform}"
    return f"the distribution of {variable}, {distribution['name']}"
