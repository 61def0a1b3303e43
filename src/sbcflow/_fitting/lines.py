"""The lines along which the agreement check looks, chosen from separate simulations."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from sbcflow._inputs.references import variable_of
from sbcflow._stats import conditional
from sbcflow._types import Floats

# Beyond this many lines, the largest variables get one each, along any of their coordinates.
MOST_LINES, _MOST_JOINT_LINES = 32, 12
# A coordinate whose marginal is this many times wider than its conditional gets a joint line too.
_CORRELATED = 1.7
MOST_JOINT_COORDINATES = 200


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
    # Of a joint line: how far each coordinate of the model moves as its own moves by one.
    joint: Sequence[float] = ()
    # Whether a high rank means a high value of the element itself.
    oriented: bool = False


def spans(names: Sequence[str]) -> dict[str, range]:
    """The coordinates of each variable, or of each part of a tuple."""
    places: dict[str, list[int]] = defaultdict(list)
    for place, name in enumerate(names):
        places[variable_of(name)].append(place)
    return {variable: range(own[0], own[-1] + 1) for variable, own in places.items()}


def choose_lines(pilots: Sequence[Pilot]) -> tuple[list[Line], list[str]]:
    """Also the variables that cannot be tested."""
    parts: dict[str, list[Pilot]] = defaultdict(list)
    for pilot in pilots:
        for variable, span in spans(pilot.names).items():
            own = slice(span.start, span.stop)
            parts[variable].append(
                Pilot(pilot.names[own], pilot.point[own], pilot.slopes[own], pilot.values[own])
            )
    untested = [variable for variable, own in parts.items() if _has_lost_its_length(own)]
    each = {v: _own_lines(v, own) for v, own in parts.items() if v not in untested}
    for variable in sorted(each, key=lambda variable: -len(each[variable])):
        if sum(map(len, each.values())) > MOST_LINES and len(each[variable]) > 1:
            steps, centres = zip(*((*x.steps, *x.centres) for x in each[variable]), strict=True)
            each[variable] = [Line(variable, variable, None, steps, centres)]
    lines = [line for own in each.values() for line in own]
    return lines + _joint_lines(pilots, lines, untested), untested


def _has_lost_its_length(pilots: Sequence[Pilot]) -> bool:
    """A unit vector's coordinates have a length, which its value says nothing of."""
    squares = np.array([pilot.point @ pilot.point for pilot in pilots])
    several = all(len(pilot.point) > 1 for pilot in pilots)
    return bool(several and (np.abs(squares - np.round(squares).clip(1)) < 1e-5 * squares).all())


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


def _joint_lines(
    pilots: Sequence[Pilot], lines: Sequence[Line], untested: Sequence[str]
) -> list[Line]:
    """Along single coordinates, an error hardly shows where parameters are strongly correlated."""
    names = pilots[0].names if pilots else ()
    free = np.flatnonzero([variable_of(name) not in untested for name in names])
    if not 1 < len(free) <= len(pilots) / 2 or any(pilot.names != names for pilot in pilots):
        return []
    points, slopes, _ = (table[:, free] for table in _tables(pilots))
    directions, widths = conditional.joint_directions(slopes)
    with np.errstate(all="ignore"):
        steps = conditional.steps(points, slopes @ directions.T)
    found, starts = [], spans(names)
    for line in (line for line in lines if line.offset is not None):
        row = int(np.searchsorted(free, starts[line.variable][line.offset or 0]))
        if widths[row] > _CORRELATED:
            direction = np.zeros(len(names))
            direction[free] = directions[row]
            step = float(np.copysign(steps[row], line.steps[0]))
            joint = replace(
                line, name=f"{line.name}, jointly", steps=[step], joint=direction.tolist()
            )
            # Scalars first, since they are likelier to have a prior of their own.
            found.append((line.name != line.variable, -widths[row], joint))
    return [entry[2] for entry in sorted(found, key=lambda entry: entry[:2])[:_MOST_JOINT_LINES]]


def _tables(
    pilots: Sequence[Pilot], stack: Callable[[list[Floats]], Floats] = np.array
) -> list[Floats]:
    return [stack([getattr(p, field) for p in pilots]) for field in ("point", "slopes", "values")]


def _pooled(rows: list[Floats]) -> Floats:
    return np.concatenate(rows)[:, None]
