"""Turns a simulated data set into a fixed row of numbers that a regression can use."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import ndtr

from sbcflow._types import Array, Floats, Ints

SCORE_GRID = np.linspace(-3.5, 3.5, 57)
# Larger values count as missing, so that sums of squares cannot overflow.
HUGE = 1e100

# A larger variable gives only summaries, which bounds the memory of training.
_MOST_VALUES = 5000
# How many leading principal components are removed before measuring what scatter is left.
_COMPONENTS = np.array([1, 2, 4, 8, 16])


class NormalScale:
    """A monotone map that makes a sample roughly standard normal, whatever its tails."""

    def __init__(self, sample: Floats) -> None:
        quantiles = np.quantile(sample, ndtr(SCORE_GRID))
        self.knots, tie = np.unique(quantiles, return_inverse=True)
        self.scores = np.bincount(tie, SCORE_GRID) / np.bincount(tie)

    def __call__(self, values: Floats) -> Floats:
        return np.interp(values, self.knots, self.scores)


class _Variable:
    """Features of one data variable, in the groups named by `widths`."""

    def __init__(self, name: str, samples: list[Floats]) -> None:
        self.name = name
        spaced = (sample[:: len(sample) // _MOST_VALUES + 1] for sample in samples)
        usable = [sample[np.abs(sample) < HUGE] for sample in spaced]
        pooled = np.concatenate(usable)
        self._scale = NormalScale(pooled if len(pooled) else np.zeros(1))
        self._typical = float(np.interp(0, self._scale.scores, self._scale.knots))
        variances = [float(sample.var()) for sample in usable if len(sample)]
        # Keeps the logarithm of a constant sample's variance near those of the others.
        self._least_variance = min((v for v in variances if v > 0), default=1.0)

        sizes = {len(sample) for sample in samples}
        self._size = sizes.pop() if len(sizes) == 1 and max(sizes) <= _MOST_VALUES else 0
        self._components = _COMPONENTS[min(self._size / 2, len(samples) / 8) >= _COMPONENTS]
        if len(self._components):
            table = np.array([self._clean(sample) for sample in samples])
            self._centre = table.mean(axis=0)
            axes = np.linalg.svd(table - self._centre, full_matrices=False)[2]
            self._axes = axes[: self._components[-1]].copy()
        # Raw values, their normal scores, summaries that outliers move, and those they do not.
        self.widths = (self._size, self._size, 0, 0)
        if self._size != 1:
            self.widths = (self._size, self._size, 8, 9 + len(self._components))

    def encode(self, values: Floats) -> list[Floats]:
        values = self._clean(values)
        scores = self._scale(values)
        summaries = [] if self._size == 1 else [self._summaries(values, scores)]
        if not self._size:
            return summaries
        if len(values) != self._size:
            values = np.full(self._size, self._typical)
            scores = self._scale(values)
        if len(self._components):
            summaries.append(self._scatter(values))
        return [values, scores, *summaries]

    def _clean(self, values: Floats) -> Floats:
        return np.where(np.abs(values) < HUGE, values, self._typical)

    def _summaries(self, values: Floats, scores: Floats) -> Floats:
        size = len(values)
        if not size:
            values, scores = np.array([self._typical]), np.zeros(1)
        n = len(values)
        picks = [0, n // 4, n // 2, n - 1 - n // 4, n - 1]
        quantiles, quantile_scores = np.sort(values).take(picks), np.sort(scores).take(picks)
        mean = float(values.sum()) / n
        centred = values - mean
        log_variance = math.log(float(centred @ centred) / n + self._least_variance)
        log_iqr = math.log((quantiles[3] - quantiles[1]) ** 2 + self._least_variance)
        sensitive = [size, mean, mean * size, *quantiles.tolist()]
        robust = [math.log1p(size), scores.sum() / n, log_variance, log_iqr]
        return np.array(sensitive + robust + quantile_scores.tolist())

    def _scatter(self, values: Floats) -> Floats:
        """Log sums of squares about the main patterns: in a regression, about the line."""
        centred = values - self._centre
        explained = ((self._axes @ centred) ** 2).cumsum()[self._components - 1]
        total = float(centred @ centred)
        scatter: Floats = np.log(np.abs(total - explained) + (1e-12 * total + 1e-200))
        return scatter


class Encoder:
    """Learns scales from training data sets. Variables that never change are left out."""

    def __init__(self, datasets: Sequence[Mapping[str, Array]]) -> None:
        self._variables = []
        for name in sorted({name for dataset in datasets for name in dataset}):
            samples = [_flat(dataset, name) for dataset in datasets]
            if not all(np.array_equal(sample, samples[0], equal_nan=True) for sample in samples):
                self._variables.append(_Variable(name, samples))

    def __call__(self, dataset: Mapping[str, Array]) -> Floats:
        parts = [np.empty(0)]
        for variable in self._variables:
            parts += variable.encode(_flat(dataset, variable.name))
        return np.concatenate(parts)

    def views(self) -> list[Ints]:
        """Sets of features worth a regression of their own.

        Outliers can spoil raw values, and thousands of values can drown a few good summaries.
        """
        widths = [width for variable in self._variables for width in variable.widths]
        group = np.repeat(np.arange(len(widths)) % 4, np.array(widths, dtype=np.int64))
        return [np.flatnonzero(np.isin(group, view)) for view in ([0, 2, 3], [1, 3], [2, 3], [3])]


def _flat(dataset: Mapping[str, Array], name: str) -> Floats:
    return np.asarray(dataset.get(name, ()), dtype=np.float64).ravel()
