"""Means, sds and the like of the outcomes.

One may be a statistic of each data set, or a constant that the real data only suggested, as the
centre of a prior is. A model's text does not say which.
"""

from collections.abc import Collection

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.kinds import INT, REAL
from sbcflow._stan.simulator_generation.model import Model
from sbcflow._stan.simulator_generation.terms import ZERO

_FUNCTIONS = ("mean", "sd", "variance", "quantile", "min", "max")


class Summaries:
    def __init__(self, model: Model, outcomes: Collection[str]) -> None:
        self._model, self._tainted = model, model.following(outcomes)
        self._all = dict.fromkeys(filter(self._is_one, t.find(t.Expression, *model.body)), ZERO)
        scalars = [each.name for each in self._all if isinstance(each, t.Name)]
        calls = {each: ZERO for each in self._all if not isinstance(each, t.Name)}
        graph = flow.graph_of(t.substitute(model.body, calls))
        # What follows from the outcomes in any other way.
        self._direct = flow.downstream(graph, outcomes, scalars) & self._tainted

    def behind(self, *nodes: t.Node) -> t.Expression | None:
        """One that they read, or are computed from."""
        needed = flow.upstream(self._model.graph, t.names_in(*nodes)) & self._tainted
        writers = (leaf for leaf, _ in flow.leaves(self._model.body) if flow.writes(leaf) & needed)
        return next((e for e in t.find(t.Expression, *nodes, *writers) if e in self._all), None)

    def are_all_behind(self, node: t.Node) -> bool:
        """Whether it reads the outcomes in no other way."""
        return self._direct.isdisjoint(t.names_in(t.substitute(node, self._all)))

    def _is_one(self, part: t.Expression) -> bool:
        model = self._model
        match part:
            case t.Name(name) if name in model.fixed:
                return name in self._tainted and model.fixed[name].type.kind == REAL
            case t.Call(name, (whole, *_)) if name in _FUNCTIONS:
                pass
            case t.Operation("/", (t.Call("sum", (whole,)), _)):
                pass
            case _:
                return False
        is_of_outcomes = not self._tainted.isdisjoint(t.names_in(whole)) and not model.varies(part)
        return is_of_outcomes and model.scope.kinds.of(part) != INT
