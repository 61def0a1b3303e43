"""What run.json says of an experiment."""

import os
import sys
from collections import Counter
from dataclasses import asdict, dataclass, field

from sbcflow import __version__
from sbcflow._cache import layout, truths
from sbcflow._cache.fixed import read_fixed
from sbcflow._cache.generated_simulator import read_derivation
from sbcflow._cache.record_types import TruthBlock
from sbcflow._cache.traces import Traces
from sbcflow._engines.registry import INPUTS, algorithm_of
from sbcflow._errors import listing
from sbcflow._inputs.installed import version_of
from sbcflow._pipeline.job import Job
from sbcflow._pipeline.steps.findings import read_findings, read_plan, read_trial
from sbcflow._results.result_types import AgreementRun, FirstFitRun, Run, SamplerRun, Tail
from sbcflow._results.verdicts.warnings import TOO_FEW_TO_LEARN
from sbcflow._specs import ExperimentSpec, Source
from sbcflow._stages import Stage
from sbcflow._workers.services.roles import Roles


@dataclass(frozen=True)
class Ranked:
    """What ranking has found out."""

    # None where nothing was fitted.
    roles: Roles | None = None
    # The quantities that are ranked among only some of the draws.
    slow: tuple[str, ...] = ()
    agreement: AgreementRun | None = None
    prior_agreement: AgreementRun | None = None
    sampler: SamplerRun = field(default_factory=SamplerRun)
    tails: dict[str, Tail] = field(default_factory=dict)


def provenance(job: Job[ExperimentSpec], stage: Stage, ranked: Ranked) -> Run:
    spec, folder = job.spec, job.outputs["run"].parent.resolve()
    hashes = spec.hashes
    for source in spec.parts(Source):
        hashes |= Traces(job.traces, source.file.parent).files(source.digest)
    scheduling = {"batch_size": spec.batch_size, "resources": asdict(spec.resources)}
    run = Run(
        experiment=spec.name,
        seed=spec.fit.simulation.seed,
        settings={**spec.settings, **scheduling, "target": spec.target},
        engine="",
        tests_data=spec.tests_data,
        warnings=[],
        inputs={os.path.relpath(path, folder): hashes[path] for path in sorted(hashes)},
        versions={},
    )
    _add_origin(run, job, stage)
    if ranked.roles:
        _add_fits(run, job, ranked.roles, ranked.slow)
    else:
        plan = read_plan(job.input("agreement_plan"))
        run |= {"engine": f"{plan['label']}, no fit", "chains": 0, "versions": plan["versions"]}
        run["warnings"] += plan["warnings"]
    run["engine"] = layout.as_passed(run["engine"], folder.parent)
    run["warnings"] = [layout.as_passed(text, folder.parent) for text in run["warnings"]]
    run["versions"] |= {"sbcflow": __version__, "Python": sys.version.split()[0]}
    for package in ("numpy", "scipy", "pyarrow", "snakemake"):
        if version := version_of(package):
            run["versions"][package] = version
    if ranked.agreement:
        run["agreement"] = ranked.agreement
    if ranked.prior_agreement:
        run["prior_agreement"] = ranked.prior_agreement
    if ranked.sampler:
        run["sampler"] = ranked.sampler
    if ranked.tails:
        run["tails"] = ranked.tails
    if stage.share < 1:
        run["level_share"] = stage.share
    if stage != spec.stages[-1]:
        run["stopped_at"] = {"fits": stage.fits, "simulations": stage.simulations}
    elif spec.cut:
        run["cut_short"] = spec.cut.reason
        if spec.agreement and not stage.simulations:
            run["warnings"].append("The run ended before the agreement check could be done.")
    return run


def _add_origin(run: Run, job: Job[ExperimentSpec], stage: Stage) -> None:
    """Of the truths and the simulator, and what there is to say of a derived one."""
    simulation = job.spec.fit.simulation
    derivation = next(map(read_derivation, job.inputs["derivation"]), None)
    if derivation:
        kind = derivation.truths
    elif simulation.first_fit:
        kind = "posterior"
    else:
        kind = "prior"
    run["truths"] = run["settings"]["truths"] = kind
    if simulation.simulator.origin:
        run["simulator"] = run["settings"]["simulator"] = "derived"
    if job.spec.copied_simulator:
        run["copied_simulator"] = job.spec.copied_simulator
    if derivation and derivation.doubt:
        run["doubt"] = derivation.doubt
    if derivation and derivation.distributions:
        run["distributions"] = dict(derivation.distributions)
    if derivation and derivation.findings:
        run["findings"] = list(derivation.findings)
    if kind == "posterior":
        paths = truths.by_block(job.inputs["truths"])
        used = truths.blocks_of(range(max(stage.fits, stage.simulations)))
        run["first_fit"] = _first_fit([truths.read_block(paths[index]).head for index in used])
    if derivation:
        run["warnings"] += derivation.notes
    if simulation.rows and job.spec.tests_data and not job.spec.training:
        run["warnings"].append(TOO_FEW_TO_LEARN)


def _first_fit(blocks: list[TruthBlock]) -> FirstFitRun:
    found = [block["diagnostics"] for block in blocks]
    return FirstFitRun(
        runs=len(blocks),
        truths=sum(block["count"] for block in blocks),
        given=sum(block["given"] for block in blocks),
        chains=int(found[0]["chains"]),
        least_ess=min(each["ess"] for each in found),
        largest_rhat=max(each["rhat"] for each in found),
        divergences=sum(each.get("divergences", 0) for each in found),
        flags=Counter(flag for block in blocks for flag in block["flags"]),
    )


def _add_fits(run: Run, job: Job[ExperimentSpec], roles: Roles, slow: tuple[str, ...]) -> None:
    fit, findings = job.spec.fit, read_findings(job.input("preflight"))
    parts, chains = [findings.label], 0
    if algorithm_of(fit).markov:
        named: dict[str | int, str] = {"auto": "thinned by ESS", "none": "unthinned"}
        parts.append(named.get(fit.thinning.thin, f"thinned by {fit.thinning.thin}"))
        chains = int(read_trial(job.input("preflight"))[1].head["diagnostics"]["chains"])
    fixed = read_fixed(job.input("data"))
    parts += [fixed[INPUTS[each.setting].label] for each in fit.data.supplied]
    run |= {"engine": ", ".join(parts), "roles": asdict(roles), "chains": chains}
    run["versions"] = findings.versions
    run["warnings"] += findings.warnings
    if findings.labels:
        run["labels"] = findings.labels
    if slow:
        run["warnings"].append(
            f"The draws of {listing(slow)} were still autocorrelated, so each is ranked among "
            "fewer of them. To rank it among all, set `thin` to a larger number."
        )
