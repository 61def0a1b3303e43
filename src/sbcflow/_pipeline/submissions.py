"""Decides which of Snakemake's jobs must wait for an interim test, and which share a submission.

Snakemake is told of every job that is expected, so that a dry run lists them all.
"""

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from functools import partial

from sbcflow._pipeline import graph
from sbcflow._pipeline.batching import SHORTEST_JOB_SECONDS, seconds_of_work
from sbcflow._pipeline.estimates import ANALYSES, estimate, minutes_to_ask, seconds_on_a_node
from sbcflow._pipeline.node import BatchNode, CachedNode, Node
from sbcflow._pipeline.snakemake_internals.scheduler import Arrangement, OpenJob, Submission
from sbcflow._specs import Spec

# For the jobs that are sbcflow's.
Nodes = Mapping[OpenJob, Node[Spec]]

# What may run on the login node, provided that it runs none of the user's programs.
_LOGIN_SECONDS, _LOGIN_MEGABYTES = 60, 1000


def arrange(
    jobs: Sequence[OpenJob], nodes: Nodes, on_cluster: bool, keeps_going: bool
) -> Arrangement:
    """Each of the `jobs` comes before those that it needs."""
    tests_ahead = _tests_ahead(jobs, nodes)
    arrangement = Arrangement(held=[job for job in nodes if tests_ahead[job]])
    # The user's own `--groups` replace ours.
    if not on_cluster or any(job.has_group for job in nodes):
        return arrangement
    apart = _spread_batches(nodes, tests_ahead)
    labels = {
        job: (apart.get(job) or _experiments_served(node, keeps_going), tests_ahead[job], job.place)
        for job, node in nodes.items()
        if not job.has_started and not job.is_local
    }
    for members in _gathered(jobs, labels):
        steps = [nodes[job] for job in members]
        if _suits_login_node(steps) and not any(job.has_own_resources for job in members):
            arrangement.local += members
        else:
            minutes = partial(minutes_to_ask, steps)
            arrangement.submissions.append(Submission(_experiment(steps[-1]), members, minutes))
    return arrangement


def _tests_ahead(jobs: Sequence[OpenJob], nodes: Nodes) -> dict[OpenJob, int]:
    """How many interim tests must let a run go on before each job is sure to be needed."""
    ahead: dict[OpenJob, int] = {}
    for job in jobs:
        own = ahead.setdefault(job, 0)
        tests = [need for need in job.needs if isinstance(nodes.get(need), graph.InterimTest)]
        tests.sort(key=lambda test: int(nodes[test].wildcards["stage"]))
        for need in job.needs:
            through_this = own + (tests.index(need) if need in tests else len(tests))
            ahead[need] = min(ahead.get(need, through_this), through_this)
    return ahead


def _gathered(jobs: Sequence[OpenJob], labels: Mapping[OpenJob, Hashable]) -> list[list[OpenJob]]:
    """Jobs of one label go together, unless a checkpoint or another job must run between them."""
    # Each job's submission, and the submissions of each label in the order in which they run.
    submission_of: dict[OpenJob, list[OpenJob]] = {}
    by_label: dict[Hashable, list[list[OpenJob]]] = defaultdict(list)
    for job in reversed(jobs):
        alike = by_label[labels[job]] if job in labels else []
        members = next((each for each in alike if _can_join(job, each, submission_of)), [])
        if not members:
            alike.append(members)
        members.append(job)
        submission_of[job] = members
    return [members for alike in by_label.values() for members in alike]


def _can_join(
    job: OpenJob, members: list[OpenJob], submission_of: Mapping[OpenJob, list[OpenJob]]
) -> bool:
    if any(need.is_checkpoint and submission_of[need] is members for need in job.needs):
        return False
    # Nor may it wait for another submission that waits for this one.
    pending = [need for need in job.needs if submission_of[need] is not members]
    seen: set[OpenJob] = set()
    while pending:
        other = submission_of[pending.pop()]
        if other is members:
            return False
        if other[0] not in seen:
            seen.add(other[0])
            pending += [need for member in other for need in member.needs]
    return True


def _spread_batches(nodes: Nodes, tests_ahead: Mapping[OpenJob, int]) -> dict[OpenJob, OpenJob]:
    """For each batch that is to run beside the others of its step: the first of its submission."""
    steps: dict[Hashable, list[OpenJob]] = defaultdict(list)
    apart, derived_from = {}, {}
    for job, node in nodes.items():
        fits = [need for need in job.needs if isinstance(nodes.get(need), graph.Fit)]
        if isinstance(node, graph.DeriveQuantities) and fits:
            derived_from[job] = fits[0]
        elif isinstance(node, BatchNode):
            steps[node.series, tests_ahead[job]].append(job)
        elif isinstance(node, graph.FirstFit):
            apart[job] = job
    for batches in steps.values():
        shares = _in_short_jobs(batches, nodes)
        if len(shares) > 1:
            apart |= {job: share[0] for share in shares for job in share}
    return apart | {job: apart[fit] for job, fit in derived_from.items() if fit in apart}


def _in_short_jobs(batches: Sequence[OpenJob], nodes: Nodes) -> list[list[OpenJob]]:
    """Of one step. They may be any size, since earlier runs left the gaps that they fill."""
    first = nodes[batches[0]]
    if isinstance(first, graph.Fit) and first.user.batch_size != "auto":
        return [[job] for job in batches]
    room = min(SHORTEST_JOB_SECONDS, seconds_of_work(first.resources))
    shares: list[list[OpenJob]] = []
    used = math.inf
    for job in batches:
        seconds = seconds_on_a_node(nodes[job])
        if used + seconds > room:
            shares.append([])
            used = 0
        shares[-1].append(job)
        used += seconds
    return shares


def _experiments_served(node: Node[Spec], keeps_going: bool) -> Hashable:
    """A shared step goes with its first experiment, unless that one's failure must spare others."""
    if keeps_going and isinstance(node, CachedNode):
        return tuple(user.name for user in node.plan.users(node.wildcards["key"]))
    return (_experiment(node),)


def _experiment(node: Node[Spec]) -> str:
    return node.user.name if isinstance(node, CachedNode) else node.label


def _suits_login_node(steps: Sequence[Node[Spec]]) -> bool:
    if not all(isinstance(step, ANALYSES) for step in steps):
        return False
    costs = list(map(estimate, steps))
    is_short = sum(cost.seconds for cost in costs) <= _LOGIN_SECONDS
    return is_short and all(cost.megabytes <= _LOGIN_MEGABYTES for cost in costs)
