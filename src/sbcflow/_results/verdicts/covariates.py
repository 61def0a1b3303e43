"""The numbers that describe each data set, against which its ranks are tested."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache

import numpy as np

from sbcflow._inputs.references import MOST_NAMED_ELEMENTS, element_name
from sbcflow._results.formats import TableWriter
from sbcflow._results.result_types import ByData
from sbcflow._results.verdicts.tally import Chunk, Tally, rows_by_name
from sbcflow._stats.region_diagnosis import shown_covariate
from sbcflow._stats.regions import BINS, Covariate, Pattern, find_pattern
from sbcflow._types import Array, Floats

# The true values along which symptoms are looked for.
MOST_SEARCHED = 100
# Each further one costs power.
_MOST_SUMMARIES = 60
_ROWS_PER_WRITE = 100_000
_PREDICTED, _TRUE = "predicted(", "true("


class CovariateRows:
    def __init__(self, writer: TableWriter) -> None:
        self._writer = writer
        self._replications: list[int] = []
        self._names: list[str] = []
        self._values: list[float] = []

    def add_summaries(self, replication: int, data: Mapping[str, Array]) -> None:
        for name, array in data.items():
            values = np.asarray(array, np.float64)
            if values.size > 1:
                self._add(replication, _summary_names(name), _summaries(values))
            if values.size <= MOST_NAMED_ELEMENTS:
                self._add(replication, _element_names(name, values.shape), values.ravel().tolist())

    def add_truths(self, replication: int, truths: Mapping[str, Array]) -> None:
        """Of a replication that has no ranks, whose table would hold them."""
        for name, array in truths.items():
            names = list(map(_truth_name, _element_names(name, array.shape)[:MOST_SEARCHED]))
            self._add(replication, names, array.astype(np.float64).ravel()[: len(names)].tolist())

    def add_predictions(self, replication: int, quantities: Sequence[str], values: Floats) -> None:
        self._add(replication, list(map(_prediction_name, quantities)), values.tolist())

    def flush(self) -> None:
        if self._names:
            self._writer.write(
                {"replication": self._replications, "covariate": self._names, "value": self._values}
            )
        self._replications, self._names, self._values = [], [], []

    def _add(self, replication: int, names: Sequence[str], values: Sequence[float]) -> None:
        self._replications += [replication] * len(names)
        self._names += names
        self._values += values
        if len(self._names) >= _ROWS_PER_WRITE:
            self.flush()


class StoredCovariates:
    def __init__(self, chunks: Iterable[Chunk], replications: int) -> None:
        self._values: dict[str, Floats] = {}
        self._size = replications
        for chunk in chunks:
            for name, rows in rows_by_name(chunk["covariate"]).items():
                if name not in self._values:
                    self._values[name] = np.full(replications, np.nan)
                rows = rows[chunk["replication"][rows] < replications]
                self._values[name][chunk["replication"][rows]] = chunk["value"][rows]
        self.summaries = list(self._distinct_summaries())[:_MOST_SUMMARIES]

    def pattern(self, quantity: str, tally: Tally) -> Pattern | None:
        covariates = [each.among(tally.replications) for each in self.summaries]
        if (name := _prediction_name(quantity)) in self._values:
            predicted = self._values[name][tally.replications]
            covariates.append(Covariate.of(name, "prediction", predicted))
        covariates.append(Covariate.of(f"posterior mean of {quantity}", "estimate", tally.means))
        return find_pattern(tally.ranks, len(tally.counts) - 1, covariates)

    def truths(self, quantity: str, tally: Tally) -> Floats:
        """For each replication, fitted or not. NaN where it is not known."""
        values = self._values.get(_truth_name(quantity), np.full(self._size, np.nan)).copy()
        values[tally.replications] = tally.truths
        return values

    def _distinct_summaries(self) -> Iterator[Covariate]:
        """Those of whole variables come first."""
        names = (name for name in self._values if not name.startswith((_PREDICTED, _TRUE)))
        seen = set()
        for name in sorted(names, key=lambda name: name.endswith("]")):
            covariate = Covariate.of(name, "summary", self._values[name])
            known = covariate.values[np.isfinite(covariate.values)]
            if len(known) and known.min() < known.max() and covariate.bins.tobytes() not in seen:
                seen.add(covariate.bins.tobytes())
                yield covariate


def by_data(pattern: Pattern) -> ByData:
    """What the report draws of it."""
    covariate, quarter = shown_covariate(pattern), max((pattern.max_rank + 1) // 4, 1)
    bins = [covariate.bins == index for index in np.unique(covariate.bins) if index < BINS]
    return ByData(
        covariate=covariate.name,
        values=[float(np.median(covariate.values[each])) for each in bins],
        sizes=[int(each.sum()) for each in bins],
        below=[float(np.mean(pattern.ranks[each] < quarter)) for each in bins],
        above=[float(np.mean(pattern.ranks[each] > pattern.max_rank - quarter)) for each in bins],
        expected=quarter / (pattern.max_rank + 1),
    )


def _prediction_name(quantity: str) -> str:
    return f"{_PREDICTED}{quantity})"


def _truth_name(quantity: str) -> str:
    return f"{_TRUE}{quantity})"


@cache
def _summary_names(variable: str) -> list[str]:
    return [f"{summary}({variable})" for summary in ("size", "mean", "sd", "min", "max")]


@cache
def _element_names(variable: str, shape: tuple[int, ...]) -> list[str]:
    return [element_name(variable, index) for index in np.ndindex(shape)]


def _summaries(values: Floats) -> list[float]:
    """Missing values are left out."""
    known = values[np.isfinite(values)]
    if not len(known):
        return [0, np.nan, np.nan, np.nan, np.nan]
    with np.errstate(all="ignore"):
        mean = float(known.sum()) / len(known)
        centred = known - mean
        sd = float(centred @ centred / max(len(known) - 1, 1)) ** 0.5
    return [len(known), mean, sd, float(known.min()), float(known.max())]
