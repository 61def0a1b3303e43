"""The local runner, which walks the graph without Snakemake.

Each job has a thread of this process, which only hands work to workers and stores their replies.
"""

import math
import threading
import time
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any, Self

from sbcflow._cache.partial_batch import set_aside
from sbcflow._engines.registry import ENGINES
from sbcflow._errors import SbcflowError
from sbcflow._pipeline import graph
from sbcflow._pipeline.job import Job, run_job, script_main
from sbcflow._pipeline.node import BatchNode, Inputs, Node, ResultNode
from sbcflow._pipeline.plan import Plan
from sbcflow._pipeline.steps.findings import read_findings
from sbcflow._results.ownership import require_ours
from sbcflow._specs import Spec
from sbcflow._workers.logs import Log
from sbcflow._workers.pool import ANALYSIS, WorkerPool, Workers
from sbcflow._workers.service import Service
from sbcflow._workers.worker import LostError

AnyNode = Node[Spec]


class _Undecided(Exception):
    def __init__(self, decider: AnyNode) -> None:
        self.decider = decider


class OutOfTime(Exception):
    """The deadline has come, and all jobs were ended."""


class LocalRun:
    """It keeps its workers from one call to the next."""

    def __init__(
        self,
        plan: Plan,
        cores: int,
        on_start: Callable[[AnyNode], None] = lambda node: None,
        on_replanned: Callable[[], None] = lambda: None,
    ) -> None:
        self._plan, self._cores = plan, cores
        self._on_start, self._on_replanned = on_start, on_replanned
        self._pools = ExitStack()
        self._pool: WorkerPool | None = None
        self._started: set[AnyNode] = set()
        self._finished: set[AnyNode] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        self._pools.__exit__(*error)

    def needed_for(self, targets: Iterable[AnyNode]) -> list[AnyNode]:
        """As far as is known by now."""
        self._targets = list(targets)
        self._inputs: dict[AnyNode, Inputs] = {}
        self._started = set(self._finished)
        self._order_fits()
        self._find_work()
        return list(self._waiting)

    def make(self, targets: Iterable[AnyNode]) -> None:
        """The first failure ends all jobs. What they have made is kept for the next run."""
        self._run(targets, lambda node: True, math.inf)

    def prepare(self, targets: Iterable[AnyNode], deadline: float) -> None:
        """All that they need in the cache, by that time of `time.monotonic`. No result changes."""
        self._run(targets, lambda node: not isinstance(node, ResultNode), deadline)

    def _run(
        self, targets: Iterable[AnyNode], is_wanted: Callable[[AnyNode], bool], deadline: float
    ) -> None:
        self.needed_for(targets)
        self._on_replanned()
        running: dict[Future[None], AnyNode] = {}
        pool = self._open_pool()
        with ThreadPoolExecutor(self._cores) as threads:
            try:
                while any(map(is_wanted, self._waiting)):
                    free = self._cores - sum(map(self._threads, running.values()))
                    for node in self._startable(free, is_wanted):
                        self._on_start(node)
                        self._started.add(node)
                        running[threads.submit(_execute, node, self._job(node), pool)] = node
                    left = min(deadline - time.monotonic(), threading.TIMEOUT_MAX)
                    for future in wait(running, max(left, 0), FIRST_COMPLETED).done:
                        future.result()
                        self._finish(running.pop(future))
                    if time.monotonic() >= deadline:
                        raise OutOfTime
            except BaseException:
                pool.cancelled.set()
                raise

    def _open_pool(self) -> WorkerPool:
        if self._pool and self._pool.cancelled.is_set():
            self._pools.close()
            self._pool = None
        if not self._pool:
            pool = WorkerPool(self._plan.folder, most_idle=self._cores + 1)
            self._pool = self._pools.enter_context(pool)
        return self._pool

    def _order_fits(self) -> bool:
        """Of the experiments whose first fit is known. Returns whether any batches have changed."""
        has_changed = False
        for experiment in self._plan.experiments.values():
            preflight = graph.Preflight.of(self._plan, experiment.fit.key)
            if preflight.is_made() and preflight not in self._started - self._finished:
                seconds = read_findings(preflight.file.on_disk).seconds
                has_changed |= self._plan.batching.put_in_order(experiment, seconds)
        return has_changed

    def _find_work(self) -> None:
        self._is_needed: dict[AnyNode, bool] = {}
        # Each job that is needed, and those that it waits for.
        self._waiting: dict[AnyNode, set[AnyNode]] = {}
        self._deciders: set[AnyNode] = set()
        for node in self._targets:
            self._request(node)
        results = (node for node in self._waiting if isinstance(node, ResultNode))
        require_ours(file.on_disk for node in results for file in node.files.values())

    def _request(self, node: AnyNode) -> None:
        if node in self._waiting or not self._needs_running(node):
            return
        self._plan.require_engines(node.spec)
        try:
            makers = [file.maker for files in self._inputs_of(node).values() for file in files]
        except _Undecided as undecided:
            makers = [undecided.decider]
            self._deciders.add(undecided.decider)
        self._waiting[node] = set(filter(self._needs_running, makers))
        for maker in makers:
            self._request(maker)

    def _needs_running(self, node: AnyNode) -> bool:
        if node not in self._is_needed:
            if node in self._started:
                self._is_needed[node] = node not in self._finished
            else:
                self._is_needed[node] = not node.is_made() or self._is_outdated(node)
        return self._is_needed[node]

    def _is_outdated(self, node: AnyNode) -> bool:
        try:
            dated = [file for name in node.dated for file in self._inputs_of(node)[name]]
        except _Undecided:
            return True
        if any(self._needs_running(file.maker) or file.maker in self._started for file in dated):
            return True
        made = min(file.on_disk.stat().st_mtime_ns for file in node.files.values())
        return any(file.on_disk.stat().st_mtime_ns > made for file in dated)

    def _inputs_of(self, node: AnyNode) -> Inputs:
        def wait_for(decider: AnyNode) -> None:
            if self._needs_running(decider):
                raise _Undecided(decider)

        if node not in self._inputs:
            self._inputs[node] = node.inputs(wait_for)
        return self._inputs[node]

    def _startable(self, free: int, is_wanted: Callable[[AnyNode], bool]) -> list[AnyNode]:
        ready = [n for n, makers in self._waiting.items() if not makers and n not in self._started]
        chosen = []
        for node in sorted(filter(is_wanted, ready), key=lambda node: -node.priority):
            if self._threads(node) <= free:
                chosen.append(node)
                free -= self._threads(node)
        return chosen

    def _finish(self, node: AnyNode) -> None:
        self._finished.add(node)
        del self._waiting[node]
        for makers in self._waiting.values():
            makers.discard(node)
        if isinstance(node, graph.Preflight) and self._order_fits():
            self._inputs = {n: inputs for n, inputs in self._inputs.items() if n in self._started}
            self._find_work()
            self._on_replanned()
        elif node in self._deciders:
            self._find_work()

    def _threads(self, node: AnyNode) -> int:
        return min(node.threads, self._cores)

    def _job(self, node: AnyNode) -> Job[Spec]:
        inputs = {name: [f.on_disk for f in files] for name, files in self._inputs[node].items()}
        return node.job(inputs, self._threads(node))


