"""A model's log density on the unconstrained scale, from its server."""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache

from sbcflow._engines.cmdstan.server import Names, Server, StanError
from sbcflow._engines.stan.columns import by_variable, element_of, positions
from sbcflow._engines.stan.data import is_near_miss
from sbcflow._engines.stan.runs import require_off_bounds
from sbcflow._inputs.references import variable_of
from sbcflow._protocol import Located, Posterior, RuledOut
from sbcflow._types import Array, Floats, Values


class ServedPosterior(Posterior):
    def __init__(self, server: Server, names: Names) -> None:
        self._server, self._names = server, names
        self.dim = len(names.coordinates)

    def locate(self, truth: Values) -> Located:
        try:
            density, point, slopes = self._server.locate(truth)
        except StanError as error:
            if ", but " not in str(error):
                raise
            reason = str(error).removeprefix("Exception: ")
            raise RuledOut(reason, (), is_near_miss(reason)) from None
        names = coordinate_names(self._names.coordinates, self._names.parameters)
        require_off_bounds(point, names)
        return Located(names, point, density, slopes)

    def log_densities(self, points: Floats) -> Floats:
        return self._server.densities(points)

    def log_density_gradient(self, point: Floats) -> tuple[float, Floats]:
        return self._server.gradient(point)

    def constrain(self, point: Floats) -> Floats:
        return self._server.outputs(point, 0)[: len(self._names.parameters)]

    def variables(self, points: Floats, seed: int) -> dict[str, Array]:
        table = self._server.outputs(points, seed).reshape(*points.shape[:2], -1)
        return by_variable(self._names.outputs, table)


@lru_cache(maxsize=8)
def coordinate_names(coordinates: Sequence[str], columns: Sequence[str]) -> tuple[str, ...]:
    """CmdStan's names for them are in the right order only for scalars and vectors."""
    elements = list(map(element_of, coordinates))
    shapes = {name: index.shape for name, index in positions(tuple(columns)).items()}
    counts = Counter(map(variable_of, elements))
    plain = {name for name, count in counts.items() if shapes.get(name) in ((), (count,))}
    return tuple(name if variable_of(name) in plain else variable_of(name) for name in elements)
