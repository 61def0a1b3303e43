"""Predicts each quantity from the data alone, to expose posteriors that ignore data.

Such a posterior still ranks every parameter uniformly (Modrák et al.), but its draws lie
further from a good prediction than the truth does. The prediction depends only on the data set
and on separate simulations, so a poor one loses power and never raises a false alarm.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sbcflow._stats.dependence import Pairs, correlated_pairs
from sbcflow._stats.features import HUGE, SCORE_GRID, Encoder, NormalScale
from sbcflow._stats.regression import LinearFit, best_single, ridge
from sbcflow._types import Array, Floats, Ints

_FEWEST_SIMULATIONS = 10
# n * log(variance / held-out error) must pass this; pure noise does so under 1% of the time.
_USEFUL_EVIDENCE = 12.0
# Targets are fitted this many at a time, which bounds memory.
_TARGETS_AT_ONCE = 200
_GRID_POSITIONS = np.arange(len(SCORE_GRID), dtype=np.float64)


@dataclass(frozen=True, eq=False)
class Predictor:
    """`useful[q]` says that the data predicted target q in held-out simulations.

    `pairs` are the targets whose errors moved together, as they do when the posterior is
    correlated. They tell `dependence_scores` where to look.
    """

    useful: Array
    pairs: Pairs
    _encoder: Encoder
    _weights: Floats
    _intercepts: Floats
    # The targets predicted as normal scores, and their values at each point of SCORE_GRID.
    _scored: Ints
    _values_at_scores: Floats

    def predict(self, dataset: Mapping[str, Array]) -> Floats:
        """One finite prediction per target, whatever is missing from the data set."""
        prediction: Floats = self._encoder(dataset) @ self._weights + self._intercepts
        if len(self._scored):
            # Rows are laid end to end, so that one interpolation serves all targets.
            position = np.interp(prediction[self._scored], SCORE_GRID, _GRID_POSITIONS)
            position += np.arange(0, self._values_at_scores.size, len(SCORE_GRID))
            left = position.astype(np.int64)
            low, high = self._values_at_scores.take([left, left + 1], mode="clip")
            prediction[self._scored] = low + (position - left) * (high - low)
        return prediction


def train(datasets: Sequence[Mapping[str, Array]], targets: Floats) -> Predictor:
    """Learn column q of `targets` from the data sets, skipping the rows where it is not finite.

    These simulations must be independent of the ones whose ranks are judged.
    """
    targets = np.asarray(targets, dtype=np.float64)
    if targets.ndim != 2 or len(targets) != len(datasets):
        raise ValueError(
            f"Targets need one row for each of {len(datasets)} data sets, "
            f"but have shape {targets.shape}."
        )
    encoder = Encoder(datasets)
    features = np.array([encoder(dataset) for dataset in datasets])
    count = targets.shape[1]
    weights, intercepts = np.zeros((len(encoder({})), count)), np.zeros(count)
    useful, scored = np.zeros(count, dtype=bool), np.zeros(count, dtype=bool)
    values_at_scores = np.zeros((count, len(SCORE_GRID)))
    errors = np.zeros(targets.shape)

    for rows, columns in _complete_blocks(targets):
        block = np.ix_(rows, columns)
        search = _Search(features[rows], targets[block])
        for view in encoder.views():
            search.try_view(view)
        weights[:, columns], intercepts[columns] = search.weights, search.intercepts
        useful[columns], scored[columns] = search.useful(), search.scored
        values_at_scores[columns] = [
            np.interp(SCORE_GRID, s.scores, s.knots) for s in search.scales
        ]
        errors[block] = search.errors
    return Predictor(
        useful,
        correlated_pairs(errors),
        encoder,
        weights,
        intercepts,
        np.flatnonzero(scored),
        values_at_scores[scored],
    )


def _complete_blocks(targets: Floats) -> Iterator[tuple[Ints, Ints]]:
    """Rows and columns of the groups of targets that are known in the same simulations."""
    groups: dict[bytes, list[int]] = {}
    known = np.abs(targets) < HUGE
    for column in range(targets.shape[1]):
        groups.setdefault(known[:, column].tobytes(), []).append(column)
    for columns in groups.values():
        rows = np.flatnonzero(known[:, columns[0]])
        if len(rows) >= _FEWEST_SIMULATIONS:
            for start in range(0, len(columns), _TARGETS_AT_ONCE):
                yield rows, np.array(columns[start : start + _TARGETS_AT_ONCE])


class _Search:
    """Keeps the best fit so far for each target, starting from its median.

    Fits to raw targets and to their normal scores are compared on the normal-score scale,
    where a few outliers cannot decide.
    """

    def __init__(self, features: Floats, targets: Floats) -> None:
        self._features = features
        self.scales = [NormalScale(column) for column in targets.T]
        self._scores = self._as_scores(targets)
        self._both = np.hstack([targets, self._scores])
        self.weights = np.zeros((features.shape[1], targets.shape[1]))
        self.intercepts = np.median(targets, axis=0)
        self.scored = np.zeros(targets.shape[1], dtype=bool)
        self.errors = self._scores - self._scores.mean(axis=0)
        self._baseline = (self.errors**2).mean(axis=0)
        self._loss = self._baseline.copy()

    def useful(self) -> Array:
        skilled: Array = self._loss < self._baseline * np.exp(-_USEFUL_EVIDENCE / len(self.errors))
        return skilled

    def try_view(self, view: Ints) -> None:
        features = self._features[:, view]
        centre, sd = features.mean(axis=0), features.std(axis=0)
        # The floor also keeps weights small enough that no prediction overflows.
        varies = sd > np.maximum(1e-12 * np.abs(centre), 1 / HUGE)
        if not varies.any():
            return
        view, centre, sd = view[varies], centre[varies], sd[varies]
        features = (features[:, varies] - centre) / sd
        means = self._both.mean(axis=0)
        for method in (ridge, best_single):
            fit = method(features, self._both - means)
            weights = fit.weights / sd[:, None]
            fit = LinearFit(weights, fit.held_out + means, fit.optimism)
            self._keep_better(view, fit, means - centre @ weights)

    def _keep_better(self, view: Ints, fit: LinearFit, intercepts: Floats) -> None:
        count = len(self.scales)
        for scored, half in ((False, slice(count)), (True, slice(count, None))):
            held_out = fit.held_out[:, half]
            held_out = held_out if scored else self._as_scores(held_out)
            errors = self._scores - held_out.clip(SCORE_GRID[0], SCORE_GRID[-1])
            loss = (errors**2).mean(axis=0) * fit.optimism
            better = loss < self._loss
            self._loss[better], self.scored[better] = loss[better], scored
            self.errors[:, better] = errors[:, better]
            self.intercepts[better] = intercepts[half][better]
            self.weights[:, better] = 0
            self.weights[np.ix_(view, better)] = fit.weights[:, half][:, better]

    def _as_scores(self, values: Floats) -> Floats:
        return np.array([s(column) for s, column in zip(self.scales, values.T, strict=True)]).T
