"""The bridge to Snakemake: gives each rule what the graph declares for its step."""

import os
import shlex
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Any

from sbcflow._cache import latest_run, layout, partial_batch
from sbcflow._collector import collect_seldom
from sbcflow._config.load import load_config
from sbcflow._errors import InputError, SbcflowError, as_shown
from sbcflow._pipeline import cuts
from sbcflow._pipeline.batching import Batching, TimedBatching
from sbcflow._pipeline.container import share_folders
from sbcflow._pipeline.estimates import megabytes_to_ask, minutes_to_ask
from sbcflow._pipeline.graph import Rank, TimeStep
from sbcflow._pipeline.node import BatchNode, File, Inputs, Node, ResultNode, series_of
from sbcflow._pipeline.plan import Plan
from sbcflow._pipeline.script import SNAKEMAKE_PROCESS, script_arguments
from sbcflow._pipeline.snakemake_internals.scheduler import Arrangement, OpenJob
from sbcflow._pipeline.snakemake_internals.workflow import PlannedJob, Workflow, as_ancient
from sbcflow._pipeline.submissions import Nodes, arrange
from sbcflow._resources import ROOT, SHIPPED_CONFIGS
from sbcflow._results.ownership import require_ours
from sbcflow._specs import Cut, Spec

Wildcards = Mapping[str, str]

_MOST_LOCAL_WORKERS = 128


@contextmanager
def refusing(results: Path | None = None) -> Iterator[None]:
    """End the process with a message; Snakemake would wrap an exception in a traceback.

    A cluster job gives the `results` folder, through which its main process then hears of it.
    """
    try:
        yield
    except (SbcflowError, OSError) as error:
        shown = as_shown(error)
        if results:
            latest_run.note_problem(results, shown)
        # The real stream, since the `sbcflow` command sends Snakemake's own output to a log.
        print(f"Error: {shown}", file=sys.__stderr__)
        sys.exit(shown.exit_status)


class Bridge:
    def __init__(self, workflow: Workflow, config: Mapping[str, Any]) -> None:
        self.workflow, self._began = workflow, time.time()
        if not workflow.is_module:
            collect_seldom()
        os.environ[SNAKEMAKE_PROCESS] = str(os.getpid())
        # That of the rules' paths, which Snakemake leaves when it is done.
        self._directory = Path.cwd()
        with refusing():
            resolved = _config(workflow, config)
            self.root = _as_rules_name_it(Path(resolved["results"]))
            workers = min(workflow.cores or 1, _MOST_LOCAL_WORKERS)
            self.plan = Plan(resolved, workflow.on_disk(self.root), workers, workflow.uses_conda)
            self.container: str | None = resolved.get("container")
            if self.container and workflow.uses_apptainer:
                share_folders(self.plan, workflow.uses_conda)
        # Hears of the jobs that are left, at the start and after each checkpoint.
        self.on_arranged: Callable[[Arrangement, Nodes], None] = lambda arrangement, nodes: None
        # The jobs that Snakemake has asked about, by the place of each output.
        self._nodes: dict[Path, Node[Spec]] = {}
        # Until the next checkpoint, which may change them.
        self._inputs: dict[Node[Spec], Inputs] = {}
        self._cuts: dict[str, Cut] = {}

    def refusing(self) -> AbstractContextManager[None]:
        return refusing(None if self.workflow.is_main_process else self.plan.folder)

    def step(self, kind: type[Node[Spec]]) -> "Step":
        return Step(self, kind)

    def path(self, within_results: str) -> str:
        return os.path.normpath(Path(self.root, within_results))

    def paths(self, files: Iterable[File]) -> list[str]:
        return [self.path(file.path) for file in files]

    def node_of(self, outputs: Iterable[str]) -> Node[Spec] | None:
        """None for a job of a Snakefile that has this one as a module."""
        places = (Path(os.path.normpath(self._directory / output)) for output in outputs)
        return next((self._nodes[place] for place in places if place in self._nodes), None)

    def inputs(self, node: Node[Spec]) -> Inputs:
        if node not in self._inputs:
            with self.refusing():
                if not self._nodes:
                    self._begin()
                self._apply_budgets()
                if node.file.on_disk not in self._nodes:
                    self._register(node)
                self._inputs[node] = node.inputs(wait_for=lambda decider: None)
        return self._inputs[node]

    def timings(self, node: Node[Spec]) -> list[File]:
        """Those that may yet change its own batch, or the batches that it reads."""
        # First, since the first call of `inputs` chooses the batching.
        makers = [file.maker for files in self.inputs(node).values() for file in files]
        if not self.plan.batching.times:
            return []
        files = TimeStep.of_unmade([node, *makers])
        # Until a budget's N is known, so are none of its batches.
        if files or isinstance(node, Rank):
            budgeted = (each for each in self.plan.experiments.values() if each.budget)
            steps = (cuts.timed_step(self.plan, each) for each in budgeted)
            files += [TimeStep.of(self.plan, s.wildcards["key"], step=s.name).file for s in steps]
        # None is left by the time that a job runs, or Snakemake would record it as an input.
        return [file for file in dict.fromkeys(files) if self._is_awaited(file)]

    def _apply_budgets(self) -> None:
        budgeted = sum(bool(each.budget) for each in self.plan.experiments.values())
        if len(self._cuts) == budgeted or not self.workflow.is_main_process:
            return
        if (found := cuts.affordable(self.plan, self.plan.batching.workers)) != self._cuts:
            self._cuts = found
            self.plan.cut(found)
            self._inputs.clear()
            cuts.write_cuts(self.plan.folder, found)

    def _is_awaited(self, file: File) -> bool:
        if not file.on_disk.exists():
            return True
        outputs = self.workflow.scheduler.outputs_in_making
        return any(self.node_of([path]) == file.maker for path in outputs)

    def _begin(self) -> None:
        """Not when the Snakefile is read, since Snakemake tells only later where jobs will run."""
        workflow, experiments = self.workflow, list(self.plan.experiments.values())
        workflow.before_each_job(self._keep_records)
        if not workflow.is_main_process:
            # A cluster job plans again, and must come to the batches that it was sent for.
            promised = defaultdict(list)
            for own in workflow.submitted_wildcards:
                if {"key", "start", "stop"} <= own.keys():
                    promised[series_of(own)].append(range(int(own["start"]), int(own["stop"])))
            self.plan.batching = Batching(experiments, 1, promised)
            self.plan.cut(cuts.read_cuts(self.plan))
            return
        jobs = workflow.cluster_jobs
        if not jobs and any(each.budget for each in experiments):
            # A budget's N is worked out from timings, on one machine too.
            jobs = self.plan.batching.workers
        if jobs:
            self.plan.batching = TimedBatching(experiments, jobs, times=not workflow.stops_short)
        workflow.scheduler.arrange_with(self._arrange, on_failure=self._keep_finished)

    def _register(self, node: Node[Spec]) -> None:
        """Only the jobs of the requested targets come here, so only their engines are required."""
        self._nodes |= {file.on_disk: node for file in node.files.values()}
        if not self.workflow.is_main_process:
            return
        if not self.workflow.uses_conda:
            self.plan.require_engines(node.spec)
        if isinstance(node, ResultNode) and not node.is_made():
            require_ours(file.on_disk for file in node.files.values())
            self.workflow.force(self.path(node.file.path))

    def _arrange(self, jobs: Sequence[OpenJob]) -> Arrangement:
        self._inputs.clear()
        nodes = {job: node for job in jobs if (node := self.node_of(job.outputs))}
        with refusing():
            arrangement = arrange(
                jobs, nodes, bool(self.workflow.cluster_jobs), self.workflow.keeps_going
            )
            self.on_arranged(arrangement, nodes)
        return arrangement

    def _keep_records(self, job: PlannedJob) -> None:
        """Only a job that the user has forced starts afresh. On a node, every job is forced."""
        if isinstance(node := self.node_of(job.outputs), BatchNode):
            if job.forced and self.workflow.is_main_process:
                partial_batch.forget(node.file.on_disk, before=self._began)
            else:
                partial_batch.set_aside(node.file.on_disk)

    def _keep_finished(self, outputs: Sequence[str]) -> None:
        for output in outputs:
            if isinstance(node := self.node_of([output]), BatchNode):
                partial_batch.set_aside(node.file.on_disk)


