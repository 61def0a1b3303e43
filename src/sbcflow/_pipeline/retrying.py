"""`--retry-failed`: has the records that failed made again, and no others."""

import math

from sbcflow._cache import partial_batch
from sbcflow._pipeline.graph import Agreement, DeriveQuantities, Fit, InterimTest
from sbcflow._pipeline.node import BatchNode
from sbcflow._pipeline.plan import Plan
from sbcflow._specs import Spec


def reopen_failed(plan: Plan) -> None:
    for experiment in plan.experiments.values():
        whole, limit = experiment.stages[-1], experiment.limits
        series: list[tuple[type[BatchNode[Spec]], Spec, int]] = [(Fit, experiment.fit, whole.fits)]
        series += [(DeriveQuantities, spec, whole.fits) for spec in experiment.derived]
        series += [(Agreement, check, whole.simulations) for check in experiment.agreements]
        for step, spec, count in series:
            folder = step.at(plan, spec, range(count), limit).file.on_disk.parent
            if partial_batch.reopen_failed(folder, count, limit.timeout or math.inf):
                for test in InterimTest.each_of(plan, experiment):
                    test.file.on_disk.unlink(missing_ok=True)
