"""What a user should know of a derived simulator."""

import textwrap
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sbcflow._errors import as_printed, listing
from sbcflow._stan.simulator_generation.bounds import LOWER, UPPER, number
from sbcflow._stan.simulator_generation.simulators import Simulator
from sbcflow._types import Values


def heading(simulator: Simulator, source: Path) -> str:
    """The comment that its program starts with."""
    use = "Draws the parameters from the prior, then the data. Use it with --simulator."
    if simulator.reading.posterior:
        use = (
            f"Draws {listing(simulator.new.values())} given the parameters. Use it with --observe."
        )
    paragraphs = [
        f"Derived from {as_printed(source.name)}, whose mistakes it shares: a check of the model "
        "needs each line to be compared with what was meant.",
        use,
        *(
            f"The data must hold the real {name} as {alias}."
            for alias, name in simulator.aliases.items()
        ),
    ]
    return "".join(f"// {line}\n" for each in paragraphs for line in textwrap.wrap(each, 90))


def notes(simulator: Simulator, draws: list[Values], partly_real: list[str]) -> list[str]:
    found = list(simulator.reading.notes)
    if partly_real:
        found.append(
            f"Some elements of {listing(partly_real)} are not drawn from a distribution in the "
            "model, so they keep their real values in every simulation."
        )
    return found + [
        f"The model's distribution for '{name}' does not keep to its declared bounds, so they are "
        "not applied to simulated data. If it should, truncate it with T[ , ]."
        for name in out_of_bounds(simulator, draws)
    ]


def out_of_bounds(simulator: Simulator, draws: list[Values]) -> Iterator[str]:
    for old, new in simulator.new.items():
        stated = simulator.reading.model.scope.types[old]
        low, high = (number(stated.bound(side)) for side in (LOWER, UPPER))
        values = np.concatenate([np.ravel(each.get(new, ())) for each in draws])
        is_below = low is not None and (values < low).any()
        is_above = high is not None and (values > high).any()
        if is_below or is_above:
            yield old
