"""Ends experiments before their N: when a budget is used up, or the run is interrupted."""

import json
import math
from pathlib import Path
from typing import Literal

from sbcflow._cache import layout
from sbcflow._cache.atomic import read_json, write_json
from sbcflow._cache.partial_batch import Earlier
from sbcflow._cache.timings import read_timing
from sbcflow._pipeline.graph import Agreement, Fit, Preflight, Rank, agreements_of
from sbcflow._pipeline.node import BatchNode
from sbcflow._pipeline.plan import Plan
from sbcflow._pipeline.steps.findings import read_findings
from sbcflow._pipeline.steps.resume_batch import best_earlier
from sbcflow._specs import Cut, ExperimentSpec, Spec

# The share of a budget that is planned for fits, when N is worked out ahead of them.
_FOR_FITS = 0.8
_FEWEST_SIMULATIONS = 20


def finished(plan: Plan, name: str, reason: Literal["budget", "interrupted"]) -> Cut | None:
    """The replications from 0 up to the first that has not ended. None if nothing can be judged.

    Later ones wait for the next run, or the quickest fits would be judged before the others.
    """
    experiment, stage = plan.experiments[name], Rank.of(plan, name).last_stage()
    limits, preflight = experiment.limits, Preflight.of(plan, experiment.fit.key)
    seconds = read_findings(preflight.file.on_disk).seconds if preflight.is_made() else 0
    fit = Fit.at(plan, experiment.fit, range(stage.fits), limits)
    fits = _count_ended(fit, limits.for_fits(seconds), limits.rerun)
    checked = (
        _count_ended(Agreement.at(plan, check, range(stage.simulations), limits), limits.usual)
        for check in agreements_of(plan, experiment)
    )
    simulations = min(checked, default=0)
    if simulations < min(_FEWEST_SIMULATIONS, stage.simulations):
        simulations = 0
    if fits and experiment.agreement:
        simulations = min(simulations, experiment.whole_at(fits).simulations)
    return Cut(fits, simulations, reason) if fits or simulations else None


def for_budget(experiment: ExperimentSpec, replications: int) -> Cut:
    whole = experiment.whole_at(min(replications, experiment.replications))
    return Cut(whole.fits, whole.simulations, "budget")


def timed_step(plan: Plan, experiment: ExperimentSpec) -> BatchNode[Spec]:
    """That from whose timing the N for a budget is worked out."""
    if experiment.agreement and not experiment.fits:
        return Agreement.at(plan, experiment.agreement, range(1), experiment.limits)
    return Fit.at(plan, experiment.fit, range(1), experiment.limits)


def affordable(plan: Plan, jobs: int) -> dict[str, Cut]:
    """For those with a budget that have been timed. They share so many `jobs` at a time."""
    budgeted = [each for each in plan.experiments.values() if each.budget]
    cuts = {}
    for experiment in budgeted:
        assert experiment.budget
        timing = read_timing(timed_step(plan, experiment).timing_file)
        if not timing:
            continue
        each = timing.seconds_each * (1 if experiment.fits else experiment.checks_per_fit)
        seconds = _FOR_FITS * experiment.budget - timing.start_up_seconds
        # Whole turns, since a fit cannot be divided among jobs.
        turns = max(int(seconds / max(each, 1e-6)), 1)
        cuts[experiment.name] = for_budget(experiment, max(turns * jobs // len(budgeted), 1))
    return cuts


def write_cuts(results: Path, cuts: dict[str, Cut]) -> None:
    """For the jobs on a cluster, each of which plans again."""
    write_json(results / layout.CUTS, {name: [c.fits, c.simulations] for name, c in cuts.items()})


def read_cuts(plan: Plan) -> dict[str, Cut]:
    try:
        stored = read_json(plan.folder / layout.CUTS)
    except (FileNotFoundError, json.JSONDecodeError):
        return {}
    budgeted = (name for name, each in plan.experiments.items() if each.budget and name in stored)
    return {name: Cut(stored[name][0], stored[name][1], "budget") for name in budgeted}


def _count_ended(node: BatchNode[Spec], timeout: float, rerun: float = math.inf) -> int:
    """Up to the first that has not. A record that its job would make again has not ended."""
    # No file has this name, so that a finished batch counts too.
    earlier = Earlier(node.file.on_disk.with_suffix(".rec.any"), timeout)
    for replication in node.batch:
        if not best_earlier((each.record for each in earlier.of(replication)), timeout, rerun):
            return replication
    return len(node.batch)
