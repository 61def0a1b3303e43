"""The lines along which the agreement check looks, chosen from separate simulations."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from sbcflow._inputs.references import variable_of
from sbcflow._stats import conditional
from sbcflow._types import Floats

# Beyond this many lines, the largest variables get one each, along any of their coordinates.
MOST_LINES, _MOST_JOINT_LINES = 32, 12
# A coordinate whose marginal is this many times wider than its conditional gets a joint line too.
_CORRELATED = 1.7
MOST_JOINT_COORDINATES, _FEW_COORDINATES = 200, 8


@dataclass(frozen=True)
class Pilot:
    """A truth on the unconstrained scale."""

    # Of each coordinate: its element, or where it has none of its own, its variable.
    names: Sequence[str]
    point: Floats
    slopes: Floats
    # The true value of each element that is named there; NaN for a variable.
    values: Floats


@dataclass(frozen=True)
class Line:
    name: str
    variable: str
    # Among the variable's coordinates; None for any of them, at random.
    offset: int | None
    # Of each coordinate that it may take, or one for all. A step is negative where the value falls
    # as the coordinate grows; a centre is the median of the simulated values.
    steps: Sequence[float]
    centres: Sequence[float]
    # Of a joint line: how far each coordinate of `together` moves as its own moves by one.
    joint: Sequence[float] = ()
    # Whether a high rank means a high value of the element itself.
    oriented: bool = False


@dataclass(frozen=True)
class Choice:
    lines: list[Line]
    # Variables: those that cannot be tested, and those that joint lines move.
    untested: list[str]
    together: list[str]
    # Whether an error in any one coordinate would show about as well as it does in ranks.
    thorough: bool


def spans(names: Sequence[str]) -> dict[str, list[int]]:
    """The coordinates of each variable, or of each part of a tuple."""
    places: dict[str, list[int]] = defaultdict(list)
    for place, name in enumerate(names):
        places[variable_of(name)].append(place)
    return dict(places)


def choose_lines(pilots: Sequence[Pilot]) -> Choice:
    parts: dict[str, list[Pilot]] = defaultdict(list)
    for pilot in pilots:
        for variable, own in spans(pilot.names).items():
            names = [pilot.names[place] for place in own]
            parts[variable].append(
                Pilot(names, pilot.point[own], pilot.slopes[own], pilot.values[own])
            )
    untested = [variable for variable, own in parts.items() if _is_unit_vector(own)]
    each = {v: _own_lines(v, own) for v, own in parts.items() if v not in untested}
    together = _movable_together({v: parts[v] for v in each}, len(pilots))
    joint = _joint_lines({v: parts[v] for v in together}, each)
    for variable in sorted(each, key=lambda variable: -len(each[variable])):
        if sum(map(len, each.values())) > MOST_LINES and len(each[variable]) > 1:
            steps, centres = zip(*((*x.steps, *x.centres) for x in each[variable]), strict=True)
            each[variable] = [Line(variable, variable, None, steps, centres)]
    lines = [line for own in each.values() for line in own]
    thorough = len(together) == len(parts) and len(joint) <= _MOST_JOINT_LINES
    thorough &= all(len(line.steps) <= _FEW_COORDINATES for line in lines)
    return Choice(lines + joint[:_MOST_JOINT_LINES], untested, together, thorough)


def _is_unit_vector(pilots: Sequence[Pilot]) -> bool:
    """A unit vector's coordinates have a length, which its value says nothing of."""
    squares = np.array([pilot.point @ pilot.point for pilot in pilots])
    vectors = np.round(squares).clip(1, [len(pilot.point) // 2 for pilot in pilots])
    return bool((np.abs(squares - vectors) < np.minimum(1e-5 * vectors, 0.01)).all())


def _movable_together(parts: dict[str, list[Pilot]], count: int) -> list[str]:
    """The smallest variables of constant size, as many as `count` pilots can correlate."""
    sizes = {
        variable: len(own[0].names)
        for variable, own in parts.items()
        if len(own) == count and all(pilot.names == own[0].names for pilot in own)
    }
    variables = sorted(sizes, key=sizes.__getitem__)
    totals = accumulate(sizes[variable] for variable in variables)
    most = min(count // 2, MOST_JOINT_COORDINATES)
    return [variable for variable, total in zip(variables, totals, strict=True) if total <= most]


def _own_lines(variable: str, pilots: Sequence[Pilot]) -> list[Line]:
    names = pilots[0].names
    alike = all(pilot.names == names for pilot in pilots)
    points, slopes, values = _tables(pilots, np.array if alike else _pooled)
    steps, centres = conditional.steps(points, slopes), np.median(points, axis=0).tolist()
    if not alike or max(Counter(names).values()) > 1:
        return [Line(variable, variable, None, steps.tolist(), centres)]
    rises = np.diff(np.take_along_axis(values, points.argsort(axis=0), axis=0), axis=0)
    rising, falling = np.array([rises >= 0, rises <= 0]).transpose(0, 2, 1).min(axis=2)
    steps[falling & ~rising] *= -1
    oriented = (rising != falling).tolist()
    return [
        Line(
            name, variable, offset, [float(steps[offset])], [centres[offset]], (), oriented[offset]
        )
        for offset, name in enumerate(names)
    ]


def _joint_lines(parts: dict[str, list[Pilot]], each: dict[str, list[Line]]) -> list[Line]:
    """Along single coordinates, an error hardly shows where parameters are strongly correlated."""
    if not parts:
        return []
    points, slopes, _ = map(np.hstack, zip(*map(_tables, parts.values()), strict=True))
    directions, widths = conditional.joint_directions(slopes)
    with np.errstate(all="ignore"):
        steps = conditional.steps(points, slopes @ directions.T)
    found, start = [], 0
    for variable, own in parts.items():
        for row, line in enumerate(each[variable], start):
            if line.offset is not None and widths[row] > _CORRELATED:
                step, name = float(np.copysign(steps[row], line.steps[0])), f"{line.name}, jointly"
                joint = replace(line, name=name, steps=[step], joint=directions[row].tolist())
                # Scalars first, since they are likelier to have a prior of their own.
                found.append((line.name != variable, -widths[row], joint))
        start += len(own[0].names)
    return [entry[2] for entry in sorted(found, key=lambda entry: entry[:2])]


def _tables(
    pilots: Sequence[Pilot], stack: Callable[[list[Floats]], Floats] = np.array
) -> list[Floats]:
    return [stack([getattr(p, field) for p in pilots]) for field in ("point", "slopes", "values")]


def _pooled(rows: list[Floats]) -> Floats:
    return np.concatenate(rows)[:, None]
