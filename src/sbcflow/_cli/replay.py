"""Runs one replication of a finished experiment again, in the open."""

import math
import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from sbcflow._cache import layout
from sbcflow._cache.atomic import read_json, write_json, write_text
from sbcflow._cache.fixed import read_fixed
from sbcflow._cache.record_types import SimulationRecord, WholeFit
from sbcflow._cli.console.replayed import comparison_lines
from sbcflow._cli.locally import as_typed
from sbcflow._config.paths import convert_paths
from sbcflow._config.schema import experiment_schema
from sbcflow._digests import digest_if_present
from sbcflow._errors import InputError, SbcflowError, as_printed, listing
from sbcflow._inputs.references import split_function
from sbcflow._pipeline.graph import Compile, FirstFit, inputs_to_fit
from sbcflow._pipeline.job import Job
from sbcflow._pipeline.local import LocalRun
from sbcflow._pipeline.node import Node
from sbcflow._pipeline.plan import Plan
from sbcflow._pipeline.steps import services
from sbcflow._pipeline.steps.resume_batch import recorded
from sbcflow._pipeline.steps.simulations import Simulations
from sbcflow._results import formats
from sbcflow._results.exports import as_json
from sbcflow._results.ownership import not_ours
from sbcflow._results.result_types import Run
from sbcflow._results.stored_fits import simulated_values
from sbcflow._results.verdicts.replications import Outcome, outcome_of
from sbcflow._specs import ExperimentSpec, FitSpec, Spec
from sbcflow._types import Settings
from sbcflow._workers.pool import WorkerPool, Workers
from sbcflow._workers.services.roles import data_for_fit
from sbcflow._workers.tracer.sitecustomize import CODE_SUFFIXES

_DATA, _TRUTH, _SEED, _DRAWS = "data.json", "truth.json", "seed.json", "draws.csv"
_PROGRAM_SETTINGS = ("model", "algorithm", "sampler", "guide", "simulator", "observe", "filter")


class _Replayed(NamedTuple):
    fit: WholeFit
    outcome: Outcome


def replay(folder: Path, replication: int) -> None:
    """Programs are built afresh, so that a print statement added since the run takes effect."""
    run, target = formats.read_run(folder), folder / f"replay_{replication}"
    settings = _settings(folder, run)
    if replication >= settings["replications"]:
        raise InputError(
            f"{folder} has replications 0 to {settings['replications'] - 1}. Choose one of those."
        )
    _require_free(target)
    _announce(folder, run, settings)
    with tempfile.TemporaryDirectory(prefix="sbcflow-") as scratch:
        plan = Plan.of_one(folder.name, settings, Path(scratch))
        fit, outcome = _refit(plan, plan.experiments[folder.name], run, replication, target)
    if "all_draws" in fit:
        columns = {name: column.tolist() for name, column in fit["all_draws"].items()}
        rows = zip(*columns.values(), strict=True)
        formats.write_numbers(target / _DRAWS, list(columns), rows)
        _say(f"Wrote every draw, with the sampler's diagnostics, to {target / _DRAWS}")
    for line in comparison_lines(folder, replication, outcome, fit.get("diagnostics", {})):
        _say(line)
    if outcome.status != "ok":
        raise SbcflowError(f"The fit failed ({outcome.status}): {outcome.message}")


def _settings(folder: Path, run: Run) -> Settings:
    if "roles" not in run:
        message = f"{folder} holds ranks that needed no fit here, so there is none to replay."
        if "agreement" in run:
            message += " Run it with fits, and without `stop_early`."
        raise InputError(message)
    passed = (name for name in run["inputs"] if layout.PASSED in name)
    if not all(_absolute(folder, name).exists() for name in passed):
        raise InputError(
            f"{folder} was made from objects that were passed from Python, and those are not "
            "stored. Put them in a file, and check 'file.py:function'."
        )
    schema = experiment_schema(run["settings"])
    settings = convert_paths(run["settings"], schema, lambda path: str(_absolute(folder, path)))
    if run.get("simulator") == "derived":
        del settings["simulator"]
    settings["checks"].setdefault("agreement", False)
    # Settings that were added since it was stored.
    return {"compile": {}, "fit": True, "stop_early": False, **settings}


