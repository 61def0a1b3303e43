"""What decides whether a draw is made.

The numerical check sees only the branches that its few draws take. So chance may not decide how
often a value is drawn, and no test on the way to a draw may read the value that it gives.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.simulator_generation.model import Model
from sbcflow._stan.simulator_generation.nodes import Random, Recipe, Site, draws_in, is_rejection
from sbcflow._stan.simulator_generation.origins import Origins
from sbcflow._stan.simulator_generation.refusal import OWN_TRUTHS, Refusal
from sbcflow._stan.simulator_generation.supports import always
from sbcflow._stan.simulator_generation.terms import ZERO

_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=", "!", "&&", "||")
# Like a comparison, these may hide that a value is not yet drawn.
_SELECTIONS = ("fmin", "fmax", "min", "max", "fdim", "step", "int_step", "is_nan", "is_inf")
_OWN_TEST = (
    "If the test marks missing values, give the model an indicator as data. If not, write "
    "`observe` (--observe) or a simulator (--simulator)."
)
_OWN_SUM = (
    "Write `observe` (--observe) or a simulator (--simulator) that draws the count, and then the "
    "outcome."
)
_ONCE = "Give it one distribution in each branch of an if and else, or use --simulator."


class Condition(NamedTuple):
    test: t.Expression
    # None where it decides in another way than as a branch.
    holds: bool | None
    # Whether the other branch draws the same elements.
    is_even: bool = False


Path = tuple[Condition, ...]


class Conditions:
    def __init__(self, body: t.Body, model: Model, origins: Origins, tainted: set[str]) -> None:
        self._model, self._origins, self._tainted = model, origins, tainted
        self._testing_functions = _testing_functions(model.program.functions)
        self._whole, self._body = body, _without_lags(body)
        self._writers = flow.writers(self._body)
        # Some transformed data keep their real values, as those that size a parameter do.
        kept = model.fixed.keys() - tainted
        self._graph = {n: read for n, read in flow.graph_of(self._body).items() if n not in kept}

    def review(self, keeps_real: bool) -> bool:
        """Whether a test skips missing values, which it must then find among the real ones."""
        paths, has_gaps = list(self._paths(self._whole, ())), False
        paths_to: dict[str, list[tuple[Random, Path]]] = defaultdict(list)
        for draw, path in paths:
            for name in draw.writes():
                paths_to[name].append((draw, path))
        readers = flow.reversed_graph(self._graph)
        for (draw, path), (current, tests) in zip(paths, self._paths(self._body, ()), strict=True):
            sources = {source for name in draw.writes() for source in self._origins.sources(name)}
            own = flow.upstream(readers, sources | draw.writes())
            may_skip = keeps_real and sources.isdisjoint(self._model.parameters)
            gaps = [c for c in tests if may_skip and self._marks_gaps(current, c, own)]
            self._require_no_own_test(current, [c for c in tests if c not in gaps], own)
            others = [p for name in draw.writes() for d, p in paths_to[name] if d is not draw]
            self._require_once(draw, [c for c in path if c not in gaps], others)
            has_gaps |= bool(gaps)
        return has_gaps

    def _marks_gaps(self, draw: Random, condition: Condition, own: set[str]) -> bool:
        """As `y[n] != -99` does. Each draw passes it, so the real data alone decide."""
        test, holds, _ = condition
        rest = t.names_in(t.substitute(test, dict.fromkeys(draw.subjects, ZERO)))
        if holds is None or own.isdisjoint(t.names_in(test)) or rest & self._by_chance:
            return False
        # A value that failed it would have a probability of one, which the numerical check sees.
        if isinstance(draw, Recipe):
            return draw.kind == "enumeration"
        return isinstance(draw, Site) and always(draw, test, holds)

    @property
    def _by_chance(self) -> set[str]:
        return self._tainted | self._model.unknown

    def _require_no_own_test(self, draw: Random, path: list[Condition], own: set[str]) -> None:
        tested = t.names_in(*(each.test for each in path))
        needed = flow.upstream(self._graph, draw.reads() | tested)
        if isinstance(draw, Site):
            tested |= _names_tested(draw.arguments, self._testing_functions)
        for variable in needed & self._graph.keys():
            for leaf, controls in self._writers[variable]:
                if not isinstance(leaf, Random):
                    tested |= controls | _names_tested((leaf,), self._testing_functions)
        if tested.isdisjoint(own):
            return
        name = draw.shown_name(self._model.scope)
        is_prior = not draw.writes().isdisjoint(self._model.parameters)
        if not is_prior and (span := self._latent_range(draw, own)):
            reason = (
                f"this sums over a latent count, whose range depends on {name} itself "
                f"(`{self._model.scope.shown(span)}`)"
            )
            raise Refusal(draw.at, reason, _OWN_SUM)
        reason = f"the distribution of '{name}' depends on a test of its own value"
        raise Refusal(draw.at, reason, OWN_TRUTHS if is_prior else _OWN_TEST)

    def _latent_range(self, draw: Random, own: set[str]) -> t.Expression | None:
        """What limits a loop over a mixture's components, if that follows from the outcome."""
        loops = t.find(t.For, draw) if isinstance(draw, Recipe) and draw.kind == "mixture" else []
        for loop in loops:
            tests = (each.condition for each in t.find(t.If, loop))
            of_the_count = [
                test
                for test in tests
                if isinstance(test, t.Operation) and t.Name(loop.name) in test.operands
            ]
            for limit in (loop.over, *of_the_count):
                if names := t.names_in(limit) & own:
                    declared = (d for d in t.find(t.Declare, *self._whole) if d.name in names)
                    return t.substitute(
                        limit, {t.Name(d.name): d.value for d in declared if d.value}
                    )
        return None

    def _require_once(self, draw: Random, path: list[Condition], others: list[Path]) -> None:
        """Another outcome may decide that it is not drawn: the posterior is given that one."""
        model, is_prior = self._model, not draw.writes().isdisjoint(self._model.parameters)
        uneven = [c for c in path if not c.is_even and t.names_in(c.test) & self._by_chance]
        opposite = {(c.test, not c.holds) for c in path if c.holds is not None}
        is_shared = any(opposite.isdisjoint(c[:2] for c in other) for other in others)
        for test, _, _ in uneven:
            if is_prior or is_shared or model.varies(test):
                shown, name = model.scope.shown(test), draw.shown_name(model.scope)
                reason = f"`{shown}` decides how many distributions '{name}' has"
                raise Refusal(draw.at, reason, OWN_TRUTHS if is_prior else _ONCE)

    def _paths(self, body: t.Body, path: Path) -> Iterator[tuple[Random, Path]]:
        for each in body:
            match each:
                case t.If(test, (t.Jump("continue"),), ()):
                    path += _parts(test, False)
                case t.If(test, then, otherwise):
                    is_even = any(map(is_rejection, then + otherwise))
                    is_even |= self._outline(then) == self._outline(otherwise)
                    yield from self._paths(then, path + _parts(test, True, is_even))
                    yield from self._paths(otherwise, path + _parts(test, False, is_even))
                case t.For(_, head, inner) | t.While(head, inner):
                    deciding = (head, *map(t.Name, sorted(_other_exits(inner))))
                    yield from self._paths(inner, path + _opaque(deciding))
                case t.Block(inner):
                    yield from self._paths(inner, path)
                case Random(subjects):
                    yield each, path + _opaque([i for s in subjects for i in flow.indices_of(s)])

    def _outline(self, body: t.Body) -> t.Body:
        """Only which elements it draws."""

        def change(node: t.Node) -> t.Node | t.Body:
            match node:
                case Random(subjects):
                    return tuple(map(t.Do, dict.fromkeys(subjects)))
                case t.If(_, then, otherwise) if then == otherwise:
                    return then
                case t.Name(name) | t.For(name):
                    return replace(node, name=self._model.scope.plain(name))
            return node

        drawing = flow.pruned(body, lambda leaf: isinstance(leaf, Random))
        return t.rewrite(drawing, change)


