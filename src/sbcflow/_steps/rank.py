"""Gathers an experiment's batches into its tables of ranks and fits."""

import importlib.metadata
import os
import platform
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow import __version__
from sbcflow._analysis import checks
from sbcflow._analysis.rank_rows import RankRows
from sbcflow._config.paths import convert_paths
from sbcflow._fitting.quantities import layout as quantity_layout
from sbcflow._fitting.replication import Roles
from sbcflow._stats.ranks import without_rounding_noise
from sbcflow._steps.job import Job
from sbcflow._store import layout, results
from sbcflow._store.atomic import read_json
from sbcflow._store.batches import read_range
from sbcflow._store.records import Record, read_records
from sbcflow._types import Settings

_FITS_PER_WRITE = 5000
_ALGORITHMS = {
    "nuts": "NUTS",
    "advi": "mean-field ADVI",
    "advi_fullrank": "full-rank ADVI",
    "pathfinder": "Pathfinder",
    "laplace": "Laplace",
}


def rank_experiment(job: Job) -> None:
    folder = job.outputs["ranks"].parent
    preflight = read_json(job.input("preflight"))
    with (
        results.table_writer(folder, layout.RANKS) as ranks,
        results.table_writer(folder, layout.CHECKS) as check_ranks,
        results.table_writer(folder, layout.FITS) as fits,
    ):
        fit_rows = _rank_each(job, Roles(**preflight["roles"]), ranks, check_ranks)
        while chunk := list(islice(fit_rows, _FITS_PER_WRITE)):
            fits.write({c: [row.get(c) for row in chunk] for c in results.FIT_COLUMNS.names})
    results.write_run(folder, _provenance(job, preflight, folder))


def _rank_each(
    job: Job, roles: Roles, ranks: results.TableWriter, check_ranks: results.TableWriter
) -> Iterator[Record]:
    """Write each replication's ranks, and yield its row of the fits table."""
    wanted, enabled = range(job.settings["replications"]), job.settings["checks"]
    rows, check_rows, dependence_rows = (
        RankRows(writer, job.settings["seed"]) for writer in (ranks, check_ranks, check_ranks)
    )
    data_check = None
    if enabled["data"]:
        data_check = checks.DataCheck(read_records(job.input("training")), roles)
    batches = (read_range(job.inputs[name], wanted) for name in ("simulations", "fits"))
    for replication, simulation, fit in zip(wanted, *batches, strict=True):
        if fit["status"] == "ok":
            quantities = quantity_layout(fit["shapes"], roles.ranked)
            points = without_rounding_noise(np.column_stack([fit["truth"], fit["draws"]]))
            rows.add(replication, quantities.names, points)
            if "log_density" in fit:
                check_rows.add(replication, [checks.LOG_DENSITY], fit["log_density"][None])
            if enabled["dependence"]:
                pairs = data_check.pairs(quantities) if data_check else None
                dependence_rows.add(replication, *checks.dependence(points, pairs))
            if data_check:
                scores = data_check.scores(quantities, points, simulation["values"])
                check_rows.add(replication, *scores)
        yield fit.get("diagnostics", {}) | {
            "replication": replication,
            "rejected": simulation["rejected"],
            "flags": " ".join(fit.get("flags", ())),
            **{column: fit[column] for column in ("status", "message", "seconds", "seed")},
        }
    for pending in (rows, check_rows, dependence_rows):
        pending.flush()


def _provenance(job: Job, preflight: Record, folder: Path) -> dict[str, Any]:
    def relative(path: str) -> str:
        return os.path.relpath(path, folder.resolve())

    experiment = job.settings
    versions = preflight["versions"] | {"sbcflow": __version__, "Python": platform.python_version()}
    for package in ("numpy", "scipy", "pyarrow", "snakemake"):
        with suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    return {
        "experiment": folder.name,
        "engine": _engine_label(experiment, preflight),
        "seed": experiment["seed"],
        "settings": convert_paths(experiment, relative),
        "roles": preflight["roles"],
        "warnings": preflight["warnings"],
        "inputs": {relative(path): digest for path, digest in job.sources.items()},
        "versions": versions,
    }


def _engine_label(experiment: Settings, preflight: Record) -> str:
    name, version = next(iter(preflight["versions"].items()))
    parts = [f"{name} {version}"]
    if experiment["fit_engine"] == "python":
        parts = [f"{name} {Path(experiment['algorithm']).name}"]
    elif experiment["algorithm"] in _ALGORITHMS:
        parts = [f"{name} {version} {_ALGORITHMS[experiment['algorithm']]}"]
    if preflight["markov"]:
        thin = experiment["thin"]
        parts.append(
            {"auto": "thinned by ESS", "none": "unthinned"}.get(thin, f"thinned by {thin}")
        )
    return ", ".join(filter(None, [*parts, preflight["design"]]))
