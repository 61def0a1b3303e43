"""The two checks that the paper's section 3 reviews, on one experiment."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from sbcflow._analysis.tally import tally_ranks
from sbcflow._engines.python import generator, named_arrays
from sbcflow._errors import SbcflowError
from sbcflow._fitting.isolation import Loss, Work, run_batch
from sbcflow._fitting.programs import Simulation, data_for_fit, describe_failure, start_fitter
from sbcflow._fitting.quantities import layout as quantity_layout
from sbcflow._fitting.quantities import shapes_of
from sbcflow._fitting.replication import Roles
from sbcflow._fitting.seeds import derive_seed
from sbcflow._inputs.python_source import load_function
from sbcflow._stats.earlier import cook_gelman_rubin, geweke_z
from sbcflow._stats.ess import mean_ess
from sbcflow._steps.job import Job
from sbcflow._store import layout, results
from sbcflow._store.atomic import read_json
from sbcflow._store.records import Record, read_record, read_records

COLUMNS = (
    *("quantity", "cook_chi_squared", "cook_degrees_of_freedom", "cook_p_value", "cook_z"),
    *("geweke_z", "geweke_ess", "geweke_converged", "geweke_iterations", "engine"),
)
# Below this ESS the chain has not covered the prior, and its z-score is not normal.
_LEAST_ESS = 100


def run_earlier_tests(job: Job) -> None:
    folder = job.input("ranks").parent
    engine = results.read_run(folder)["engine"]
    geweke = dict(_geweke(job))
    rows = []
    for name, tally in tally_ranks(results.read_chunks(folder, layout.RANKS)).items():
        if tally.counts.any():
            cook = cook_gelman_rubin(tally.counts)
            values = (name, cook.statistic, cook.degrees_of_freedom, cook.p_value, cook.z)
            rows.append(
                dict(zip(COLUMNS, values, strict=False), engine=engine) | geweke.get(name, {})
            )
    results.write_csv(job.outputs["table"], COLUMNS, rows)


def _geweke(job: Job) -> Iterator[tuple[str, Record]]:
    iterations = job.settings["method"]["iterations"]

    def give_up(step: int, loss: Loss) -> Record:
        raise SbcflowError(f"Geweke's chain stopped at step {step}: {loss.message}.")

    with tempfile.TemporaryDirectory(prefix="sbcflow-") as scratch:
        path = Path(scratch, "chain")
        run_batch(path, range(iterations), partial(_start, job), give_up, job.settings["timeout"])
        states = np.array([[step["chain"], step["prior"]] for step in read_records(path)])
        names = read_record(path)["names"]
    for name, (chain, prior) in zip(names, states.T, strict=True):
        ess = mean_ess(chain)
        values = (geweke_z(chain, prior, ess), ess, ess >= _LEAST_ESS, iterations)
        yield name, dict(zip(COLUMNS[5:9], values, strict=True))


def _start(job: Job, steps: range) -> Work:
    """The chain alternates data given parameters with one posterior draw given those data."""
    if steps.start:
        raise SbcflowError(f"Geweke's chain crashed at step {steps.start}.")
    job.check_sources()
    experiment, fixed = job.settings, read_record(job.input("data"))
    roles = Roles(**read_json(job.input("preflight"))["roles"])
    reference = experiment["method"]["observe"]
    observe = load_function(reference, "rng", "params", "data")
    simulation = Simulation(experiment, job.program("simulator"), fixed)
    fitter = start_fitter(experiment, job.program("model"))
    first = simulation.draw(0, "geweke start")["values"]
    params = {name: first[name] for name in roles.shared}
    quantities = quantity_layout(shapes_of(params, roles.shared), roles.ranked)

    def step(index: int) -> Record:
        seeds = [derive_seed(experiment["seed"], f"geweke {use}", index) for use in ("data", "fit")]
        try:
            observed = named_arrays(observe(generator(seeds[0]), dict(params), fixed), reference)
            data = data_for_fit(fixed, observed, roles.observed)
            output = fitter.fit(data, experiment["draws"], seeds[1])
        except (Exception, SystemExit) as error:
            raise SbcflowError(
                f"Geweke's chain failed at step {index}: {describe_failure(error)}"
            ) from None
        params.update({name: output.values[name][0, -1] for name in roles.shared})
        prior = simulation.draw(index, "geweke prior")["values"]
        states = {"chain": quantities.flatten(params), "prior": quantities.flatten(prior)}
        return states | {"names": quantities.names}

    return step
