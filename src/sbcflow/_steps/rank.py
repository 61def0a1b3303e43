"""Gathers an experiment's batches into its tables of ranks and fits."""

import os
import sys
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import islice
from pathlib import Path
from typing import Any

from sbcflow import __version__
from sbcflow._analysis import checks
from sbcflow._analysis.ranking import Ranking
from sbcflow._analysis.replications import Outcome, outcome_of, precisions, slow_quantities
from sbcflow._engines.registry import INPUTS, algorithm_of
from sbcflow._errors import SbcflowError, listing
from sbcflow._fitting.roles import Roles
from sbcflow._inputs.installed import version_of
from sbcflow._inputs.references import variable_of
from sbcflow._specs import ExperimentSpec, Source
from sbcflow._stats.rounding import Precision
from sbcflow._steps.findings import Findings, read_findings, read_trial
from sbcflow._steps.job import Job, hide_pandas
from sbcflow._store import layout, results
from sbcflow._store.batches import batch_range, read_range
from sbcflow._store.built import built_files
from sbcflow._store.fixed import read_fixed
from sbcflow._store.records import Entry, Record
from sbcflow._store.traces import Traces

_FITS_PER_WRITE = 5000
# The replications from which precision, and a derived quantity's autocorrelation, are learnt.
_FIRST_FEW, _MOST_VALUES_AT_ONCE = 100, 3_000_000


def rank_experiment(job: Job[ExperimentSpec]) -> list[Path]:
    """Returns the work files behind the tables, whose loss should have them made again."""
    hide_pandas()
    folder, findings = job.outputs["ranks"].parent, read_findings(job.input("preflight"))
    built = [file for program in job.inputs.get("programs", ()) for file in built_files(program)]
    # An older verdict must not stand beside the new ranks if the run ends here.
    for name in (layout.SUMMARY, layout.DETAILS):
        (folder / name).unlink(missing_ok=True)
    if job.spec.fit.filter:
        # They are only needed to filter again, but a damaged one should be named now.
        deque(read_range(job.inputs["simulations"], range(job.spec.replications)), 0)
    roles, slow = _roles(job.spec, findings), _slow(job)
    with (
        results.table_writer(folder, layout.RANKS) as ranks,
        results.table_writer(folder, layout.CHECKS) as check_ranks,
        results.table_writer(folder, layout.FITS) as fits,
    ):
        seed, data_check = job.spec.fit.simulation.seed, _data_check(job, roles)
        ranking = Ranking(
            ranks, check_ranks, seed, data_check, job.spec.dependence, slow, _precisions(job, roles)
        )
        fit_rows = _rank_each(job, roles, ranking)
        while chunk := list(islice(fit_rows, _FITS_PER_WRITE)):
            fits.write({c: [row.get(c) for row in chunk] for c in results.FIT_COLUMNS.names})
        ranking.flush()
    results.write_run(folder, _provenance(job, findings, roles, slow))
    return [*built, *(path for paths in job.inputs.values() for path in paths)]


def _roles(spec: ExperimentSpec, findings: Findings) -> Roles:
    roles, listed = Roles(**findings.roles), spec.derived_quantities
    whole = [n for each in spec.derived for n in each.names if n not in map(variable_of, listed)]
    return replace(roles, ranked=[*([] if spec.only_derived else roles.ranked), *listed, *whole])


def _data_check(job: Job[ExperimentSpec], roles: Roles) -> checks.DataCheck | None:
    if job.spec.training is None:
        return None
    entries = read_range(job.inputs["training"], range(job.spec.training_size))
    return checks.DataCheck((entry.record.unpack() for entry in entries), roles)


def _derived(job: Job[ExperimentSpec]) -> list[Sequence[Path]]:
    """The batches of each file's functions, which the rule lists in turn."""
    files, count = job.inputs.get("derived", []), len(job.inputs["fits"])
    return [files[start : start + count] for start in range(0, len(files), count)]


def _slow(job: Job[ExperimentSpec]) -> dict[str, int]:
    if job.spec.fit.thinning.thin != "auto" or not algorithm_of(job.spec.fit).markov:
        return {}
    first = range(min(job.spec.replications, _FIRST_FEW))
    return slow_quantities(e.record.unpack() for d in _derived(job) for e in read_range(d, first))


