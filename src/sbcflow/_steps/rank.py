"""Gathers an experiment's batches into its tables of ranks and fits."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path

from sbcflow._analysis import agreement, checks
from sbcflow._analysis.ranking import Ranking
from sbcflow._analysis.replications import (
    FIRST_FEW,
    Outcome,
    first_precisions,
    outcome_of,
    slow_quantities,
)
from sbcflow._engines.registry import algorithm_of
from sbcflow._errors import InputError, SbcflowError
from sbcflow._fitting.roles import Roles
from sbcflow._inputs.references import variable_of
from sbcflow._specs import ExperimentSpec
from sbcflow._stages import Stage
from sbcflow._steps.agreement import read_plan
from sbcflow._steps.findings import Findings, read_findings
from sbcflow._steps.job import Job, hide_pandas
from sbcflow._steps.provenance import Ranked, provenance
from sbcflow._store import layout, looks, results
from sbcflow._store.batches import batch_range, read_range
from sbcflow._store.built import built_files
from sbcflow._store.records import Entry, Record
from sbcflow._store.results import TableWriter

_FITS_PER_WRITE = 5000


def rank_experiment(job: Job[ExperimentSpec]) -> list[Path]:
    """Returns the work files behind the tables, whose loss should have them made again."""
    folder, stopped_at = job.outputs["ranks"].parent, looks.stopped_at(job.inputs.get("look", ()))
    built = [file for program in job.inputs.get("programs", ()) for file in built_files(program)]
    # An older verdict must not stand beside the new ranks if the run ends here.
    for name in (layout.SUMMARY, layout.DETAILS):
        (folder / name).unlink(missing_ok=True)
    stage = job.spec.stages[-1 if stopped_at is None else stopped_at]
    results.write_run(folder, provenance(job, stage, write_tables(job, folder, stage)))
    return [*built, *(path for paths in job.inputs.values() for path in paths)]


def write_tables(job: Job[ExperimentSpec], folder: Path, stage: Stage) -> Ranked:
    hide_pandas()
    ranked, spec = Ranked(), job.spec
    # Those that are not read below are needed only to go on, but a damaged one should be named now.
    deque(read_range(job.inputs["simulations"], range(max(stage.fits, stage.simulations))), 0)
    with (
        results.table_writer(folder, layout.RANKS) as ranks,
        results.table_writer(folder, layout.CHECKS) as check_ranks,
        results.table_writer(folder, layout.FITS) as fits,
    ):
        if stage.fits:
            so_far = replace(job, spec=replace(spec, replications=stage.fits))
            ranked = _rank_fits(so_far, ranks, check_ranks, fits)
        if spec.agreement:
            plan = read_plan(job.input("agreement_plan"))
            if plan["problem"] and not spec.fits:
                raise InputError(
                    f"The agreement check cannot run, since {plan['problem']}. Mend that, or "
                    "let the experiment fit."
                )
            entries = read_range(job.inputs["agreement"], range(stage.simulations))
            records = (entry.record.unpack() for entry in entries)
            ranked = replace(ranked, agreement=agreement.write_rows(check_ranks, plan, records))
    return ranked


def _rank_fits(
    job: Job[ExperimentSpec], ranks: TableWriter, check_ranks: TableWriter, fits: TableWriter
) -> Ranked:
    roles, slow = _roles(job.spec, read_findings(job.input("preflight"))), _slow(job)
    seed, data_check = job.spec.fit.simulation.seed, _data_check(job, roles)
    _, precisions = first_precisions(outcome for *_, outcome in _replications(job, roles))
    ranking = Ranking(ranks, check_ranks, seed, data_check, job.spec.dependence, slow, precisions)
    fit_rows = _rank_each(job, roles, ranking)
    while chunk := list(islice(fit_rows, _FITS_PER_WRITE)):
        fits.write({c: [row.get(c) for row in chunk] for c in results.FIT_COLUMNS.names})
    ranking.flush()
    return Ranked(roles, tuple(slow))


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
    first = range(min(job.spec.replications, FIRST_FEW))
    return slow_quantities(e.record.unpack() for d in _derived(job) for e in read_range(d, first))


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
    rows = job.spec.fit.simulation.rows
    for replication, (simulation, fit, outcome) in enumerate(_replications(job, roles)):
        if outcome.status == "ok":
            is_learnt = rows and replication >= rows - job.spec.training_size
            simulated = None if is_learnt else simulation["values"]
            ranking.add(replication, outcome, fit.get("log_density"), simulated)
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
