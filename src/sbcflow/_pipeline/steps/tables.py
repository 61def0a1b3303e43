"""Gathers an experiment's batches into its tables of ranks and fits."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

from sbcflow._cache.batches import read_range
from sbcflow._cache.record_types import (
    AgreementRecord,
    PointsRecord,
    SimulationRecord,
)
from sbcflow._engines.registry import algorithm_of
from sbcflow._errors import InputError
from sbcflow._inputs.references import variable_of
from sbcflow._pipeline.job import Job, hide_pandas
from sbcflow._pipeline.steps.findings import Findings, read_findings, read_plan
from sbcflow._pipeline.steps.provenance import Ranked
from sbcflow._results import formats
from sbcflow._results.verdicts import agreement, checks
from sbcflow._results.verdicts.ranking import Ranking
from sbcflow._results.verdicts.replications import (
    FIRST_FEW,
    Replication,
    derived_batches,
    first_precisions,
    read_replications,
    slow_quantities,
)
from sbcflow._results.verdicts.sampler_evidence import SamplerEvidence
from sbcflow._specs import ExperimentSpec
from sbcflow._stages import Stage
from sbcflow._types import Values
from sbcflow._workers.services.roles import Roles

_FITS_PER_WRITE = 5000


def write_tables(job: Job[ExperimentSpec], folder: Path, stage: Stage) -> Ranked:
    hide_pandas()
    ranked, spec = Ranked(), job.spec
    # Those that are not read below are needed only to go on, but a damaged one should be named now.
    simulated = range(max(stage.fits, stage.simulations))
    for _ in read_range(job.inputs["simulations"], simulated, SimulationRecord):
        pass
    with formats.table_writers(folder) as tables:
        if stage.fits:
            so_far = replace(job, spec=replace(spec, replications=stage.fits))
            ranked = _rank_fits(so_far, tables)
        if stage.simulations:
            plan = read_plan(job.input("agreement_plan"))
            if plan["problem"] and not spec.fits:
                raise InputError(
                    f"The agreement check cannot run, since {plan['problem']}. Fix that, or leave "
                    f"out --no-fit. {plan.get('remedy', '')}".strip()
                )
            found = agreement.write_rows(tables.checks, plan, _records(job, "agreement", stage))
            ranked = replace(ranked, agreement=found)
        if job.inputs["prior_agreement"]:
            plan = read_plan(job.input("prior_agreement_plan"))
            records = _records(job, "prior_agreement", stage)
            found = agreement.write_rows(tables.checks, plan, records, ", under the prior")
            ranked = replace(ranked, prior_agreement=found)
    return ranked


def _records(job: Job[ExperimentSpec], check: str, stage: Stage) -> Iterator[AgreementRecord]:
    entries = read_range(job.inputs[check], range(stage.simulations), AgreementRecord)
    return (entry.record.unpack() for entry in entries)


def _rank_fits(job: Job[ExperimentSpec], tables: formats.Tables) -> Ranked:
    roles, slow = _roles(job.spec, read_findings(job.input("preflight"))), _slow_quantities(job)
    seed, data_check = job.spec.fit.simulation.seed, _data_check(job, roles)
    _, precisions = first_precisions(each.outcome for each in _replications(job, roles))
    evidence = roles.evidence if job.spec.tests_data else []
    ranking = Ranking(tables, seed, data_check, evidence, job.spec.dependence, slow, precisions)
    sampler = SamplerEvidence(roles.ranked, bool(job.spec.fit.sampler))
    fit_rows = _rank_each(job, roles, ranking, sampler)
    while chunk := list(islice(fit_rows, _FITS_PER_WRITE)):
        tables.fits.write({c: [row.get(c) for row in chunk] for c in formats.FIT_COLUMNS.names})
    ranking.flush()
    return Ranked(roles, tuple(slow), sampler=sampler.result(), tails=ranking.tails.result())


def _roles(spec: ExperimentSpec, findings: Findings) -> Roles:
    roles, listed = Roles(**findings.roles), spec.derived_quantities
    whole = [n for each in spec.derived for n in each.names if n not in map(variable_of, listed)]
    own = [] if spec.only_derived else roles.ranked
    return replace(roles, ranked=[*own, *listed, *whole])


def _data_check(job: Job[ExperimentSpec], roles: Roles) -> checks.DataCheck | None:
    if job.spec.training is None:
        return None
    entries = read_range(job.inputs["training"], range(job.spec.training_size), SimulationRecord)
    return checks.DataCheck((entry.record.unpack()["values"] for entry in entries), roles)


def _slow_quantities(job: Job[ExperimentSpec]) -> dict[str, int]:
    if job.spec.fit.thinning.thin != "auto" or not algorithm_of(job.spec.fit).markov:
        return {}
    first = range(min(job.spec.replications, FIRST_FEW))
    files = derived_batches(job.inputs)
    entries = (entry for paths in files for entry in read_range(paths, first, PointsRecord))
    return slow_quantities(entry.record.unpack() for entry in entries)


def _replications(job: Job[ExperimentSpec], roles: Roles) -> Iterator[Replication]:
    return read_replications(job.inputs, range(job.spec.replications), roles.ranked)


def _rank_each(
    job: Job[ExperimentSpec], roles: Roles, ranking: Ranking, sampler: SamplerEvidence
) -> Iterator[Values]:
    """Rank each replication, and yield its row of the fits table."""
    rows = job.spec.fit.simulation.rows
    for replication, (simulation, fit, outcome) in enumerate(_replications(job, roles)):
        if outcome.status == "ok":
            is_learnt = rows is not None and replication >= rows - job.spec.training_size
            densities = checks.densities_of(fit)
            ranking.add(replication, outcome, densities, simulation["values"], is_learnt)
            sampler.add(replication, fit.get("sampler_checks", {}))
        else:
            ranking.add_unfitted(replication, simulation["values"], roles.shared)
        yield {
            **fit.get("diagnostics", {}),
            "replication": replication,
            "status": outcome.status,
            "message": outcome.message,
            "flags": " ".join(outcome.flags),
            "seconds": fit["seconds"],
            "seed": job.spec.fit.seed(replication),
            "rejected": simulation["rejected"],
        }
