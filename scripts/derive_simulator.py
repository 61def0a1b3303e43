"""Writes a simulator from the model, and checks it against the model."""

from dataclasses import replace

from sbcflow._cache.generated_simulator import write_derivation
from sbcflow._errors import SbcflowError
from sbcflow._pipeline.job import Job
from sbcflow._pipeline.script import run_script
from sbcflow._pipeline.steps import services
from sbcflow._protocol import Derivation
from sbcflow._specs import DerivationSpec
from sbcflow._workers.worker import LostError

# It may have to compile several programs.
_SECONDS_TO_DERIVE = 3600


def main(job: Job[DerivationSpec]) -> None:
    patient = replace(job, timeout=max(job.limits.for_the_first_fit, _SECONDS_TO_DERIVE))
    with services.deriving(patient) as deriving:
        try:
            derivation = Derivation(**deriving.call("derive").head)
        except LostError as error:
            raise SbcflowError(
                f"{job.spec.model.reference}: deriving a simulator failed: {error}. "
                "Write one (--simulator)."
            ) from None
    write_derivation(job.outputs["derivation"], derivation)


if __name__ == "__main__":
    run_script(main)
