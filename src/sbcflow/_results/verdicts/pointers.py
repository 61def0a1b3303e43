"""Adds to a summary what leads a reader to the fault: where it lies, and in which fits."""

from sbcflow._results.result_types import Run, Summary
from sbcflow._results.verdicts.estimates import MOST_PLOTTED_QUANTITIES, points_for_each, points_of
from sbcflow._results.verdicts.places import Places
from sbcflow._results.verdicts.rows import Tables
from sbcflow._results.verdicts.titles import labeller, urgency
from sbcflow._results.verdicts.worst_fits import FitReader, worst_fits


def add_pointers(summary: Summary, run: Run, tables: Tables, read_fit: FitReader) -> None:
    tested = (each for each in tables.evidence if each.kind == "quantity" and not each.untested)
    tallies, health = {each.name: each.tally for each in tested}, tables.health
    rows = [row for row in summary["quantities"] if row["kind"] == "quantity"]
    rows = sorted((row for row in rows if row["quantity"] in tallies), key=urgency)
    plotted = rows[:MOST_PLOTTED_QUANTITIES]
    for row in plotted:
        if points := points_of(tallies[row["quantity"]], health, points_for_each(len(plotted))):
            row["points"] = points
    failing = [row["quantity"] for row in rows if row["verdict"] == "fail"]
    places = Places(tallies, failing, health, tables.covariates)
    if where := places.of_the_truths(run.get("tails", {})) + places.of_the_symptoms():
        summary["where"] = where
    # Where only a check has failed, the furthest truths are still the best lead.
    is_unexplained = summary["verdict"] == "fail" and not failing
    suspects = [row["quantity"] for row in plotted] if is_unexplained else failing
    apart = run.get("sampler", {}).get("apart", [])
    if worst := worst_fits(tallies, suspects, health, summary["fits"], apart, read_fit):
        summary["worst_fits"] = worst


def use_labels(summary: Summary, run: Run) -> None:
    """In all that is meant to be read. Each row keeps its stored name as its `quantity`."""
    labelled = labeller(run.get("labels", {}))
    summary["reason"] = labelled(summary["reason"])
    summary["warnings"] = list(map(labelled, summary["warnings"]))
    if "explanation" in summary:
        summary["explanation"] = labelled(summary["explanation"])
    for row in summary["quantities"]:
        row["diagnosis"] = labelled(row["diagnosis"])
        if (label := labelled(row["quantity"])) != row["quantity"]:
            row["label"] = label
        if "by_data" in row:
            row["by_data"]["covariate"] = labelled(row["by_data"]["covariate"])
    for check in summary.get("sampler_checks", ()):
        check["diagnosis"] = labelled(check["diagnosis"])
    for place in summary.get("where", ()):
        strip, place["text"] = place["strip"], labelled(place["text"])
        strip["axis"], strip["missed"] = labelled(strip["axis"]), labelled(strip["missed"])
    for fit in summary.get("worst_fits", ()):
        fit["reason"] = labelled(fit["reason"])
        for each in fit.get("drawn", ()):
            each["quantity"] = labelled(each["quantity"])
