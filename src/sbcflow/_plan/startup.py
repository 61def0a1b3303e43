"""Builds the plan from what Snakemake was given."""

import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sbcflow._collector import collect_seldom
from sbcflow._config.load import load_config
from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError, SbcflowError, as_shown
from sbcflow._plan.files import Files
from sbcflow._plan.plan import Plan
from sbcflow._plan.specify import Specifier
from sbcflow._resources import ROOT, SHIPPED_CONFIGS
from sbcflow._snakemake import Workflow
from sbcflow._types import Settings

# A scheduler may allow thousands of jobs; that many automatic batches would each last a moment.
_MOST_CLUSTER_WORKERS, _MOST_LOCAL_WORKERS = 20, 128


@contextmanager
def refusing() -> Iterator[None]:
    """End the process with a message; Snakemake would wrap an exception in a traceback."""
    try:
        yield
    except (SbcflowError, OSError) as error:
        shown = as_shown(error)
        # The real stream, since the `sbcflow` command sends Snakemake's own output to a log.
        print(f"Error: {shown}", file=sys.__stderr__)
        sys.exit(shown.exit_status)


def make_plan(workflow: Workflow, config: Mapping[str, Any]) -> Plan:
    if not workflow.is_module:
        collect_seldom()
    paper = SHIPPED_CONFIGS["paper"]
    with refusing():
        # Read again, since Snakemake's merge loses each path's origin and duplicate keys.
        if workflow.is_module and not workflow.deployed_config:
            loaded = load_config((), config, [paper])
        else:
            own = workflow.deployed_config or [ROOT / "config" / "config.yaml"]
            loaded = load_config(*workflow.given_config, [paper, *own])
        resolved = loaded.resolved
        if workflow.is_main_process and not workflow.uses_conda and not workflow.is_linting:
            require_engines(resolved["experiments"].values())
        results, workers = Path(resolved["results"]), _workers(*workflow.cores_and_jobs)
        paths = Files(results, workflow.on_disk, workers, verify=workflow.is_main_process)
        return Plan(resolved, paths, Specifier(paths.folder, workflow.uses_conda))


def require_engines(experiments: Iterable[Settings]) -> None:
    programs = {
        (experiment[engine], next(filter(None, map(experiment.get, settings)), None))
        for experiment in experiments
        for engine, *settings in (
            ("simulator_engine", "simulator", "observe", "model"),
            ("fit_engine", "model"),
        )
    }
    problems = {
        f"The engine {name} cannot run: {problem}"
        for name, reference in programs
        if (problem := ENGINES[name].problem(reference))
    }
    if problems:
        raise InputError("\n".join(sorted(problems)))


def _workers(cores: int | None, jobs: int | None) -> int:
    if jobs and (not cores or cores > _MOST_LOCAL_WORKERS):
        return min(jobs, _MOST_CLUSTER_WORKERS)
    return min(cores or 1, _MOST_LOCAL_WORKERS)
