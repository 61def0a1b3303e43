"""An experiment's verdicts, warnings and plotting data, from its stored tables."""

from collections.abc import Sequence
from pathlib import Path

from sbcflow._cache import layout
from sbcflow._errors import NOTE
from sbcflow._results import formats
from sbcflow._results.result_types import Conclusion, QuantityRow, Run, Summary
from sbcflow._results.verdicts import cause, scope
from sbcflow._results.verdicts.advice import Sampling
from sbcflow._results.verdicts.conclusion import conclude, conclude_without_fits
from sbcflow._results.verdicts.cut_short import with_what_was_cut
from sbcflow._results.verdicts.label_switching import label_switching
from sbcflow._results.verdicts.limits import limits_of_a_pass
from sbcflow._results.verdicts.pointers import add_pointers, use_labels
from sbcflow._results.verdicts.rows import Evidence, judged_rows, read_tables
from sbcflow._results.verdicts.sampler_checks import (
    judge_sampler,
    sampler_warnings,
    with_sampler_checks,
)
from sbcflow._results.verdicts.tally import tally_fits
from sbcflow._results.verdicts.warnings import fit_warnings, quantity_warnings
from sbcflow._results.verdicts.worst_fits import FitReader
from sbcflow._specs import SummarySpec


def summarize(folder: Path, spec: SummarySpec, read_fit: FitReader = lambda _: None) -> None:
    run = formats.read_run(folder)
    fits, check = tally_fits(formats.read_chunks(folder, layout.FITS)), run.get("agreement")
    sampling = Sampling.of(run, fits)
    tables = read_tables(
        folder, spec.level, run.get("tests_data", False), run.get("prior_agreement")
    )
    rows = judged_rows(tables.evidence, run, sampling, spec.level)
    replications = run["settings"]["replications"]
    tried = sum(fits["statuses"].values()) or replications
    fitted = (
        fits["statuses"].get("ok", 0)
        if fits["statuses"] or check
        else run.get("ranked", replications)
    )
    sampler = run.get("sampler", {})
    of_the_sampler = judge_sampler(sampler, spec.level * run.get("level_share", 1))
    if check and not fits["statuses"]:
        outcome, reason = conclude_without_fits(rows, check, spec.max_unfitted)
    else:
        outcome, reason = conclude(rows, fitted, tried, fits["failures"], spec.max_unfitted)
    explained = cause.explain(rows, check, fits, sampling.markov)
    found = scope.scoped({"verdict": outcome, "reason": reason, **explained}, rows, run, fits)
    found = with_sampler_checks(found, of_the_sampler, rows, run, fits)
    found = _with_label_switching(found, rows, tables.evidence)
    found = with_what_was_cut(found, rows, run, fits, of_the_sampler)
    limits = limits_of_a_pass(rows, fits, run) if found["verdict"] == "pass" else []
    if posterior := run.get("truths") == "posterior":
        # An error that is in both fits partly cancels, so the ranks would understate it.
        for row in rows:
            scope.drop_sizes(row)
    summary: Summary = {
        "experiment": run["experiment"],
        "description": run["settings"].get("description", ""),
        "engine": run["engine"],
        "level": spec.level,
        "verdict": found["verdict"],
        "reason": found["reason"],
        "replications": replications,
        "fitted": fitted,
        "rejection_rate": fits["rejected"] / (fits["rejected"] + tried),
        "warnings": [
            *scope.copy_warnings(run),
            *(text for text in run["warnings"] if not text.startswith(NOTE)),
            *scope.first_fit_warnings(run.get("first_fit"), "first_fit" in run["settings"]),
            *fit_warnings(fits, outcome),
            *sampler_warnings(sampler, of_the_sampler, found["verdict"] == "fail"),
            *quantity_warnings(rows, posterior),
            *cause.warnings(rows, check),
            *cause.prior_warnings(rows, run.get("prior_agreement")),
        ],
        "fits": fits,
        "quantities": rows,
    }
    if "cause" in found:
        summary["cause"] = found["cause"]
    if "explanation" in found:
        summary["explanation"] = found["explanation"]
    if "scope" in found:
        summary["scope"] = found["scope"]
    if of_the_sampler:
        summary["sampler_checks"] = of_the_sampler
    if limits:
        summary["limits"] = limits
    _copy_from_run(summary, run)
    add_pointers(summary, run, tables, read_fit)
    use_labels(summary, run)
    formats.write_summary(folder, summary)


def _copy_from_run(summary: Summary, run: Run) -> None:
    if notes := [text.removeprefix(NOTE) for text in run["warnings"] if text.startswith(NOTE)]:
        summary["notes"] = notes
    if "findings" in run:
        summary["findings"] = run["findings"]
    if run.get("truths") == "posterior":
        summary["truths"] = "posterior"
    if expected := run["settings"].get("expect"):
        summary["expect"] = expected
    if expected_at := run["settings"].get("expect_at"):
        summary["expect_at"] = expected_at
    if "cut_short" in run:
        summary["cut_short"] = run["cut_short"]
    if stopped := run.get("stopped_at"):
        summary["stopped_at"] = stopped["fits"]
    check = run.get("agreement")
    if check and "rows" in check:
        summary["simulations"] = check["simulations"]


def _with_label_switching(
    found: Conclusion, rows: Sequence[QuantityRow], evidence: Sequence[Evidence]
) -> Conclusion:
    tallies = {each.name: each.tally for each in evidence if each.kind == "quantity"}
    failed = [r["quantity"] for r in rows if r["kind"] == "quantity" and r["verdict"] == "fail"]
    if found["verdict"] == "fail" and (text := label_switching(failed, tallies)):
        return found | {"explanation": f"{text} {found.get('explanation', '')}".strip()}
    return found
