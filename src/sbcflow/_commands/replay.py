"""Runs one replication of a finished experiment again, in the open."""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path

from sbcflow._config.paths import convert_paths
from sbcflow._engines.registry import ENGINES, load_engine
from sbcflow._engines.stan_shared import to_json
from sbcflow._errors import InputError, SbcflowError
from sbcflow._fitting.isolation import LostError, call_isolated
from sbcflow._fitting.programs import Simulation, data_for_fit, fit_seed
from sbcflow._fitting.quantities import layout
from sbcflow._fitting.replication import Replicator, Roles
from sbcflow._steps.job import file_digest
from sbcflow._steps.prepare import fixed_data
from sbcflow._store import results
from sbcflow._store.atomic import write_json, write_text
from sbcflow._store.records import Record
from sbcflow._types import Settings

_MOST_SHOWN = 20


def replay(folder: Path, replication: int) -> None:
    """Programs are built afresh, so that a print statement added since the run takes effect."""
    run = results.read_run(folder)
    if "roles" not in run:
        raise InputError(f"{folder} holds ranks made elsewhere, so there is no fit to replay.")
    experiment = convert_paths(run["settings"], lambda p: os.path.normpath(folder.resolve() / p))
    if replication >= experiment["replications"]:
        raise InputError(
            f"{folder} has replications 0 to {experiment['replications'] - 1}. Choose one of those."
        )
    for name, digest in run["inputs"].items():
        path = Path(os.path.normpath(folder.resolve() / name))
        if not path.is_file() or file_digest(path) != digest:
            print(f"Note: {path} has changed since the run.", flush=True)
    roles, target = Roles(**run["roles"]), folder / f"replay_{replication}"
    with tempfile.TemporaryDirectory(prefix="sbcflow-") as scratch:

        def start() -> Callable[[], Record]:
            return _prepare(experiment, roles, replication, target, Path(scratch))

        try:
            record = call_isolated(start, experiment["timeout"])
        except LostError as error:
            raise SbcflowError(f"The fit failed ({error.loss.status}): {error}") from None
    if record["status"] != "ok":
        raise SbcflowError(f"The fit failed ({record['status']}): {record['message']}")
    _show(record, roles)


def _prepare(
    experiment: Settings, roles: Roles, replication: int, target: Path, scratch: Path
) -> Callable[[], Record]:
    absolute, fixed = target.absolute(), fixed_data(experiment)
    simulator = _build(experiment, "simulator", "simulator_engine", scratch)
    simulation = Simulation(experiment, simulator, fixed, roles.observed).draw(replication)
    values = simulation["values"]
    write_text(absolute / "data.json", to_json(data_for_fit(fixed, values, roles.observed)))
    truth = {name: value for name, value in values.items() if name not in roles.observed}
    write_text(absolute / "truth.json", to_json(truth))
    seeds = {"simulation": simulation["seed"], "fit": fit_seed(experiment, replication)}
    write_json(absolute / "seed.json", seeds)
    print(f"Wrote data.json, truth.json and seed.json to {target}", flush=True)
    model = _build(experiment, "model", "fit_engine", scratch)
    replicator = Replicator(experiment, model, fixed, roles, verbose=True)
    return lambda: replicator.fit(replication, values)


def _build(experiment: Settings, role: str, engine_key: str, scratch: Path) -> Path | None:
    name, source = experiment[engine_key], experiment.get(role, "")
    if problem := load_engine(name).problem(source.endswith(".stan")):
        raise InputError(f"The engine {name} cannot run: {problem}")
    if ENGINES[name].family != "stan":
        return None
    (scratch / role).mkdir()
    load_engine(name).build(Path(source), scratch / role)
    return scratch / role


def _show(record: Record, roles: Roles) -> None:
    names = layout(record["shapes"], roles.ranked).names[:_MOST_SHOWN]
    width = max(len("quantity"), *map(len, names))
    print(f"\n{'quantity':{width}} {'truth':>12} {'mean':>12} {'sd':>12}  draws below")
    for name, truth, draws in zip(names, record["truth"], record["draws"], strict=False):
        numbers = f"{truth:12.5g} {draws.mean():12.5g} {draws.std():12.5g}"
        print(f"{name:{width}} {numbers}  {(draws < truth).sum()} of {len(draws)}")
    diagnostics = [f"{name} {value:.4g}" for name, value in record["diagnostics"].items()]
    print(", ".join(diagnostics), "| flags:", ", ".join(record["flags"]) or "none")
