"""Which variables a statement reads and writes, and the part of a program that another needs."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TypeGuard

from sbcflow._stan.language import tree as t

# For each variable, those that its statements read or are controlled by.
Graph = Mapping[str, set[str]]

Test = Callable[[t.Statement], bool]


@dataclass(frozen=True)
class Effect(t.Statement):
    """A statement of our own, which says what it reads and writes."""

    def reads(self) -> set[str]:
        raise NotImplementedError

    def writes(self) -> set[str]:
        raise NotImplementedError


def leaves(
    body: t.Body, controls: frozenset[str] = frozenset()
) -> Iterator[tuple[t.Statement, frozenset[str]]]:
    """Each simple statement, with the variables that decide whether and how often it runs."""
    for each in body:
        match each:
            case t.If(condition, then, otherwise):
                yield from leaves(then + otherwise, controls | t.names_in(condition))
            case t.For(_, head, inner) | t.While(head, inner):
                exits = []
                if has_loop_exit(inner):
                    exits = [deciding for leaf, deciding in leaves(inner) if is_loop_exit(leaf)]
                yield from leaves(inner, controls.union(t.names_in(head), *exits))
            case t.Block(inner):
                yield from leaves(inner, controls)
            case _:
                yield each, controls


def draws_in(*nodes: t.Node) -> list[t.Call]:
    return [call for call in t.find(t.Call, *nodes) if call.function.endswith("_rng")]


def is_term(statement: t.Node) -> TypeGuard[t.Assign]:
    return isinstance(statement, t.Assign) and statement.left == t.TARGET


def writes(leaf: t.Statement) -> set[str]:
    match leaf:
        case Effect():
            return leaf.writes()
        case t.Declare(_, name):
            return {name}
        case t.Assign(t.Collection(_, parts)):
            return set(filter(None, map(t.root_of, parts)))
        case t.Assign(left) if left != t.TARGET:
            return set(filter(None, [t.root_of(left)]))
    return set()


def reads(leaf: t.Statement) -> set[str]:
    match leaf:
        case Effect():
            return leaf.reads()
        case t.Assign(left, _, value):
            return t.names_in(value, *indices_of(left))
    return t.names_in(leaf)


def indices_of(part: t.Expression) -> tuple[t.Expression, ...]:
    if isinstance(part, t.Indexed):
        return indices_of(part.base) + part.indices
    return indices_of(part.base) if isinstance(part, t.Member) else ()


def written(*body: t.Statement) -> set[str]:
    return {name for leaf, _ in leaves(body) for name in writes(leaf)}


def writers(body: t.Body) -> Mapping[str, list[tuple[t.Statement, frozenset[str]]]]:
    """By variable, those of the `leaves` that write it. Any other name has none."""
    found = defaultdict(list)
    for leaf, controls in leaves(body):
        for name in writes(leaf):
            found[name].append((leaf, controls))
    return found


def used(*body: t.Statement) -> set[str]:
    return {name for leaf, controls in leaves(body) for name in reads(leaf) | controls}


def graph_of(body: t.Body) -> Graph:
    graph: dict[str, set[str]] = defaultdict(set)
    for leaf, controls in leaves(body):
        for name in writes(leaf):
            graph[name] |= reads(leaf) | controls
    # The variable of a loop over values takes those values.
    for loop in t.find(t.For, *body):
        graph[loop.name] |= t.names_in(loop.over)
    return dict(graph)


def upstream(graph: Graph, names: Iterable[str], ends: Collection[str] = ()) -> set[str]:
    """Those names and all that they depend on, short of `ends`."""
    found: set[str] = set()
    pending = list(names)
    while pending:
        name = pending.pop()
        if name not in found and name not in ends:
            found.add(name)
            pending += graph.get(name, ())
    return found


def downstream(graph: Graph, names: Iterable[str], ends: Collection[str] = ()) -> set[str]:
    return upstream(reversed_graph(graph), names, ends)


def reversed_graph(graph: Graph) -> Graph:
    reverse: dict[str, set[str]] = defaultdict(set)
    for name, sources in graph.items():
        for source in sources:
            reverse[source].add(name)
    return reverse


def sliced(body: t.Body, is_wanted: Test, known: Collection[str]) -> t.Body:
    """The wanted statements, and those that compute what they use and is not `known`."""
    sources = (reads(leaf) | controls for leaf, controls in leaves(body) if is_wanted(leaf))
    needed = upstream(graph_of(body), set().union(*sources), known)
    return pruned(body, lambda leaf: is_wanted(leaf) or bool(writes(leaf) & needed))


def computing(body: t.Body, names: Collection[str], known: Collection[str] = ()) -> t.Body:
    return sliced(body, lambda leaf: not writes(leaf).isdisjoint(names), known)


def pruned(body: t.Body, keeps: Test) -> t.Body:
    kept: list[t.Statement] = []
    for each in body:
        match each:
            case t.If(condition, then, otherwise):
                then, otherwise = pruned(then, keeps), pruned(otherwise, keeps)
                if then:
                    kept.append(t.If(condition, then, otherwise, at=each.at))
                elif otherwise:
                    kept.append(t.If(t.Operation("!", (condition,)), otherwise, at=each.at))
            case t.For() | t.While():
                inner = pruned(each.body, keeps)
                if not all(is_loop_exit(leaf) for leaf, _ in leaves(inner)):
                    kept.append(replace(each, body=inner))
            case t.Block(inner):
                kept += enclosed(pruned(inner, keeps))
            case _ if keeps(each) or is_loop_exit(each):
                kept.append(each)
    return tuple(kept)


def enclosed(body: t.Body) -> t.Body:
    """In braces, if it declares anything."""
    return (t.Block(body),) if t.declared(body) else body


def as_assignment(declaration: t.Declare) -> t.Body:
    """What is left to do if its variable is declared elsewhere."""
    name, value = t.Name(declaration.name), declaration.value
    return (t.Assign(name, "=", value, at=declaration.at),) if value else ()


def inside(statement: t.Statement, change: Callable[[t.Body], t.Body]) -> t.Statement:
    """With each list of statements that it holds changed."""
    if isinstance(statement, t.If):
        return replace(
            statement, body=change(statement.body), otherwise=change(statement.otherwise)
        )
    if isinstance(statement, t.For | t.While | t.Block):
        return replace(statement, body=change(statement.body))
    return statement


def has_loop_exit(body: t.Body) -> bool:
    return any(map(is_loop_exit, t.find(t.Jump, *body)))


def is_loop_exit(leaf: t.Statement) -> bool:
    return isinstance(leaf, t.Jump) and leaf.word in ("break", "continue")
