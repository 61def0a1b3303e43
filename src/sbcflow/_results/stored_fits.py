"""The simulations and draws behind an experiment's ranks, which only the cache holds whole."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sbcflow._cache import layout
from sbcflow._cache.batches import read_range
from sbcflow._cache.manifests import manifest_path, read_manifest
from sbcflow._cache.record_types import SimulationRecord
from sbcflow._cache.values import decode
from sbcflow._errors import InputError
from sbcflow._results import formats
from sbcflow._results.verdicts.replications import Replication, read_replications
from sbcflow._results.verdicts.worst_fits import OneFit
from sbcflow._types import Values
from sbcflow._workers.services import quantities
from sbcflow._workers.services.roles import names_of


class CacheGoneError(InputError):
    def __init__(self, folder: Path) -> None:
        super().__init__(
            f"The simulations and draws of {folder} were kept in the cache, "
            f"{folder.parent / layout.WORK}, which no longer holds them, or is from another "
            "release. Run the command that made these results again: with the same seed, it makes "
            f"the same fits. To refit only one, use `sbcflow replay {folder} <replication>`."
        )


class StoredFits:
    def __init__(self, folder: Path) -> None:
        self._folder, run = folder, formats.read_run(folder)
        if "roles" not in run and "agreement" not in run:
            raise InputError(
                f"{folder} holds an analysis of {run['engine']}, so it has no copy of the "
                "simulations or the draws. Read them from your own files."
            )
        self._roles = run.get("roles", {})
        self._fits = formats.read_table(folder, layout.FITS)
        self.fitted = range(len(self._fits))
        self.simulated = self.fitted or range(run["agreement"]["simulations"])

    @property
    def observed(self) -> list[str]:
        """The simulated names that a fit was given."""
        return list(self._roles.get("observed", ()))

    def only(self, replication: int, needs_fit: bool) -> range:
        """That one as a range, if there is something to show of it."""
        if needs_fit and not self.fitted:
            raise InputError(
                f"Nothing was fitted in {self._folder}, so it has no draws. Run it with fits, and "
                "without `stop_early`."
            )
        if not isinstance(replication, int | np.integer) or replication not in self.simulated:
            raise InputError(
                f"{self._folder} has replications 0 to {self.simulated[-1]}, and no "
                f"{replication!r:.60}. Choose one of those."
            )
        index = int(replication)
        if needs_fit and (status := self._fits["status"][index].as_py()) != "ok":
            raise InputError(
                f"Replication {index} of {self._folder} has no draws, since its fit failed "
                f"({status}): {self._fits['message'][index]}\n"
                f"Its data are in `simulation({index})`."
            )
        return range(index, index + 1)

    def simulations(self, wanted: range) -> Iterator[Values]:
        """The true values and the data of each."""
        batches = self._batches()["data_sets" if self.fitted else "simulations"]
        for entry in read_range(batches, wanted, SimulationRecord):
            yield simulated_values(entry.record.unpack())

    def replications(self, wanted: range) -> Iterator[Replication]:
        if not wanted:
            return
        found = read_replications(self._batches(), wanted, self._roles["ranked"])
        for index, replication in zip(wanted, found, strict=True):
            # Its wall time tells it from a later fit of the same replication.
            if replication.fit["seconds"] != self._fits["seconds"][index].as_py():
                raise CacheGoneError(self._folder)
            yield replication

    def _batches(self) -> dict[str, list[Path]]:
        results, name = self._folder.parent, self._folder.name
        manifest = read_manifest(manifest_path(results, "rank", name))
        if not manifest or not manifest.wrote(results, f"{name}/{layout.RUN}"):
            raise CacheGoneError(self._folder)
        batches = {
            kind: [results / path for path in manifest.inputs.get(kind, ())]
            for kind in ("simulations", "data_sets", "fits", "derived")
        }
        if not all(path.exists() for paths in batches.values() for path in paths):
            raise CacheGoneError(self._folder)
        return batches


def cached_fit(folder: Path, replication: int) -> OneFit | None:
    try:
        (found,) = StoredFits(folder).replications(range(replication, replication + 1))
    except CacheGoneError:
        return None
    points = dict(zip(found.outcome.quantities.names, found.outcome.points, strict=True))
    if "divergent" not in found.fit:
        return OneFit(points, {})
    names = quantities.layout(found.fit["shapes"]).names
    return OneFit(points, dict(zip(names, found.fit["divergent"], strict=True)))


def simulated_values(simulation: SimulationRecord) -> Values:
    """As the simulator returned them, but that a scalar is a plain number."""
    stored = simulation["values"]
    values = {name: decode(stored[name], copy=True) for name in names_of(stored)}
    return {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in values.items()
    }
