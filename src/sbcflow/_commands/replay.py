"""Runs one replication of a finished experiment again, in the open."""

import json
import os
import tempfile
from pathlib import Path
from typing import Any

from sbcflow._analysis.replications import Outcome, outcome_of
from sbcflow._commands.scratch import Scratch
from sbcflow._config.paths import convert_paths
from sbcflow._config.schema import experiment_schema
from sbcflow._digests import digest_if_present
from sbcflow._errors import InputError, SbcflowError
from sbcflow._fitting.roles import WITHHELD, data_for_fit
from sbcflow._inputs.missing import Incomplete
from sbcflow._plan.requirements import require_engines
from sbcflow._plan.specify import Specifier
from sbcflow._specs import FitSpec
from sbcflow._steps import runners
from sbcflow._steps.filling import recorded
from sbcflow._steps.job import Job
from sbcflow._steps.simulate import Simulations
from sbcflow._store import layout, results
from sbcflow._store.atomic import write_json, write_text
from sbcflow._store.fixed import read_fixed
from sbcflow._store.records import Packed, Record
from sbcflow._store.values import decode

_MOST_SHOWN = 20


def replay(folder: Path, replication: int) -> None:
    """Programs are built afresh, so that a print statement added since the run takes effect."""
    run = results.read_run(folder)
    if "roles" not in run:
        raise InputError(
            f"{folder} holds ranks that needed no fit here, so there is none to replay."
            + " Run it with fits, and without `stop_early`." * ("agreement" in run)
        )

    if any(layout.PASSED in name for name in run["inputs"]):
        raise InputError(
            f"{folder} was made from objects that were passed to sbcflow.check, and those are not "
            "stored. Put them in a file, and check 'file.py:function'."
        )

    def absolute(path: str) -> str:
        return os.path.normpath(folder.resolve() / path)

    settings = convert_paths(run["settings"], experiment_schema(run["settings"]), absolute)
    if run.get("simulator") == "derived":
        del settings["simulator"]
    # Settings that were added since it was stored.
    settings = {"compile": {}, "fit": True, "stop_early": False} | settings
    settings["checks"].setdefault("agreement", False)
    if replication >= settings["replications"]:
        raise InputError(
            f"{folder} has replications 0 to {settings['replications'] - 1}. Choose one of those."
        )
    for name, hash_ in run["inputs"].items():
        if digest_if_present(Path(absolute(name))) != hash_:
            print(f"Note: {absolute(name)} has changed since the run.", flush=True)
    spec, roles = Specifier(folder.parent).experiment(folder.name, settings), run["roles"]
    require_engines(spec)
    with tempfile.TemporaryDirectory(prefix="sbcflow-") as scratch:
        job = Scratch(spec, Path(scratch)).ready_for(replication)
        with Simulations(job, spec.fit.simulation) as simulations:
            simulations.filter_for(spec.fit, roles["observed"])
            simulation = simulations.kept(replication, simulations.draw(replication))
        _write(folder / f"replay_{replication}", job, simulation, replication, roles["observed"])
        with runners.fitter(job, spec.fit, verbose=True) as fitter:
            (attempt,) = fitter.each("fit", [(replication, simulation, roles)])
        fit = recorded(attempt, job.timeout)
        derived = []
        for each in spec.derived if fit.head["status"] == "ok" else ():
            with runners.deriver(job, each, roles["observed"]) as deriver:
                derived.append(deriver.call("derive", simulation, fit).unpack())
    outcome = outcome_of(fit.unpack(), derived, roles["ranked"])
    if outcome.status != "ok":
        raise SbcflowError(f"The fit failed ({outcome.status}): {outcome.message}")
    _show(outcome, fit.head["diagnostics"])


def _write(
    target: Path, job: Job[FitSpec], simulation: Packed, replication: int, observed: list[str]
) -> None:
    values = simulation.unpack()["values"]
    data = data_for_fit(read_fixed(job.input("data")), values, observed)
    truth = {
        name: decode(value) for name, value in values.items() if name not in (*observed, WITHHELD)
    }
    for name, content in (("data.json", data), ("truth.json", truth)):
        write_text(target / name, json.dumps(content, default=_plain))
    seeds = {"simulation": simulation.head["seed"], "fit": job.spec.seed(replication)}
    write_json(target / "seed.json", seeds)
    print(f"Wrote data.json, truth.json and seed.json to {target}", flush=True)


def _plain(value: Any) -> Any:
    """As near as JSON comes."""
    if isinstance(value, Incomplete):
        return value.content
    if isinstance(value, complex):
        return [value.real, value.imag]
    if hasattr(value, "columns"):
        return {str(name): value[name].tolist() for name in value.columns}
    return value.tolist() if hasattr(value, "tolist") else repr(value)


def _show(outcome: Outcome, diagnostics: Record) -> None:
    names = outcome.quantities.names[:_MOST_SHOWN]
    width = max(len("quantity"), *map(len, names))
    print(f"\n{'quantity':{width}} {'truth':>12} {'mean':>12} {'sd':>12}  draws below")
    for name, points in zip(names, outcome.points, strict=False):
        truth, draws = points[0], points[1:]
        numbers = f"{truth:12.5g} {draws.mean():12.5g} {draws.std():12.5g}"
        print(f"{name:{width}} {numbers}  {(draws < truth).sum()} of {len(draws)}")
    measured = ", ".join(f"{name} {value:.4g}" for name, value in diagnostics.items())
    print(measured, "| flags:", ", ".join(outcome.flags) or "none")
