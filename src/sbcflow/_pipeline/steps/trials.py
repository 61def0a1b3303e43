"""What is tried on the first few simulations, before the real work starts."""

from sbcflow._cache.record_types import FitRecord, SimulationRecord
from sbcflow._cache.records import Packed
from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError, SbcflowError, listing
from sbcflow._pipeline.job import Job
from sbcflow._pipeline.steps.simulations import Simulations
from sbcflow._specs import DerivedSpec, Pairing, SimulationSpec, Spec
from sbcflow._workers.service import Service
from sbcflow._workers.worker import LostError

# A sampler that fails half of the time still gets through 999 times in 1,000.
MOST_FAILURES = 10


def versions(spec: Pairing) -> dict[str, str]:
    """The fit's first."""
    found: dict[str, str] = {}
    for program in (spec.model, spec.simulation.simulator):
        for name, version in ENGINES[program.engine].versions(program.reference).items():
            found.setdefault(name, version)
    return found


def repeatability(
    job: Job[Spec],
    spec: SimulationSpec,
    first: Packed[SimulationRecord],
    again: Packed[SimulationRecord],
) -> list[str]:
    """Refuses a generator with a seed of its own, which would give each batch the same data."""
    if again == first:
        return []
    problem = f"{spec.simulator.reference} draws from a generator other than `rng`"
    with Simulations(job, spec, alone=True) as afresh:
        if afresh.draw(0) == first:
            raise InputError(
                f"{problem}, so every batch would repeat the same data. Draw from `rng`."
            )
    return [f"{problem}, so the results cannot be reproduced or replayed."]


def whole_first(samples: list[Packed[SimulationRecord]]) -> list[int]:
    """The largest come first: a variable whose simulated size is zero would go unseen."""
    sizes = [(-len(each.head["values"]), -len(each.arrays)) for each in samples]
    return sorted(range(len(samples)), key=sizes.__getitem__)


def try_derived(
    spec: DerivedSpec,
    deriver: Service,
    produced: list[str],
    simulation: Packed[SimulationRecord],
    fit: Packed[FitRecord],
) -> None:
    try:
        deriver.call("try_out", produced, simulation, fit)
    except LostError as error:
        raise SbcflowError(
            f"Deriving {listing(spec.names)} failed: {error}. Correct the function, or raise "
            "`timeout` if it is only slow."
        ) from None