def _execute(node: AnyNode, job: Job[Spec], pool: WorkerPool) -> None:
    log = Log(partial(_append, node.log))
    try:
        node.log.unlink(missing_ok=True)
        for output in job.outputs.values():
            output.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(node, BatchNode):
            set_aside(node.file.on_disk)
        with Workers(pool, job.threads, log) as workers:
            if node.drives_workers:
                run_job(script_main(node.script or node.name), job, workers)
            else:
                _in_worker(node, job, workers)
    except Exception as error:
        failure = job.failure(error)
        log.add(f"{failure}\n".encode(errors="backslashreplace"))
        raise failure from None
    finally:
        log.finish()


def _in_worker(node: AnyNode, job: Job[Spec], workers: Workers) -> None:
    # These load Arrow, SciPy and Matplotlib, which take longer than their work on a small run.
    is_analysis = isinstance(node, ResultNode | graph.InterimTest)
    preload = ENGINES[node.spec.engine].preload if isinstance(node, graph.Compile) else ()
    name, purpose = "_pipeline.job:InWorker", ANALYSIS if is_analysis else None
    with Service(workers, name, (), [], math.inf, job.traces, purpose, preload) as service:
        try:
            service.call("run", node.name, job)
        except LostError as error:
            raise SbcflowError(f"The step {node.name} stopped: {error}. Run again.") from None


def _append(path: Path, output: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        file.write(output)
