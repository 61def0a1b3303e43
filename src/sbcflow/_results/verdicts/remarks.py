"""How much of an experiment its verdict rests on, in words. Needs no NumPy."""

from sbcflow._results.result_types import FitCounts, Summary
from sbcflow._results.verdicts.expectations import is_unfitted

_MOST_CLAUSES = 2
# The share of unhealthy fits that is worth saying beside the verdict.
_MANY = 0.05
# Up to this many fits, the checks of the sampler say more than the ranks do.
_FEW_FITS = 200
AGAINST_DIVERGENCES = (
    "To avoid divergences, take smaller steps (`--option adapt_delta=0.99`), or reparametrise the "
    "model."
)
_CUT_SHORT = {
    "interrupted": "This verdict is provisional, since the run was interrupted. It covers only the "
    "first data sets. Run the same command to fit the rest.",
    "budget": "The budget was enough for the first data sets only. To fit more, run the same "
    "command again, or give a larger budget. The finished fits are kept.",
}


def has_many_unhealthy(fits: FitCounts) -> bool:
    return fits.get("unhealthy", 0) > max(1, _MANY * fits["statuses"].get("ok", 0))


def data_sets(summary: Summary) -> str:
    if is_unfitted(summary):
        return f"{summary['simulations']:,}, not fitted"
    return f"{summary['fitted']:,} of {summary['replications']:,}"


def scoped_verdict(summary: Summary) -> str:
    scope = f" ({summary['scope']})" if "scope" in summary else ""
    return f"{summary['verdict']}{scope}{qualification(summary)}"


def qualification(summary: Summary) -> str:
    """What must be said in the same line as the verdict; it starts with its own punctuation."""
    clauses = [each["brief"] for each in summary.get("findings", ())][:1]
    clauses += summary.get("limits", ())
    mark = " (provisional)" if is_provisional(summary) else ""
    if not clauses:
        return mark
    start = ", but " if summary["verdict"] == "pass" else "; also, "
    return mark + start + " and ".join(clauses[:_MOST_CLAUSES])


def is_provisional(summary: Summary) -> bool:
    return summary.get("cut_short") == "interrupted"


def remarks(summary: Summary) -> list[str]:
    """What to say before the quantities."""
    found = [_CUT_SHORT.get(summary.get("cut_short", ""))]
    found += [*(each["text"] for each in summary.get("findings", ())), summary.get("explanation")]
    if "scope" in summary:
        found.append(
            "This tests only the computation, and not your model. sbcflow derived the simulator "
            "from the model, so any mistake in the model is in both, and goes unseen. To test the "
            "model too, write a simulator of what you meant, and pass it as `--simulator`."
        )
    found.append(_ruled_out(summary))
    if has_many_unhealthy(summary["fits"]):
        found.append(_unhealthy(summary))
    if is_posterior := summary.get("truths") == "posterior":
        found.append(
            "This is posterior SBC: the true values came from a fit to your real data, so the "
            "verdict is about data like yours. It does not test the prior, or show how large an "
            "error is."
        )
    if is_unfitted(summary):
        stopped = (
            "The run stopped early, before any fit, so no" if "stopped_at" in summary else "No"
        )
        found.append(f"{stopped} sampler was tested.")
    elif "stopped_at" in summary:
        why = (
            "the failure was already clear"
            if summary["verdict"] == "fail"
            else "a test had clearly failed"
        )
        text = f"The run stopped early, at N = {summary['stopped_at']:,}, since {why}."
        if not is_posterior:
            text += " Sizes of errors are rough at that N, and may be overstated."
        found.append(text)
    found += summary.get("notes", ())
    return [text for text in found if text]


def _unhealthy(summary: Summary) -> str:
    fits = summary["fits"]
    text = (
        f"{fits['unhealthy']:,} of {summary['fitted']:,} fits were unhealthy, and the warnings say "
        "in what way."
    )
    if summary["verdict"] != "pass":
        return text
    text += " No error showed on average, but a single fit like those may still be wrong."
    if fits["flags"].get("divergences", 0) > 1:
        text += f" {AGAINST_DIVERGENCES}"
    return text


def _ruled_out(summary: Summary) -> str:
    """What the checks of the sampler add to a pass on few fits."""
    if summary["verdict"] != "pass" or summary["fitted"] > _FEW_FITS:
        return ""
    texts = (check["diagnosis"] for check in summary.get("sampler_checks", ()))
    return " ".join(text for text in texts if text not in summary["warnings"])
