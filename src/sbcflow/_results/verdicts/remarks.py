"""How much of an experiment its verdict rests on, in words. Needs no NumPy."""

from sbcflow._results.result_types import Summary
from sbcflow._results.verdicts.expectations import is_unfitted


def data_sets(summary: Summary) -> str:
    if is_unfitted(summary):
        return f"{summary['simulations']:,}, not fitted"
    return f"{summary['fitted']:,} of {summary['replications']:,}"


def scoped_verdict(summary: Summary) -> str:
    return (
        f"{summary['verdict']} ({summary['scope']})"
        if "scope" in summary
        else str(summary["verdict"])
    )


def remarks(summary: Summary) -> list[str]:
    """What to say before the quantities."""
    found = [summary.get("explanation")]
    if scope := summary.get("scope"):
        found.append(
            f"This covers the {scope}: a derived simulator shares any mistake in the model. To "
            "check the model too, write your own; for Stan, `sbcflow derive` prints one to "
            "start from."
        )
    if is_posterior := summary.get("truths") == "posterior":
        found.append(
            "This is posterior SBC, with truths from a fit to the real data. It covers data like "
            "those, and says nothing of the prior or of how large an error is."
        )
    if is_unfitted(summary):
        stopped = "It stopped early, before any fit, so no" if "stopped_at" in summary else "No"
        found.append(f"{stopped} sampler was tested.")
    elif "stopped_at" in summary:
        why = "the failure was sure" if summary["verdict"] == "fail" else "some ranks surely failed"
        found.append(
            f"It stopped early, at N = {summary['stopped_at']:,}, since {why}."
            + " Sizes of errors are rough at that N, and may be overstated." * (not is_posterior)
        )
    return [text for text in found if text]