def _parts(test: t.Expression, holds: bool, is_even: bool = False) -> Path:
    match test:
        case t.Operation("!", (inner,)):
            return _parts(inner, not holds, is_even)
        case t.Operation("&&" | "||" as sign, operands) if holds == (sign == "&&"):
            return tuple(part for each in operands for part in _parts(each, holds, is_even))
    return (Condition(test, holds, is_even),)


def _opaque(deciding: Collection[t.Expression]) -> Path:
    return tuple(Condition(each, None) for each in deciding)


def _other_exits(body: t.Body) -> set[str]:
    """What decides on a loop's `break` or `continue`, but for a plain `if (...) continue;`."""
    names: set[str] = set()
    for each in body:
        match each:
            case t.If(_, (t.Jump("continue"),), ()) | t.For() | t.While():
                continue
        for leaf, controls in flow.leaves((each,)):
            if flow.is_loop_exit(leaf):
                names |= controls
    return names


def _names_tested(nodes: Collection[t.Node], testing: Collection[str]) -> set[str]:
    found: list[t.Node] = []
    for node in t.walk(*nodes):
        match node:
            case t.Operation("?", (test, *_)) | t.If(test) | t.While(test):
                found.append(test)
            case t.Operation(name) | t.Call(name) if name in testing:
                found.append(node)
    return t.names_in(*found)


def _testing_functions(functions: tuple[t.Function, ...]) -> set[str]:
    """The operators and functions that test a value, with the model's own."""
    found = {*_COMPARISONS, *_SELECTIONS}
    # A function may call one that is defined after it.
    while True:
        count = len(found)
        for function in functions:
            body = function.body or ()
            if _names_tested(body, found) - {loop.name for loop in t.find(t.For, *body)}:
                found.add(function.name)
        if len(found) == count:
            return found


def _without_lags(body: t.Body) -> t.Body:
    """With a constant for each element of an earlier turn, such as `y[t - 1]`."""
    times = {t.Name(loop.name) for loop in t.find(t.For, *body)}
    written = {subject for draw in draws_in(*body) for subject in draw.subjects}
    written |= {each.left for each in t.find(t.Assign, *body)}

    def is_earlier(index: t.Expression) -> bool:
        match index:
            case t.Operation("-", (time, _)):
                return time in times
            case t.Span(_, high) if high:
                return is_earlier(high)
        return False

    lagged = (e for e in t.find(t.Indexed, *body) if any(map(is_earlier, e.indices)))
    return t.substitute(body, {each: ZERO for each in lagged if each not in written})