class Step:
    """Each of its functions takes a job's wildcards, as a rule's directives do."""

    def __init__(self, bridge: Bridge, kind: type[Node[Spec]]) -> None:
        self._bridge, self._kind = bridge, kind
        self.log, self.priority = bridge.path(kind.log_pattern()), kind.priority
        place = Path(kind.log_pattern()).relative_to(layout.LOGS).with_suffix(".tsv")
        self.benchmark = bridge.path(f"{layout.BENCHMARKS}/{place}")

    def input(self, name: str) -> Callable[[Wildcards], Any]:
        def paths(wildcards: Wildcards) -> Any:
            files = self._bridge.inputs(self._node(wildcards))[name]
            found = self._bridge.paths(files)
            if name in self._kind.dated:
                return found
            # Snakemake skips even a forced job, if it is behind another by an ancient file that
            # exists. In a requeued submission, the outputs of its first jobs do.
            submitted = self._bridge.workflow.submitted_wildcards
            return [
                path if file.maker.wildcards in submitted else as_ancient(path)
                for file, path in zip(files, found, strict=True)
            ]

        return paths

    def timings(self, wildcards: Wildcards) -> Any:
        files = self._bridge.timings(self._node(wildcards))
        return list(map(as_ancient, self._bridge.paths(files)))

    def output(self, name: str) -> str:
        return self._bridge.path(self._kind.outputs[name])

    def environment(self, wildcards: Wildcards) -> str:
        with self._bridge.refusing():
            return self._node(wildcards).environment

    def threads(self, wildcards: Wildcards) -> int:
        with self._bridge.refusing():
            return self._node(wildcards).threads

    def memory(self, wildcards: Wildcards, attempt: int) -> int:
        return megabytes_to_ask(self._node(wildcards), attempt)

    def minutes(self, wildcards: Wildcards, attempt: int) -> int:
        return minutes_to_ask([self._node(wildcards)], attempt)

    # Snakemake does not track params that are made from `input`. That is wanted here: the keys in
    # the paths decide what reruns, so moving a folder or an environment refits nothing.
    def script(self, path: str) -> Callable[[Wildcards, Any], str]:
        python = "python" if self._bridge.workflow.uses_conda else sys.executable
        return lambda wildcards, input: shlex.join([python, str(ROOT / path)])

    def arguments(self, wildcards: Wildcards, input: Any, threads: int) -> str:
        """With absolute paths, so that the command can be pasted in any folder."""
        named = {name: [each] if isinstance(each, str) else each for name, each in input.items()}
        # No script reads them, but a dry run still has them among a job's inputs.
        named.pop("timings", None)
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
