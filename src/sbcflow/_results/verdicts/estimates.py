"""Each fit's estimate of one quantity beside its truth, for the scatter plots."""

import numpy as np

from sbcflow._results.result_types import Points
from sbcflow._results.verdicts.health import MISSED_MARK, Health
from sbcflow._results.verdicts.tally import KEPT_REPLICATIONS, Tally
from sbcflow._stats.extent import bulk
from sbcflow._types import Floats

# Of an experiment: they would otherwise make up most of a large model's report.
MOST_PLOTTED_QUANTITIES, _MOST_POINTS = 400, 60_000
_MOST_EXTREME = 5
# A few fits with this many times the prior's sd would swamp the contraction of all the others.
_BLOWN_UP = 10


def contraction(tally: Tally) -> float | None:
    """The share of prior variance that the data explain, less the means' Monte Carlo noise."""
    truth, mean, sd = tally.kept[:3, np.isfinite(tally.kept[:3]).all(axis=0)]
    if len(truth) < 2:
        return None
    with np.errstate(all="ignore"):
        sane = sd <= _BLOWN_UP * truth.std()
        sane = sane if sane.mean() > 0.5 else np.ones_like(sane)
        within = np.mean(sd[sane] ** 2)
        between = max(mean[sane].var(ddof=1) - within / (len(tally.counts) - 1), 0)
        return float(between / (between + within))


def points_for_each(quantities: int) -> int:
    return min(_MOST_POINTS // max(quantities, 1), KEPT_REPLICATIONS)


def points_of(tally: Tally, health: Health, most: int) -> Points | None:
    """The first fits, and any later ones that are among the furthest from their truths."""
    (known,) = np.nonzero(np.isfinite(tally.truths) & np.isfinite(tally.means))
    if len(known) < 2:
        return None
    z_scores = tally.z_scores
    furthest = known[np.argsort(-np.abs(z_scores[known]))[:_MOST_EXTREME]]
    chosen = np.union1d(known[:most], furthest)
    with np.errstate(all="ignore"):
        shrinkage = 1 - tally.sds[chosen] ** 2 / tally.truths[known].var(ddof=1)
    replications = tally.replications[chosen]
    return Points(
        replication=replications.tolist(),
        truth=for_plotting(tally.truths[chosen]),
        mean=for_plotting(tally.means[chosen]),
        z_score=for_plotting(z_scores[chosen]),
        contraction=for_plotting(shrinkage),
        mark=(health.marks[replications] + MISSED_MARK * tally.missed[chosen]).tolist(),
    )


def for_plotting(values: Floats) -> list[float]:
    """Rounded finely enough, also where they differ only in their later digits."""
    low, high = bulk(values)
    shared = np.log10(max(-low, high) / (high - low)) if 0 < high - low < np.inf else 0
    return [float(f"{value:.{5 + max(int(shared), 0)}g}") for value in values]
