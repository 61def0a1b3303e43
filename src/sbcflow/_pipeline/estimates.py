"""How much time and memory a job will use, and what it therefore asks a scheduler for."""

import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from sbcflow._cache.timings import read_timing
from sbcflow._engines.registry import ENGINES
from sbcflow._pipeline import graph
from sbcflow._pipeline.node import BatchNode, Node, ResultNode
from sbcflow._specs import ExperimentSpec, Program, Spec
from sbcflow._stages import Stage

# On a node, Snakemake starts again for each step, and stays in memory beside it.
_SNAKEMAKE_SECONDS, _SNAKEMAKE_MEGABYTES = 10, 250
# A node may be slower than the one that was timed, and later data sets harder than the first.
_TIME_MARGIN, _MEMORY_MARGIN = 2, 1.25
_FEWEST_MINUTES, _MEGABYTES_STEP = 3, 50
# What a second and a third attempt ask for at least, since the estimate has then proved wrong.
_RETRY_MINUTES, _RETRY_MEGABYTES = (30, 180), (2000, 4500)

_SHORT_STEP_SECONDS, _LONG_STEP_SECONDS = 10, 1800
# Of a fit that is too slow to be run only to measure it.
_UNMEASURED_MEGABYTES = 1000
_ANALYSIS_MEGABYTES = 300

# The steps that only read records, and run none of the user's programs.
ANALYSES = (
    graph.InterimTest,
    graph.Rank,
    graph.Summarize,
    graph.ExportSimulations,
    graph.ExportDraws,
)


class Estimate(NamedTuple):
    seconds: float
    megabytes: float


def estimate(node: Node[Spec]) -> Estimate:
    engines = [ENGINES[program.engine] for program in node.spec.parts(Program)]
    usual = max((engine.megabytes for engine in engines), default=_ANALYSIS_MEGABYTES)
    if isinstance(node, BatchNode):
        return _of_batch(node, usual)
    if isinstance(node, graph.InterimTest):
        return _of_analysis(node, node.user, node.user.stages[node.spec.index])
    if isinstance(node, ANALYSES):
        rank = graph.Rank.of(node.plan, node.label)
        return _of_analysis(node, rank.spec, rank.last_stage())
    if isinstance(node, graph.Compile):
        return Estimate(*ENGINES[node.spec.engine].build_cost)
    if isinstance(node, graph.Preflight | graph.DeriveSimulator):
        # It fits once. A slow fit has a stated time limit, or else gets more at the next attempt.
        return Estimate(min(node.limits.usual / 4, _LONG_STEP_SECONDS), usual)
    if isinstance(node, graph.FirstFit) or (isinstance(node, ResultNode) and node.drives_workers):
        return Estimate(min(node.limits.usual, _LONG_STEP_SECONDS), usual)
    return Estimate(_SHORT_STEP_SECONDS, usual)


def seconds_on_a_node(node: Node[Spec]) -> float:
    return estimate(node).seconds + _SNAKEMAKE_SECONDS


def minutes_to_ask(nodes: Sequence[Node[Spec]], attempt: int) -> int:
    """For one job that runs those steps in turn."""
    if stated := max(node.resources.runtime or 0 for node in nodes):
        return attempt * stated
    seconds = sum(map(seconds_on_a_node, nodes))
    first = max(math.ceil(_TIME_MARGIN * seconds / 60), _FEWEST_MINUTES)
    return _at_attempt(first, attempt, _RETRY_MINUTES)


def megabytes_to_ask(node: Node[Spec], attempt: int) -> int:
    if stated := node.resources.mem_mb:
        return attempt * stated
    megabytes = _SNAKEMAKE_MEGABYTES + _MEMORY_MARGIN * estimate(node).megabytes
    first = _MEGABYTES_STEP * math.ceil(megabytes / _MEGABYTES_STEP)
    return _at_attempt(first, attempt, _RETRY_MEGABYTES)


def _at_attempt(first: int, attempt: int, least: Sequence[int]) -> int:
    return max([attempt * first, *least[: attempt - 1]])


def _of_batch(node: BatchNode[Spec], usual_megabytes: float) -> Estimate:
    if timing := read_timing(node.timing_file):
        seconds = timing.start_up_seconds + len(node.batch) * timing.seconds_each
        megabytes = _UNMEASURED_MEGABYTES if timing.megabytes is None else timing.megabytes
        # R, for one, takes more memory after its first few fits.
        return Estimate(seconds, max(megabytes, usual_megabytes))
    # One that waits for its timing is estimated again once it has that.
    waits = node.plan.batching.times and not node.is_made()
    return Estimate(0 if waits else _LONG_STEP_SECONDS, usual_megabytes)


def _of_analysis(node: Node[Spec], experiment: ExperimentSpec, stage: Stage) -> Estimate:
    """It grows with the records that are read, and with their size."""
    batches = graph.batches_of(node.plan, experiment, stage)
    # All batches of a step share one file.
    timing_in = cache(read_timing)
    records, stored = 0, 0.0
    for name in graph.InterimTest.dated:
        for file in batches[name]:
            assert isinstance(file.maker, BatchNode)
            records += len(file.maker.batch)
            if file.maker.is_made():
                stored += file.on_disk.stat().st_size
            elif timing := timing_in(file.maker.timing_file):
                stored += len(file.maker.batch) * timing.bytes_each
    megabytes = stored / 1e6
    seconds = 2 + records / 5000 + megabytes / 10
    # Only the verdicts need all the ranks in memory at once.
    held = megabytes / 5 if isinstance(node, graph.Summarize | graph.InterimTest) else 0
    return Estimate(seconds, _ANALYSIS_MEGABYTES + held)
