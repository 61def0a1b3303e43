"""Builds the plan from what Snakemake was given."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from sbcflow._collector import collect_seldom
from sbcflow._config.load import load_config
from sbcflow._plan.files import Files
from sbcflow._plan.plan import Plan
from sbcflow._plan.requirements import refusing
from sbcflow._plan.specify import Specifier
from sbcflow._resources import ROOT, SHIPPED_CONFIGS
from sbcflow._snakemake import Workflow

# A scheduler may allow thousands of jobs; that many automatic batches would each last a moment.
_MOST_CLUSTER_WORKERS, _MOST_LOCAL_WORKERS = 20, 128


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
        results, workers = Path(resolved["results"]), _workers(*workflow.cores_and_jobs)
        paths = Files(results, workflow.on_disk, workers, verify=workflow.is_main_process)
        runs_here = workflow.is_main_process and not workflow.uses_conda
        return Plan(resolved, paths, Specifier(paths.folder, workflow.uses_conda), runs_here)


def _workers(cores: int | None, jobs: int | None) -> int:
    if jobs and (not cores or cores > _MOST_LOCAL_WORKERS):
        return min(jobs, _MOST_CLUSTER_WORKERS)
    return min(cores or 1, _MOST_LOCAL_WORKERS)
