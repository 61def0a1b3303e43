"""The plain sentences with which the report and a notebook open."""

import shlex
from dataclasses import dataclass
from pathlib import Path

from sbcflow._cache import layout
from sbcflow._results.result_types import QuantityRow, Run, Summary
from sbcflow._results.verdicts.expectations import is_unfitted
from sbcflow._results.verdicts.remarks import (
    is_provisional,
    qualification,
    remarks,
)
from sbcflow._results.verdicts.titles import sentences, title_of, urgency

_OUTCOMES = {
    "fail": "not calibrated",
    "pass": "no error found",
    "inconclusive": "inconclusive",
    "untested": "nothing could be tested",
    "model": "the model and the simulator disagree",
    "sampler": "not calibrated, which points to the sampler",
}


@dataclass(frozen=True)
class Story:
    headline: str
    checked: str
    verdict: str
    # What is wrong, or what a pass leaves open.
    finding: str
    next_step: str
    # The reasons for the verdict, and what limits it.
    notes: list[str]
    # The command that fits one replication again, less its number; empty if none can.
    replay: str


def story_of(summary: Summary, run: Run, folder: Path) -> Story:
    verdict, finding = _verdict(summary)
    explanation = summary.get("explanation", "")
    is_passed = any(layout.PASSED in name for name in run["inputs"])
    typed = shlex.quote(f"{folder.resolve().parent.name}/{folder.name}")
    return Story(
        _headline(summary),
        _checked(summary, run),
        verdict,
        finding or explanation,
        _next_step(summary, run),
        [text for text in remarks(summary) if finding or text != explanation],
        f"sbcflow replay {typed}" if "roles" in run and not is_passed else "",
    )


def _headline(summary: Summary) -> str:
    outcome = _OUTCOMES[summary.get("cause", summary["verdict"])]
    if is_unfitted(summary) and summary["verdict"] == "pass":
        outcome = "no disagreement found, and no sampler tested"
    scope = f" ({summary['scope']})" if "scope" in summary else ""
    return f"{outcome}{scope}{qualification(summary)}"


def _checked(summary: Summary, run: Run) -> str:
    if "roles" not in run and not is_unfitted(summary):
        source = "".join(f", in {name}" for name in run["inputs"])
        return f"sbcflow judged {summary['fitted']:,} fits from {summary['engine']}{source}."
    model, simulator = _model(run), _file(run, "simulator") or _file(run, "observe")
    if simulator == "derived":
        simulator = "a simulator that it derived from the model"
    truths = "a fit to the real data" if summary.get("truths") == "posterior" else "the prior"
    count = summary.get("simulations") if is_unfitted(summary) else _tried(summary)
    inputs = f", with the inputs in {data}" if (data := _file(run, "data")) else ""
    simulated = (
        f"sbcflow drew {count:,} set{'s' * (count != 1)} of true values from {truths}, and "
        f"simulated data for each with {simulator}{inputs}."
    )
    if is_unfitted(summary):
        return f"{simulated} It then compared those with the log density of {model}."
    text = (
        f"{simulated} It fitted {model} to each data set ({summary['engine']}), and compared the "
        "draws with the true values."
    )
    if lost := _tried(summary) - summary["fitted"]:
        text += f" Of those fits, {lost:,} failed."
    return text


def _tried(summary: Summary) -> int:
    return sum(summary["fits"]["statuses"].values())


def _model(run: Run) -> str:
    algorithm = _file(run, "algorithm")
    return algorithm if ":" in algorithm else _file(run, "model") or algorithm


def _file(run: Run, key: str) -> str:
    """Without its folder. An object that was passed from Python has only a name."""
    stated = run["settings"].get(key, [])
    paths = [
        each for each in (stated if isinstance(stated, list) else [stated]) if type(each) is str
    ]
    return " and ".join(Path(path).name.removeprefix("passed.py:") for path in paths)


def _worst(summary: Summary) -> QuantityRow:
    return min(summary["quantities"], key=urgency)


