"""What the preflight and the plan of the agreement check found, as later steps read it."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from sbcflow._cache.atomic import write_bytes
from sbcflow._cache.record_types import AgreementPlan, FitRecord, SimulationRecord
from sbcflow._cache.records import Entry, Packed, pack, read_entries


@dataclass(frozen=True)
class Findings:
    # The fields of `Roles`.
    roles: dict[str, Any]
    # Every simulated name.
    produced: list[str]
    warnings: list[str]
    # What figures and tables call the engine, and the versions behind it.
    label: str
    versions: dict[str, str]
    # Of one full fit.
    seconds: float
    # As in run.json.
    labels: dict[str, str]

    @property
    def observed(self) -> list[str]:
        return list(self.roles["observed"])


def write_findings(
    path: Path, findings: Findings, simulation: Packed[SimulationRecord], fit: Packed[FitRecord]
) -> None:
    records = (pack(asdict(findings)), simulation, fit)
    write_bytes(path, b"".join(bytes(Entry(record)) for record in records))


def read_findings(path: Path) -> Findings:
    findings, _, _ = read_entries(path, 3)
    return Findings(**findings.record.head)


def read_trial(path: Path) -> tuple[Packed[SimulationRecord], Packed[FitRecord]]:
    """A simulation and its fit, to try derived quantities on."""
    _, simulation, fit = read_entries(path, 3)
    return simulation.record, fit.record


def read_plan(path: Path) -> AgreementPlan:
    (entry,) = read_entries(path, 1)
    plan: AgreementPlan = entry.record.head
    return plan
