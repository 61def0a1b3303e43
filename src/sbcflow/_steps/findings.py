"""What the preflight found, as later steps read it."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from sbcflow._store.atomic import write_bytes
from sbcflow._store.records import Entry, Packed, pack, read_entries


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

    @property
    def observed(self) -> list[str]:
        return list(self.roles["observed"])


def write_findings(path: Path, findings: Findings, simulation: Packed, fit: Packed) -> None:
    records = (pack(asdict(findings)), simulation, fit)
    write_bytes(path, b"".join(bytes(Entry(record)) for record in records))


def read_findings(path: Path) -> Findings:
    findings, _, _ = read_entries(path, 3)
    return Findings(**findings.record.head)


def read_trial(path: Path) -> tuple[Packed, Packed]:
    """A simulation and its fit, to try derived quantities on."""
    _, simulation, fit = read_entries(path, 3)
    return simulation.record, fit.record
