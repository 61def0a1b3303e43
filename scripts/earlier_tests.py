"""The two checks that the paper's section 3 reviews, on one experiment."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from sbcflow._cache import layout
from sbcflow._cache.values import numeric
from sbcflow._digests import derive_seed
from sbcflow._errors import SbcflowError
from sbcflow._paper.graph import EarlierSpec
from sbcflow._paper.statistics import cook_gelman_rubin, geweke_z
from sbcflow._pipeline.job import Job
from sbcflow._pipeline.script import run_script
from sbcflow._pipeline.steps import services
from sbcflow._pipeline.steps.findings import read_findings
from sbcflow._pipeline.steps.simulations import Simulations
from sbcflow._results import formats
from sbcflow._results.verdicts.tally import tally_ranks
from sbcflow._stats.ess import mean_ess
from sbcflow._types import Values
from sbcflow._workers.services.quantities import layout as quantity_layout
from sbcflow._workers.services.quantities import shapes_of
from sbcflow._workers.services.roles import Roles
from sbcflow._workers.worker import LostError

_COOK = ("cook_chi_squared", "cook_degrees_of_freedom", "cook_p_value", "cook_z")
_GEWEKE = ("geweke_z", "geweke_ess", "geweke_converged", "geweke_iterations")
COLUMNS = ("quantity", *_COOK, *_GEWEKE, "engine")
# Below this ESS the chain has not covered the prior, and its z-score is not normal.
_LEAST_ESS = 100


def main(job: Job[EarlierSpec]) -> None:
    folder = job.input("ranks").parent
    engine = formats.read_run(folder)["engine"]
    geweke = dict(_geweke(job))
    rows = []
    for name, tally in tally_ranks(formats.read_chunks(folder, layout.RANKS)).items():
        if tally.counts.any():
            cook = cook_gelman_rubin(tally.counts)
            values = (cook.statistic, cook.degrees_of_freedom, cook.p_value, cook.z)
            row = {"quantity": name, "engine": engine, **dict(zip(_COOK, values, strict=True))}
            rows.append(row | geweke.get(name, {}))
    formats.write_csv(job.outputs["table"], COLUMNS, rows)


def _geweke(job: Job[EarlierSpec]) -> Iterator[tuple[str, dict[str, float]]]:
    roles = Roles(**read_findings(job.input("preflight")).roles)
    states, quantities = [], None
    try:
        for pair in _chain_and_prior(job, roles):
            quantities = quantities or quantity_layout(
                shapes_of(pair[0], roles.shared), roles.ranked
            )
            states.append([quantities.flatten(values) for values in pair])
    except LostError as error:
        raise SbcflowError(f"Geweke's chain stopped at step {len(states)}: {error}.") from None
    assert quantities
    for name, (chain, prior) in zip(quantities.names, np.array(states).T, strict=True):
        ess = mean_ess(chain)
        values = (geweke_z(chain, prior, ess), ess, ess >= _LEAST_ESS, job.spec.iterations)
        yield name, dict(zip(_GEWEKE, values, strict=True))


def _chain_and_prior(job: Job[EarlierSpec], roles: Roles) -> Iterator[tuple[Values, Values]]:
    """The chain alternates data given parameters with one posterior draw given those data."""
    fit, observe = job.spec.fit, job.spec.observe
    with (
        Simulations(job, fit.simulation) as simulations,
        services.service(job, "_paper.observing:DataSets", observe, [observe]) as data_sets,
        services.fitter(job, fit) as fitter,
    ):
        first = simulations.draw(0, purpose="geweke start").unpack()["values"]
        params = {name: value[()] for name, value in numeric(first, roles.shared).items()}
        for index in range(job.spec.iterations):
            data_seed = derive_seed(fit.simulation.seed, "geweke data", index)
            fit_seed = derive_seed(fit.simulation.seed, "geweke fit", index)
            data_set = data_sets.call("given", params, data_seed)
            draw = fitter.call("last_draw", data_set, asdict(roles), fit_seed).unpack()
            if draw["status"] != "ok":
                raise SbcflowError(f"Geweke's chain failed at step {index}: {draw['message']}")
            params = {name: np.array(draw["values"][name])[()] for name in roles.shared}
            prior = simulations.draw(index, purpose="geweke prior").unpack()["values"]
            yield params, numeric(prior, roles.shared)


if __name__ == "__main__":
    run_script(main)
