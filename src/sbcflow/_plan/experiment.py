"""One experiment's cache keys: each names the folder of a step, and hashes all that it reads."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sbcflow._engines.registry import ENGINES
from sbcflow._plan.fingerprints import (
    Fingerprint,
    cached_file_digest,
    digest,
    file_fingerprint,
    library_digest,
    program_fingerprint,
)
from sbcflow._types import Settings

_FIT_SETTINGS = ("options", "draws", "thin", "max_thin", "timeout", "quantities", "observed")


@dataclass(frozen=True)
class Program:
    """A Stan program or executable, as one engine builds it."""

    key: str
    engine: str
    source: str
    sources: dict[str, str]


class Experiment:
    def __init__(self, name: str, settings: Settings, engine_id: Callable[[str], Any]) -> None:
        """`engine_id` gives what identifies an engine's release."""
        self.name, self.settings = name, settings
        self._engine_id = engine_id
        self._files: set[Path] = set()

        data = [self._file(s) if isinstance(s, str) else s for s in settings["data"]]
        design = settings.get("design")
        if design not in (None, "synthetic"):
            design = [Path(design).name, self._file(design)]
        readers = ["sbcflow._inputs.data", *(["sbcflow._spatial.design"] if design else [])]
        self.data_key = digest(data, design, library_digest("sbcflow._store.records", *readers))

        self._extra = [self._file(path) for path in settings["depends_on"]]
        self.simulator, simulator = self._program(settings["simulator"], "simulator_engine")
        self.model, model = self._program(
            settings.get("model") or settings["algorithm"], "fit_engine"
        )
        simulating = library_digest("sbcflow._steps.simulate")
        self.training_key = digest(self.data_key, simulator, settings["seed"], simulating)
        keep = self._function(settings["filter"]) if "filter" in settings else None
        self.fit_key = digest(
            [self.training_key, keep, model, settings["checks"]["log_density"]],
            settings["algorithm"] if self.model else None,
            [settings.get(key) for key in _FIT_SETTINGS],
            [(name, self._function(function)) for name, function in settings["derived"].items()],
            library_digest("sbcflow._steps.fit", "sbcflow._steps.preflight"),
        )
        # A filter must know which names are data; unless the config says, only the fit can.
        self.filter_needs_fit = keep is not None and "observed" not in settings
        filtering = [keep, self.fit_key if self.filter_needs_fit else settings.get("observed")]
        self.simulation_key = digest(self.training_key, filtering) if keep else self.training_key
        self.sources = source_digests(self._files)

    def _file(self, path: str) -> str:
        return self._noted(file_fingerprint(Path(path)))

    def _function(self, reference: str) -> str:
        return digest(self._noted(program_fingerprint(reference)), self._extra)

    def _noted(self, fingerprint: Fingerprint) -> str:
        self._files |= fingerprint.files
        return fingerprint.digest

    def _program(self, reference: str, role: str) -> tuple[Program | None, str]:
        engine = self.settings[role]
        running = [self._engine_id(engine), library_digest(ENGINES[engine].module)]
        if ENGINES[engine].family == "python":
            return None, digest(running, self._function(reference))
        if ENGINES[engine].family != "stan":
            return None, digest(running)
        fingerprint = program_fingerprint(reference)
        # An executable is run where it lies, so its place is part of what was built.
        place = None if reference.endswith(".stan") else reference
        key = digest(running, self._noted(fingerprint), place)
        return Program(key, engine, reference, source_digests(fingerprint.files)), key


def source_digests(files: Iterable[Path]) -> dict[str, str]:
    return {str(path): cached_file_digest(path) for path in sorted(files)}
