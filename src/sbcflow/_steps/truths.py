"""What takes a simulator's place: programs derived from the model, and a fit to the real data."""

from dataclasses import replace

from sbcflow._errors import SbcflowError
from sbcflow._protocol import Derivation
from sbcflow._running.worker import LostError
from sbcflow._specs import DerivationSpec, FirstFitSpec, Spec
from sbcflow._steps import runners
from sbcflow._steps.job import Job
from sbcflow._store import truths
from sbcflow._store.derivations import read_derivation, write_derivation

# It may have to compile several programs.
_SECONDS_TO_DERIVE = 3600
# The first fit has more chains than any other, and longer ones.
_TIMEOUTS_PER_FIRST_FIT = 20
# The preflight and the checks' own simulations cannot do with fewer.
_FEWEST_TRUTHS = 10


def derive_simulator(job: Job[DerivationSpec]) -> None:
    patient = replace(job, timeout=max(job.timeout, _SECONDS_TO_DERIVE))
    with runners.deriving(patient) as deriving:
        try:
            derivation = Derivation(**deriving.call("derive").head)
        except LostError as error:
            raise SbcflowError(
                f"{job.spec.model.reference}: deriving a simulator failed: {error}. "
                "Write one (--simulator)."
            ) from None
    write_derivation(job.outputs["derivation"], derivation)


def derivation_of(job: Job[Spec]) -> Derivation | None:
    return next(map(read_derivation, job.inputs.get("derivation", ())), None)


def first_fit(job: Job[FirstFitSpec]) -> None:
    target, derivation = job.outputs["truths"], derivation_of(job)
    ((index, _),) = truths.by_block([target]).items()
    with runners.first_fitter(
        replace(job, timeout=_TIMEOUTS_PER_FIRST_FIT * job.timeout)
    ) as fitter:
        try:
            block = fitter.call("block", index, derivation and derivation.ranked)
        except LostError as error:
            raise SbcflowError(
                f"The first fit of {job.spec.model.reference} failed: {error}. It may take "
                f"{_TIMEOUTS_PER_FIRST_FIT} times `timeout`; raise that if it is only slow."
            ) from None
    if block.head["count"] < _FEWEST_TRUTHS and index <= truths.block_of(0):
        raise SbcflowError(
            f"{job.spec.model.reference}: {truths.shortfall(block.head)}. So the sampler does not "
            "explore this posterior, which may have several modes or be improper. Reparametrise "
            "the model, or if it is only slow, raise `max_thin`."
        )
    truths.write_block(target, block)
