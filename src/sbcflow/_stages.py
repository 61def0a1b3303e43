"""How far an experiment has come each time that it is judged. Only the config decides that."""

from collections.abc import Iterator
from dataclasses import dataclass

_FIRST_TEST, _FEWEST_SIMULATIONS = 10, 200
# Up to this N, the agreement check has several simulations for each fit, and all come first.
_USUAL = 1000
_MOST_STORED_PILOTS = 100
# For the data check.
FEWEST_TRAINING = 50
# The share of the level that the interim tests divide. It costs at most 2 points of power.
_EARLY_SHARE = 0.15


@dataclass(frozen=True)
class Stage:
    fits: int
    # Those of the agreement check, which begin with the ones that are fitted.
    simulations: int
    # Of the experiment's level.
    share: float


def stages(
    replications: int, fits: bool, per_fit: int, stop_early: bool, most: int | None = None
) -> tuple[Stage, ...]:
    """The last is the whole experiment.

    The agreement check has `per_fit` simulations for each fit, or 0 if it is not run, and at
    `most` so many in all.
    """

    def simulations(n: int) -> int:
        if not per_fit:
            return 0
        several = min(per_fit * n, max(per_fit * _USUAL, n + _USUAL))
        wanted = max(several, _FEWEST_SIMULATIONS)
        return min(wanted, most) if most else wanted

    all_fits, all_simulations = replications if fits else 0, simulations(replications)
    whole = (all_fits, all_simulations)
    # The simulations that are checked before any fit.
    ahead = min(all_simulations, per_fit * _USUAL) if fits else all_simulations
    early: list[tuple[int, int]] = []
    if stop_early:
        if per_fit:
            # Where fits follow, their interim tests need most of the level.
            later = _sizes(4 * _FEWEST_SIMULATIONS, 4 if fits else 2, ahead)
            early += [(0, n) for n in (min(_FEWEST_SIMULATIONS, ahead), *later, ahead)]
        early += [(n, max(ahead, simulations(n))) for n in _sizes(_FIRST_TEST, 2, all_fits)]
    early = [each for each in dict.fromkeys(early) if each != whole]
    if not early:
        return (Stage(*whole, 1.0),)
    interim = (Stage(*each, _EARLY_SHARE / len(early)) for each in early)
    return (*interim, Stage(*whole, 1 - _EARLY_SHARE))


def training_size(wanted: int, rows: int | None) -> int:
    """Of `rows` stored simulations the data check learns from at most half, if that is enough."""
    size = wanted if rows is None else min(wanted, rows // 2)
    return size if size >= FEWEST_TRAINING else 0


def stored_pilots(rows: int) -> int:
    """The stored simulations that plan the agreement check, and so stay out of it."""
    return min(rows // 2, _MOST_STORED_PILOTS)


def _sizes(first: int, factor: int, end: int) -> Iterator[int]:
    # One that is nearly at the end would save little.
    while first <= 0.75 * end:
        yield first
        first *= factor