def _precisions(job: Job[ExperimentSpec], roles: Roles) -> dict[str, Precision]:
    first, values = [], 0
    for _, _, outcome in islice(_replications(job, roles), _FIRST_FEW):
        first.append(outcome)
        if (values := values + outcome.everything.size) > _MOST_VALUES_AT_ONCE:
            break
    return precisions(first)


def _replications(
    job: Job[ExperimentSpec], roles: Roles
) -> Iterator[tuple[Record, Record, Outcome]]:
    """The simulation, the fit and what comes of them."""
    files = [job.inputs["data_sets"], job.inputs["fits"], *_derived(job)]
    batches = (read_range(each, range(job.spec.replications)) for each in files)
    for entries in zip(*batches, strict=True):
        _require_made_from(entries[1], entries[0], files[1])
        for entry, paths in zip(entries[2:], files[2:], strict=True):
            _require_made_from(entry, entries[1], paths)
        simulation, fit, *derived = (entry.record.unpack() for entry in entries)
        yield simulation, fit, outcome_of(fit, derived, roles.ranked)


def _rank_each(job: Job[ExperimentSpec], roles: Roles, ranking: Ranking) -> Iterator[Record]:
    """Rank each replication, and yield its row of the fits table."""
    for replication, (simulation, fit, outcome) in enumerate(_replications(job, roles)):
        if outcome.status == "ok":
            ranking.add(replication, outcome, fit.get("log_density"), simulation["values"])
        yield fit.get("diagnostics", {}) | {
            "replication": replication,
            "status": outcome.status,
            "message": outcome.message,
            "flags": " ".join(outcome.flags),
            "seconds": fit["seconds"],
            "seed": job.spec.fit.seed(replication),
            "rejected": simulation["rejected"],
        }


def _require_made_from(entry: Entry, source: Entry, paths: Sequence[Path]) -> None:
    if entry.basis != source.record.checksum:
        path = next(path for path in paths if entry.replication in batch_range(path))
        raise SbcflowError(
            f"{path} was made from other values than are now stored. Delete it and run again."
        )


def _provenance(
    job: Job[ExperimentSpec], findings: Findings, roles: Roles, slow: Mapping[str, int]
) -> dict[str, Any]:
    spec, folder = job.spec, job.outputs["run"].parent.resolve()
    versions = findings.versions | {"sbcflow": __version__, "Python": sys.version.split()[0]}
    for package in ("numpy", "scipy", "pyarrow", "snakemake"):
        if version := version_of(package):
            versions[package] = version
    hashes = spec.hashes
    for source in spec.parts(Source) if job.traces else ():
        assert job.traces
        hashes |= Traces(job.traces, source.file.parent).files(source.digest)
    scheduling = {"batch_size": spec.batch_size, "resources": asdict(spec.resources)}
    chains = read_trial(job.input("preflight"))[1].head["diagnostics"]["chains"]
    thinned = (
        f"The draws of {listing(slow)} were still autocorrelated, so each is ranked among fewer of "
        "them. To rank it among all, set `thin` to a larger number."
    )
    return {
        "experiment": spec.name,
        "engine": _engine_label(job, findings),
        "seed": spec.fit.simulation.seed,
        "settings": {**spec.settings, **scheduling, "target": spec.target},
        "roles": asdict(roles),
        "chains": chains if algorithm_of(spec.fit).markov else 0,
        "warnings": findings.warnings + [thinned] * bool(slow),
        "inputs": {os.path.relpath(path, folder): hashes[path] for path in sorted(hashes)},
        "versions": versions,
    }


def _engine_label(job: Job[ExperimentSpec], findings: Findings) -> str:
    fit, parts = job.spec.fit, [findings.label]
    if algorithm_of(fit).markov:
        named: dict[str | int, str] = {"auto": "thinned by ESS", "none": "unthinned"}
        parts.append(named.get(fit.thinning.thin, f"thinned by {fit.thinning.thin}"))
    fixed = read_fixed(job.input("data"))
    return ", ".join([*parts, *(fixed[INPUTS[each.setting].label] for each in fit.data.supplied)])
