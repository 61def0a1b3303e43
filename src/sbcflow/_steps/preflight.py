"""Tries an experiment once, so that a mistake stops the run before the real work starts."""

from collections import Counter
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path

from sbcflow._engines.registry import ENGINES, load_engine
from sbcflow._errors import InputError, SbcflowError, cause_of, listing
from sbcflow._fitting.isolation import LostError, call_isolated
from sbcflow._fitting.programs import Simulation, describe_failure, fit_source, shared_seed
from sbcflow._fitting.replication import Replicator, Roles
from sbcflow._fitting.roles import Inspector
from sbcflow._inputs.python_source import loaded_user_files
from sbcflow._steps.job import Job
from sbcflow._store.atomic import write_json
from sbcflow._store.records import Record, encode, read_record
from sbcflow._types import Settings, Values

# A sampler that fails half of the time still gets through 999 times in 1,000.
MOST_FAILURES = 10
# Fewer time-outs are tried once they have taken this long together.
MOST_TIMEOUTS, LONGEST_WAIT_SECONDS = 3, 600


def preflight(job: Job) -> None:
    experiment, fixed = job.settings, read_record(job.input("data"))
    job.check_sources()
    simulated = _simulate(job, fixed, None)
    samples, warnings = simulated["samples"], _repeatability(job, fixed, simulated)
    inspection = _first_success(job, samples, partial(_inspect, job, fixed, samples))
    roles = Roles(**inspection["roles"])
    if "filter" in experiment:
        samples = _simulate(job, fixed, roles.observed)["samples"]
    trial = _first_success(job, samples, partial(_fit_in_full, job, fixed, samples, roles))
    warnings += inspection["warnings"] + _untracked(job, simulated["files"] + inspection["files"])
    if shared_seed(experiment) is not None:
        warnings.append("Every fit has the same seed, so the ranks are not independent.")
    write_json(
        job.outputs["preflight"],
        {
            "roles": inspection["roles"],
            "warnings": warnings,
            "seconds": trial["seconds"],
            "markov": inspection["markov"],
            "design": fixed.get("design_label") if "design" in experiment else None,
            "versions": _versions(experiment),
        },
    )


def _versions(experiment: Settings) -> dict[str, str]:
    """The fit's first, as they label the results."""
    versions: dict[str, str] = {}
    for role, program in (("fit_engine", "model"), ("simulator_engine", "simulator")):
        engine, source = load_engine(experiment[role]), Path(experiment.get(program, ""))
        built = ENGINES[experiment[role]].family == "stan" and source.suffix != ".stan"
        for name, version in (engine.versions(source) if built else engine.versions()).items():
            versions.setdefault(name, version)
    return versions


def _repeatability(job: Job, fixed: Values, simulated: Record) -> list[str]:
    """Refuses a generator with a seed of its own, which would give each batch the same data."""
    if simulated["repeats"]:
        return []
    problem = f"{job.settings['simulator']} draws from a generator other than `rng`"
    if encode(_simulate(job, fixed, None)["samples"][0]) == encode(simulated["samples"][0]):
        raise InputError(f"{problem}, so every batch would repeat the same data. Draw from `rng`.")
    return [f"{problem}, so the results cannot be reproduced or replayed."]


def _untracked(job: Job, files: list[str]) -> list[str]:
    unseen = {Path(file).resolve() for file in files} - {Path(f).resolve() for f in job.sources}
    if not unseen:
        return []
    return [
        f"Editing {listing(sorted(unseen), 3)} would rerun nothing, since the import cannot be "
        "followed. List such files under `depends_on`."
    ]


def _simulate(job: Job, fixed: Values, observed: list[str] | None) -> Record:
    def start() -> Callable[[], Record]:
        simulation = Simulation(job.settings, job.program("simulator"), fixed, observed)

        def draw() -> Record:
            *samples, again = (simulation.draw(i)["values"] for i in [*range(MOST_FAILURES), 0])
            repeats = encode(again) == encode(samples[0])
            return {"samples": samples, "repeats": repeats, "files": loaded_user_files()}

        return draw

    try:
        return call_isolated(start, MOST_FAILURES * job.settings["timeout"])
    except LostError as error:
        raise SbcflowError(
            f"{job.settings['simulator']} failed to simulate: {error}. Correct the simulator."
        ) from None


def _inspect(job: Job, fixed: Values, samples: list[Values], index: int) -> Callable[[], Record]:
    inspector = Inspector(job.settings, job.program("model"), fixed, samples)

    def inspect() -> Record:
        try:
            roles = asdict(inspector.roles(index, samples[index]))
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            return {"status": "error", "message": describe_failure(error)}
        found = {"roles": roles, "warnings": inspector.warnings, "markov": inspector.markov}
        return {"status": "ok", "files": loaded_user_files(), **found}

    return inspect


def _fit_in_full(
    job: Job, fixed: Values, samples: list[Values], roles: Roles, index: int
) -> Callable[[], Record]:
    replicator = Replicator(job.settings, job.program("model"), fixed, roles)
    return partial(replicator.fit, index, samples[index])


def _first_success(
    job: Job, samples: list[Values], start: Callable[[int], Callable[[], Record]]
) -> Record:
    failures: list[Record] = []
    # Those with every variable first: one whose simulated size is zero would go unseen.
    for index in sorted(range(len(samples)), key=lambda i: -len(samples[i])):
        try:
            record = call_isolated(partial(start, index), job.settings["timeout"])
        except LostError as error:
            record = asdict(error.loss)
        if record["status"] == "ok":
            return record
        failures.append(record)
        waits = [failure["seconds"] for failure in failures if failure["status"] == "timeout"]
        if len(waits) >= MOST_TIMEOUTS and sum(waits) >= LONGEST_WAIT_SECONDS:
            break
    examples = {cause_of(failure["message"]): failure["message"] for failure in failures}
    causes = Counter(cause_of(failure["message"]) for failure in failures).most_common(3)
    lines = [f"Each of the first {len(failures)} fits of {fit_source(job.settings)} failed."]
    lines += [f"  {count} of them: {examples[cause]}" for cause, count in causes]
    if failures[-1]["status"] == "timeout":
        lines.append("If the fit is only slow, raise `timeout`.")
    elif job.settings["fit_engine"] == "python" and "observed" not in job.settings:
        lines.append(
            "If it reads data other than by data[name], list their names under `observed`."
        )
    raise SbcflowError("\n".join(lines))
