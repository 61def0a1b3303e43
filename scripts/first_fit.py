"""Fits the real data, for a block of the true values of posterior SBC."""

from dataclasses import replace

from sbcflow._cache import truths
from sbcflow._cache.generated_simulator import read_derivation
from sbcflow._errors import SbcflowError
from sbcflow._pipeline.job import Job
from sbcflow._pipeline.script import run_script
from sbcflow._pipeline.steps import services
from sbcflow._specs import FirstFitSpec
from sbcflow._workers.worker import LostError

# The first fit has more chains than any other, and longer ones.
_TIMEOUTS_PER_FIRST_FIT = 20
# The preflight and the checks' own simulations cannot do with fewer.
_FEWEST_TRUTHS = 10


def main(job: Job[FirstFitSpec]) -> None:
    target = job.outputs["truths"]
    derivation = next(map(read_derivation, job.inputs["derivation"]), None)
    (index,) = truths.by_block([target])
    patient = replace(job, timeout=_TIMEOUTS_PER_FIRST_FIT * job.limits.for_the_first_fit)
    with services.first_fitter(patient) as fitter:
        try:
            block = fitter.call("block", index, derivation.ranked if derivation else None)
        except LostError as error:
            raise SbcflowError(
                f"The first fit of {job.spec.model.reference} failed: {error}. It may take "
                f"{_TIMEOUTS_PER_FIRST_FIT} times `timeout`; raise that if it is only slow."
            ) from None
    if block.head["count"] < _FEWEST_TRUTHS and index <= truths.block_of(0):
        raise SbcflowError(
            f"{job.spec.model.reference}: {truths.shortfall(block.head)}. Longer chains did not "
            "help. So the sampler does not explore this posterior, which may have several modes "
            "or be improper. Reparametrise the model."
        )
    truths.write_block(target, block)


if __name__ == "__main__":
    run_script(main)
