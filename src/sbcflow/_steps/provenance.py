"""What run.json says of an experiment."""

import os
import sys
from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

from sbcflow import __version__
from sbcflow._analysis.warnings import TOO_FEW_TO_LEARN
from sbcflow._engines.registry import INPUTS, algorithm_of
from sbcflow._errors import listing
from sbcflow._fitting.roles import Roles
from sbcflow._inputs.installed import version_of
from sbcflow._specs import ExperimentSpec, Source
from sbcflow._stages import Stage
from sbcflow._steps.agreement import read_plan
from sbcflow._steps.findings import read_findings, read_trial
from sbcflow._steps.job import Job
from sbcflow._steps.truths import derivation_of
from sbcflow._store import layout, truths
from sbcflow._store.fixed import read_fixed
from sbcflow._store.traces import Traces


@dataclass(frozen=True)
class Ranked:
    """What ranking has found out."""

    # None where nothing was fitted.
    roles: Roles | None = None
    # The quantities that are ranked among only some of the draws.
    slow: tuple[str, ...] = ()
    agreement: dict[str, Any] | None = None


def provenance(job: Job[ExperimentSpec], stage: Stage, ranked: Ranked) -> dict[str, Any]:
    spec, folder = job.spec, job.outputs["run"].parent.resolve()
    found = _of_fits(job, ranked.roles, ranked.slow) if ranked.roles else _without_fits(job)
    versions = found["versions"] | {"sbcflow": __version__, "Python": sys.version.split()[0]}
    for package in ("numpy", "scipy", "pyarrow", "snakemake"):
        if version := version_of(package):
            versions[package] = version
    hashes = spec.hashes
    for source in spec.parts(Source) if job.traces else ():
        assert job.traces
        hashes |= Traces(job.traces, source.file.parent).files(source.digest)
    scheduling = {"batch_size": spec.batch_size, "resources": asdict(spec.resources)}
    optional = {
        "agreement": ranked.agreement,
        "level_share": stage.share < 1 and stage.share,
        "stopped_at": stage != spec.stages[-1]
        and {"fits": stage.fits, "simulations": stage.simulations},
    }
    origin, notes = _origin(job, stage)
    found["warnings"] = [layout.as_passed(w, folder.parent) for w in notes + found["warnings"]]
    found["engine"] = layout.as_passed(found["engine"], folder.parent)
    stated = {key: origin[key] for key in ("truths", "simulator") if key in origin}
    return {
        "experiment": spec.name,
        "seed": spec.fit.simulation.seed,
        "settings": {**spec.settings, **stated, **scheduling, "target": spec.target},
        **origin,
        **found,
        **{key: value for key, value in optional.items() if value},
        "inputs": {os.path.relpath(path, folder): hashes[path] for path in sorted(hashes)},
        "versions": versions,
    }


def _origin(job: Job[ExperimentSpec], stage: Stage) -> tuple[dict[str, Any], list[str]]:
    """Of the truths and the simulator, and what there is to say of a derived one."""
    simulation, derivation = job.spec.fit.simulation, derivation_of(job)
    kind = derivation.truths if derivation else "posterior" if simulation.first_fit else "prior"
    origin: dict[str, Any] = {"truths": kind}
    if simulation.simulator.origin:
        origin["simulator"] = "derived"
    if derivation and derivation.doubt:
        origin["doubt"] = derivation.doubt
    if kind == "posterior":
        paths = truths.by_block(job.inputs["truths"])
        used = truths.blocks_of(range(max(stage.fits, stage.simulations)))
        blocks = [truths.read_block(paths[index]).head for index in used]
        found = [block["diagnostics"] for block in blocks]
        origin["first_fit"] = {
            "runs": len(blocks),
            "truths": sum(block["count"] for block in blocks),
            "chains": found[0]["chains"],
            "least_ess": min(each["ess"] for each in found),
            "largest_rhat": max(each["rhat"] for each in found),
            "divergences": sum(each.get("divergences", 0) for each in found),
            "flags": Counter(flag for block in blocks for flag in block["flags"]),
        }
    notes = list(derivation.notes) if derivation else []
    if simulation.rows and job.spec.settings["checks"]["data"] and not job.spec.training:
        notes.append(TOO_FEW_TO_LEARN)
    return origin, notes


def _without_fits(job: Job[ExperimentSpec]) -> dict[str, Any]:
    plan = read_plan(job.input("agreement_plan"))
    return {
        "engine": f"{plan['label']}, no fit",
        "chains": 0,
        "warnings": plan["warnings"],
        "versions": plan["versions"],
    }


def _of_fits(job: Job[ExperimentSpec], roles: Roles, slow: tuple[str, ...]) -> dict[str, Any]:
    fit, findings = job.spec.fit, read_findings(job.input("preflight"))
    parts, chains = [findings.label], 0
    if algorithm_of(fit).markov:
        named: dict[str | int, str] = {"auto": "thinned by ESS", "none": "unthinned"}
        parts.append(named.get(fit.thinning.thin, f"thinned by {fit.thinning.thin}"))
        chains = read_trial(job.input("preflight"))[1].head["diagnostics"]["chains"]
    fixed = read_fixed(job.input("data"))
    parts += [fixed[INPUTS[each.setting].label] for each in fit.data.supplied]
    thinned = (
        f"The draws of {listing(slow)} were still autocorrelated, so each is ranked among fewer of "
        "them. To rank it among all, set `thin` to a larger number."
    )
    return {
        "engine": ", ".join(parts),
        "roles": asdict(roles),
        "chains": chains,
        "warnings": findings.warnings + [thinned] * bool(slow),
        "versions": findings.versions,
    }
