"""How far an experiment has come each time that it is judged. Only the config decides that."""

from dataclasses import dataclass

_FIRST_LOOK, _FEWEST_SIMULATIONS = 25, 200
# The simulations that the agreement check has had before the first fit, where it may stop a run.
_BEFORE_ANY_FIT = 2000
# The share of the level that the early looks divide. It costs at most 2 points of power.
_EARLY_SHARE = 0.15


@dataclass(frozen=True)
class Stage:
    fits: int
    # Those of the agreement check, which begin with the ones that are fitted.
    simulations: int
    # Of the experiment's level.
    share: float


def stages(replications: int, fits: bool, agreement: bool, stop_early: bool) -> tuple[Stage, ...]:
    """The last is the whole experiment."""

    def simulations(n: int) -> int:
        return max(min(4 * n, n + 1000), _FEWEST_SIMULATIONS) * agreement

    whole, ahead = (
        (replications * fits, simulations(replications)),
        min(simulations(replications), _BEFORE_ANY_FIT),
    )
    early = [(0, _FEWEST_SIMULATIONS), (0, ahead)] * agreement
    n = _FIRST_LOOK
    # A look that is nearly at the end would save little.
    while fits and n <= 0.75 * replications:
        early.append((n, max(ahead, simulations(n))))
        n *= 2
    early = [each for each in dict.fromkeys(early) if each != whole] * stop_early
    looks = (Stage(*each, _EARLY_SHARE / len(early)) for each in early)
    return (*looks, Stage(*whole, 1 - _EARLY_SHARE * bool(early)))
