"""Puts a model's statements in an order in which each variable is drawn before it is read."""

import operator
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.simulator_generation import recursion
from sbcflow._stan.simulator_generation.choices import Choices
from sbcflow._stan.simulator_generation.drawing import Drawing
from sbcflow._stan.simulator_generation.nodes import Random, Site, draws_in, is_rejection
from sbcflow._stan.simulator_generation.scope import Scope


@dataclass(frozen=True)
class Step:
    # The variables that it completes.
    names: Sequence[str]
    body: t.Body
    # Set if they are drawn from their own earlier values.
    order: recursion.Order | None = None


class Schedule:
    def __init__(
        self, body: t.Body, shared: Sequence[str], known: Collection[str], scope: Scope
    ) -> None:
        """The `shared` variables are declared elsewhere; each step computes anew any others."""
        declarations = (each for each in t.find(t.Declare, *body) if each.name in shared)
        self._body = t.substitute(body, {each: flow.as_assignment(each) for each in declarations})
        self._shared, self._known, self._scope = shared, known, scope
        self._ends = {*known, *shared}
        # By variable, the places of the outermost statements that write it.
        self._places: dict[str, list[int]] = defaultdict(list)
        for place, statement in enumerate(self._body):
            for name in flow.written(statement):
                self._places[name].append(place)
        graph = self._graph = {n: set(names) for n, names in flow.graph_of(self._body).items()}
        for together in (draw.writes() for draw in draws_in(*body)):
            for name in together:
                graph[name] |= together - {name}
        self._needs = {name: flow.upstream(graph, graph.get(name, ()), known) for name in shared}

    def steps(self, drawing: Drawing, choices: Choices) -> Iterator[Step]:
        """A rejection comes as soon as it can, since a later draw may fail without it."""
        tests = {
            leaf: flow.upstream(self._graph, controls, self._known)
            for leaf, controls in flow.leaves(self._body)
            if is_rejection(leaf)
        }
        left = list(self._shared)
        while True:
            for leaf in [leaf for leaf, needs in tests.items() if needs.isdisjoint(left)]:
                del tests[leaf]
                yield Step((), flow.sliced(self._body, partial(operator.eq, leaf), self._ends))
            if not left:
                return
            groups = ([n for n in left if self._together(name, n)] for name in left)
            group = next(g for g in groups if self._needs[g[0]] & set(left) <= set(g))
            left = [name for name in left if name not in group]
            yield self._step(group, drawing, choices)

    def _together(self, name: str, other: str) -> bool:
        return name == other or (other in self._needs[name] and name in self._needs[other])

    def _behind(self, group: list[str]) -> t.Body:
        """The statements that it may need, so that no step reads the whole of a long program."""
        sources = (source for name in group for source in self._graph.get(name, ()))
        names = {*group, *flow.upstream(self._graph, sources, self._ends)}
        return tuple(self._body[i] for i in sorted({i for n in names for i in self._places[n]}))

    def _step(self, group: list[str], drawing: Drawing, choices: Choices) -> Step:
        needs, body = self._needs[group[0]], self._behind(group)
        cycle = (
            flow.downstream({name: self._graph.get(name, set()) for name in needs}, group) & needs
        )

        def sliced(is_wanted: flow.Test) -> t.Body:
            return flow.sliced(body, is_wanted, self._ends)

        def completes(leaf: t.Statement) -> bool:
            return not flow.writes(leaf).isdisjoint(group)

        def starts(leaf: t.Statement) -> bool:
            return isinstance(leaf, Random) and completes(leaf) and cycle.isdisjoint(leaf.reads())

        def singly(node: t.Node) -> t.Node | t.Body:
            if isinstance(node, Site) and drawing.is_vectorised(node):
                return drawing.one_by_one(node, cycle)
            return node

        whole = sliced(completes)
        if not cycle or not draws_in(*whole):
            return Step(group, whole)
        rest = t.rewrite(sliced(lambda leaf: completes(leaf) and not starts(leaf)), singly)
        ways = [recursion.fused, recursion.refreshed] if draws_in(*rest) else []
        order = choices.pick([recursion.as_written, *ways])
        first = flow.enclosed(sliced(starts))
        return Step(
            group, first + flow.enclosed(recursion.ordered(rest, order, cycle, self._scope)), order
        )