def _verdict(summary: Summary) -> tuple[str, str]:
    """With its finding, unless that is for the explanation to give."""
    if summary["verdict"] == "inconclusive":
        return "The check is inconclusive.", summary["reason"]
    if summary["verdict"] == "untested":
        return "Nothing could be tested.", "Every quantity was constant or NaN."
    if summary["verdict"] == "pass":
        passed = (row for row in summary["quantities"] if row["verdict"] == "pass")
        own = [row for row in passed if row["kind"] == "quantity"]
        weakest = min(own, key=lambda row: row["replications"])["diagnosis"] if own else ""
        return "The check passes.", weakest
    worst = _worst(summary)
    if worst["verdict"] != "fail" or "variable" in worst:
        return "The check fails.", ""
    # What follows is advice, which its row has.
    finding = " ".join(sentences(worst["diagnosis"])[: 2 if "by_data" in worst else 1])
    title = title_of(worst)
    if "[" in worst["quantity"] and "label" not in worst:
        title += " (elements count from 1)"
    return f"The check fails, most clearly for {title}.", finding


def _next_step(summary: Summary, run: Run) -> str:
    if summary["verdict"] == "fail":
        return _after_a_failure(summary, run)
    if is_provisional(summary):
        return "Run the same command again. It keeps the finished fits, and makes the rest."
    if summary["verdict"] == "pass":
        return _after_a_pass(summary, run)
    if summary["fits"]["failures"]:
        return (
            "Open one of the fits that failed, to see what went wrong in it. Fix that, and run "
            "the check again."
        )
    if summary["verdict"] == "untested":
        return "Rank quantities that vary between the data sets, such as the parameters."
    return "Do not count this as a pass. Deal with the reason above, and run the check again."


def _after_a_failure(summary: Summary, run: Run) -> str:
    cause, settings = summary.get("cause"), run["settings"]
    if cause == "model":
        row, quick = _worst(summary), "With `--no-fit`, the check then runs again without any fit."
        if run.get("simulator") == "derived":
            return f"Fix that part of {_model(run)}. {quick}"
        simulator = _file(run, "simulator") or _file(run, "observe")
        return (
            f"Compare the lines for {row.get('variable', 'that variable')} in {_model(run)} and "
            f"in {simulator}, and fix whichever is wrong. {quick}"
        )
    if "sampler" in settings:
        return "Run `sbcflow battery` on your sampler, which tests it on models with known answers."
    look = "Look at the worst fits. " if "worst_fits" in summary else ""
    if cause is None:
        return (
            f"{look}Check that the fit has the same prior and likelihood as the simulation, and "
            "that it uses all of the data."
        )
    if not run.get("chains"):
        return (
            "Use NUTS for this model, unless an error of this kind does no harm to your use. "
            "Several names under `--algorithm` are compared on the same data sets."
        )
    if summary["fits"]["flags"].get("divergences", 0) > 1:
        return (
            "Look at where the worst fits diverge, and reparametrise that part of the model. "
            "For a hierarchical prior, try the non-centred form."
        )
    return f"{look}Several chains (`--chains 4`) or a longer warm-up may help."


def _after_a_pass(summary: Summary, run: Run) -> str:
    if summary.get("findings"):
        return "Look at what was found in the model, below. It may not be what you meant."
    if "copied_simulator" in run:
        return (
            f"Check each line of {run['copied_simulator']} against what you meant, or write it "
            "afresh. Until then, it shares the model's mistakes."
        )
    if is_unfitted(summary):
        return "Run the check with fits, to test the sampler too."
    if "scope" in summary:
        return (
            "To check that the model says what you meant, write a simulator of your own. With "
            "`--no-fit`, comparing the two takes only seconds."
        )
    if "worst_fits" in summary:
        return (
            "Look at the worst fits below, which had some trouble. Your real fit may have it "
            "too, so check its diagnostics."
        )
    if summary.get("limits"):
        return "Raise N, which keeps these fits, to rule out smaller errors too."
    if "simulations" in summary:
        return (
            "Nothing was found to fix. To look for smaller mistakes in the model, add `--no-fit -n "
            "20000`, or try a much smaller data set, in which the prior counts for more."
        )
    return "Nothing was found to fix. A larger N would show smaller errors."
