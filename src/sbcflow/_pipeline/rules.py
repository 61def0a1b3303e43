"""The bridge to Snakemake: gives each rule what the graph declares for its step."""

import os
import shlex
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sbcflow._cache import partial_batch
from sbcflow._collector import collect_seldom
from sbcflow._config.load import load_config
from sbcflow._errors import InputError, SbcflowError, as_shown
from sbcflow._pipeline.node import BatchNode, File, Inputs, Node, ResultNode
from sbcflow._pipeline.plan import Plan
from sbcflow._pipeline.script import SNAKEMAKE_PROCESS, script_arguments
from sbcflow._pipeline.snakemake_internals import PlannedJob, Workflow, as_ancient
from sbcflow._resources import ROOT, SHIPPED_CONFIGS
from sbcflow._results.ownership import require_ours
from sbcflow._specs import Spec

Wildcards = Mapping[str, str]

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


class _NeverDecided(Exception):
    """Under --touch, a checkpoint counts as done though it has no output."""


class Bridge:
    def __init__(self, workflow: Workflow, config: Mapping[str, Any], checkpoints: Any) -> None:
        self.workflow, self._checkpoints, self._began = workflow, checkpoints, time.time()
        if not workflow.is_module:
            collect_seldom()
        os.environ[SNAKEMAKE_PROCESS] = str(os.getpid())
        # That of the rules' paths, which Snakemake leaves when it is done.
        self._directory = Path.cwd()
        with refusing():
            resolved = _config(workflow, config)
            self.root = _as_rules_name_it(Path(resolved["results"]))
            workers = _workers(*workflow.cores_and_jobs)
            self.plan = Plan(resolved, workflow.on_disk(self.root), workers, workflow.uses_conda)
        # The jobs that Snakemake has asked about, by the place of each output.
        self._nodes: dict[Path, Node[Spec]] = {}
        self._inputs: dict[Node[Spec], Inputs] = {}

    def step(self, kind: type[Node[Spec]]) -> "Step":
        return Step(self, kind)

    def path(self, within_results: str) -> str:
        return os.path.normpath(Path(self.root, within_results))

    def paths(self, files: Iterable[File]) -> list[str]:
        return [self.path(file.path) for file in files]

    def node_of(self, job: PlannedJob) -> Node[Spec] | None:
        """None for a job of a Snakefile that has this one as a module."""
        places = (Path(os.path.normpath(self._directory / output)) for output in job.outputs)
        return next((self._nodes[place] for place in places if place in self._nodes), None)

    def inputs(self, node: Node[Spec]) -> Inputs:
        if node not in self._inputs:
            with refusing():
                if node.file.on_disk not in self._nodes:
                    self._admit(node)
                try:
                    self._inputs[node] = node.inputs(self._wait_for)
                except _NeverDecided:
                    self._inputs[node] = defaultdict(list)
        return self._inputs[node]

    def _admit(self, node: Node[Spec]) -> None:
        """Only the jobs of the requested targets come here, so only their engines are required."""
        is_first = not self._nodes
        self._nodes |= {file.on_disk: node for file in node.files.values()}
        if not self.workflow.is_main_process:
            return
        if is_first:
            self.workflow.before_each_job(self._keep_records)
        if not self.workflow.uses_conda:
            self.plan.require_engines(node.spec)
        if isinstance(node, ResultNode) and not node.is_made():
            require_ours(file.on_disk for file in node.files.values())
            self.workflow.force(self.path(node.file.path))

    def _wait_for(self, decider: Node[Spec]) -> None:
        getattr(self._checkpoints, decider.name).get(**decider.wildcards)
        if not self.workflow.runs_jobs and not decider.is_made():
            raise _NeverDecided

    def _keep_records(self, job: PlannedJob) -> None:
        """Only a job that the user has forced starts afresh."""
        if isinstance(node := self.node_of(job), BatchNode):
            if job.forced:
                partial_batch.forget(node.file.on_disk, before=self._began)
            else:
                partial_batch.set_aside(node.file.on_disk)


class Step:
    """Each of its functions takes a job's wildcards, as a rule's directives do."""

    def __init__(self, bridge: Bridge, kind: type[Node[Spec]]) -> None:
        self._bridge, self._kind = bridge, kind
        self.log, self.priority = bridge.path(kind.log_pattern()), kind.priority

    def input(self, name: str) -> Callable[[Wildcards], Any]:
        def paths(wildcards: Wildcards) -> Any:
            found = self._bridge.paths(self._bridge.inputs(self._node(wildcards))[name])
            return found if name in self._kind.dated else as_ancient(found)

        return paths

    def output(self, name: str) -> str:
        return self._bridge.path(self._kind.outputs[name])

    def environment(self, wildcards: Wildcards) -> str:
        with refusing():
            return self._node(wildcards).environment

    def threads(self, wildcards: Wildcards) -> int:
        with refusing():
            return self._node(wildcards).threads

    def memory(self, wildcards: Wildcards, attempt: int) -> int:
        return attempt * self._node(wildcards).resources.mem_mb

    def minutes(self, wildcards: Wildcards, attempt: int) -> int:
        return attempt * self._node(wildcards).resources.runtime

    # Snakemake does not track params that are made from `input`. That is wanted here: the keys in
    # the paths decide what reruns, so moving a folder or an environment refits nothing.
    def script(self, path: str) -> Callable[[Wildcards, Any], str]:
        python = "python" if self._bridge.workflow.uses_conda else sys.executable
        return lambda wildcards, input: shlex.join([python, str(ROOT / path)])

    def arguments(self, wildcards: Wildcards, input: Any, threads: int) -> str:
        """With absolute paths, so that the command can be pasted in any folder."""
        named = {name: [each] if isinstance(each, str) else each for name, each in input.items()}
        inputs = {name: [Path(path).absolute() for path in paths] for name, paths in named.items()}
        node = self._node(wildcards)
        return script_arguments(node.job(inputs, threads), node.log)

    def _node(self, wildcards: Wildcards) -> Node[Spec]:
        return self._kind(self._bridge.plan, dict(wildcards.items()))


def _config(workflow: Workflow, config: Mapping[str, Any]) -> dict[str, Any]:
    """Read again, since Snakemake's merge loses each path's origin and duplicate keys."""
    paper = SHIPPED_CONFIGS["paper"]
    if workflow.is_module and not workflow.deployed_config:
        return load_config((), config, [paper]).resolved
    own = workflow.deployed_config or [ROOT / "config" / "config.yaml"]
    return load_config(*workflow.given_config, [paper, *own]).resolved


def _as_rules_name_it(results: Path) -> str:
    is_inside = results.absolute().is_relative_to(Path.cwd())
    root = os.path.relpath(results) if is_inside else str(results.absolute())
    if set("{}<>") & set(root):
        raise InputError(
            f"{results}: Snakemake cannot use a path with braces or angle brackets. "
            "Choose another results folder, or use `sbcflow run`."
        )
    return root


def _workers(cores: int | None, jobs: int | None) -> int:
    if jobs and (not cores or cores > _MOST_LOCAL_WORKERS):
        return min(jobs, _MOST_CLUSTER_WORKERS)
    return min(cores or 1, _MOST_LOCAL_WORKERS)
