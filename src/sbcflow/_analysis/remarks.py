"""How much of an experiment its verdict rests on, in words. Needs no NumPy."""

from sbcflow._analysis.expectations import Summary, is_unfitted


def data_sets(summary: Summary) -> str:
    if is_unfitted(summary):
        return f"{summary['simulations']:,}, not fitted"
    return f"{summary['fitted']:,} of {summary['replications']:,}"


def remarks(summary: Summary) -> list[str]:
    """What to say before the quantities."""
    found = [summary.get("explanation")]
    if is_unfitted(summary):
        stopped = "It stopped early, before any fit, so no" if "stopped_at" in summary else "No"
        found.append(f"{stopped} sampler was tested.")
    elif "stopped_at" in summary:
        found.append(
            f"It stopped early, at N = {summary['stopped_at']:,}, since the failure was sure. "
            "Sizes of errors are rough at that N, and may be overstated."
        )
    return [text for text in found if text]
