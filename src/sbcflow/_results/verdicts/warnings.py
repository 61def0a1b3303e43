"""What a reader should know besides the verdict."""

from collections.abc import Callable

from sbcflow._errors import listing
from sbcflow._results.result_types import FitCounts, QuantityRow
from sbcflow._stages import FEWEST_TRAINING

_LEAST_CONTRACTION = 0.03
# Even independent draws give a high R-hat now and then.
_CHANCE_HIGH_RHAT = 0.01
FLAG_WARNINGS = {
    "divergences": "had divergent transitions",
    "treedepth": "reached the largest tree depth",
    "low_ebfmi": "had an E-BFMI below 0.3",
    "high_rhat": "had an R-hat above 1.1",
    "thinning_cap": "still had too few effective draws at the length that `max_thin` allows",
    "rerun_skipped": "had too few effective draws, and the budget left no time for longer runs",
    "short_chains": "had fewer effective draws than were ranked",
    "iteration_limit": "stopped at the iteration limit",
    "constant": "returned one value in every draw",
    "one_outcome": "had no positive or no negative case, which makes them crude",
    "mode_not_found": "did not find the hyperparameters' mode",
    "nan": "had NaN in some quantities",
    "generated_quantities": "had an error in generated quantities",
}
TOO_FEW_TO_LEARN = (
    f"The data check needs at least {2 * FEWEST_TRAINING} simulations. Without it, a fit that "
    "ignores its data can pass."
)
_WITH_CAUSE = ("generated_quantities",)


def fit_warnings(fits: FitCounts, verdict: str) -> list[str]:
    total = sum(fits["statuses"].values())
    lost = total - fits["statuses"].get("ok", 0)
    unfitted = f"{lost:,} of {total:,} fits failed; the verdict says nothing of those data sets."
    warnings = [unfitted] if lost else []
    for flag, count in fits["flags"].items():
        by_chance = flag == "high_rhat" and count <= max(1, _CHANCE_HIGH_RHAT * total)
        # A right posterior of a discrete quantity may well have all its mass on one value.
        if not by_chance and (flag != "constant" or verdict == "fail"):
            finding = FLAG_WARNINGS.get(flag, f"were flagged {flag}")
            cause = _cause(fits) if flag in _WITH_CAUSE else ""
            share = f"{count:,} of {total - lost:,} fits"
            warnings.append(f"{share} {finding}. Such fits are still ranked.{cause}")
    return warnings


def _cause(fits: FitCounts) -> str:
    note = fits["commonest_note"]
    return (
        f" The commonest: {note}"
        if note
        else " The error did not occur a second time. A run on CmdStan would show its message."
    )


def quantity_warnings(rows: list[QuantityRow], posterior: bool) -> list[str]:
    rows = [row for row in rows if row["kind"] == "quantity"]
    start, data = ("first fit's", "new data") if posterior else ("prior", "data")
    findings: dict[str, Callable[[QuantityRow], object]] = {
        "Constant, so not tested: {}.": lambda r: r["verdict"] == "untested" and r["replications"],
        "Some replications have no rank for {}, since the true value or a draw was NaN.": (
            lambda r: r["unranked"]
        ),
        f"The posterior is no narrower than the {start} for {{}}: either the {data} say little "
        "about it, or the fit ignores them.": lambda r: (
            r.get("contraction", 1) < _LEAST_CONTRACTION
        ),
    }
    return [
        text.format(listing(names))
        for text, applies in findings.items()
        if (names := [row["quantity"] for row in rows if applies(row)])
    ]