def _announce(folder: Path, run: Run, settings: Settings) -> None:
    """The folder may have come from someone else, so its code is named before any of it runs."""
    hashes = {_absolute(folder, name): hash_ for name, hash_ in run["inputs"].items()}
    programs = list(_program_files(settings))
    for file in programs:
        if not file.exists():
            raise InputError(f"{as_typed(file)} is missing, and the replay runs it. Put it back.")
    for file, hash_ in hashes.items():
        if not file.exists():
            _say(f"Note: {as_typed(file)} is missing. The run used it.")
        elif digest_if_present(file) != hash_:
            _say(f"Note: {as_typed(file)} has changed since the run.")
    if any(layout.PASSED in name for name in run["inputs"]):
        _say("Note: functions that were pickled for the run are replayed as they were then.")
    others = (file for file in hashes if file.suffix.lower() in CODE_SUFFIXES and file.exists())
    if code := list(dict.fromkeys([*programs, *others])):
        _say(f"Running the code in {listing(map(as_typed, code), len(code))}")


def _program_files(settings: Settings) -> Iterator[Path]:
    stated = (settings.get(key) for key in _PROGRAM_SETTINGS)
    for reference in filter(None, [*stated, *settings["derived"].values()]):
        # The name of an algorithm is no path.
        if (file := split_function(reference)[0]).is_absolute():
            yield file


def _refit(plan: Plan, spec: ExperimentSpec, run: Run, replication: int, target: Path) -> _Replayed:
    plan.require_engines(spec)
    # run.json says where the truths came from, so nothing is left for a job to decide.
    inputs = inputs_to_fit(plan, spec.fit, replication, wait_for=lambda decider: None)
    needed = [file for files in inputs.values() for file in files]
    with LocalRun(plan, spec.resources.threads, _say_what_starts) as local:
        local.make(file.maker for file in needed)
    paths = {name: [file.on_disk for file in files] for name, files in inputs.items()}
    roles, threads = run["roles"], spec.resources.threads
    with WorkerPool(plan.folder) as pool, Workers(pool, threads, log=None) as workers:
        limit = spec.limits.timeout or math.inf
        job = Job(spec.fit, paths, {}, plan.folder, "", limit, threads, None, workers)
        with Simulations(job, spec.fit.simulation) as simulations:
            simulations.filter_for(spec.fit, roles["observed"])
            simulation = simulations.kept(replication, simulations.draw(replication))
        _write_inputs(target, job, simulation.unpack(), replication, roles["observed"])
        with services.fitter(job, spec.fit, verbose=True) as fitter:
            (attempt,) = fitter.each("fit", [(replication, simulation, roles)])
        fit, derived = recorded(attempt, job.timeout), []
        if fit.head["status"] == "ok":
            for each in spec.derived:
                with services.deriver(job, each, roles["observed"]) as deriver:
                    derived.append(deriver.call("derive", simulation, fit).unpack())
    return _Replayed(fit.unpack(), outcome_of(fit.unpack(), derived, roles["ranked"]))


def _say_what_starts(node: Node[Spec]) -> None:
    if isinstance(node, Compile):
        _say(f"Building {Path(str(node.spec.reference)).name}")
    elif isinstance(node, FirstFit):
        _say("Fitting the real data")


def _write_inputs(
    target: Path,
    job: Job[FitSpec],
    simulation: SimulationRecord,
    replication: int,
    observed: list[str],
) -> None:
    data = data_for_fit(read_fixed(job.input("data")), simulation["values"], observed)
    truth = {n: value for n, value in simulated_values(simulation).items() if n not in observed}
    write_json(
        target / _SEED, {"simulation": simulation["seed"], "fit": job.spec.seed(replication)}
    )
    write_text(target / _DATA, as_json(data))
    write_text(target / _TRUTH, as_json(truth))
    (target / _DRAWS).unlink(missing_ok=True)
    _say(f"Wrote {_DATA}, {_TRUTH} and {_SEED} to {target}")


def _require_free(target: Path) -> None:
    """An earlier replay's files are known by its seeds."""
    with suppress(OSError, ValueError, TypeError):
        if set(read_json(target / _SEED)) == {"simulation", "fit"}:
            return
    files = (target / name for name in (_DATA, _TRUTH, _SEED, _DRAWS))
    if taken := [file for file in files if file.exists()]:
        raise not_ours(taken, "")


def _absolute(folder: Path, path: str) -> Path:
    return Path(os.path.normpath(folder.resolve() / path))


def _say(line: str) -> None:
    print(as_printed(line), flush=True)
