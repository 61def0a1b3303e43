"""Orders of statements for a variable whose elements are drawn from its earlier ones.

Any of them may be wrong for a given model; the numerical check decides.
"""

from collections.abc import Callable, Collection
from dataclasses import replace

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.parsing import expression
from sbcflow._stan.simulator_generation.nodes import Random, draws_in, names_drawn
from sbcflow._stan.simulator_generation.scope import Scope
from sbcflow._stan.simulator_generation.terms import ZERO

# From the statements, and the variables that take part in the recursion.
Order = Callable[[t.Body, Collection[str], Scope], t.Body]
# A statement, its time, and the times at which it runs.
_Step = tuple[t.Statement, t.Expression, t.Span]


def ordered(body: t.Body, order: Order, cycle: Collection[str], scope: Scope) -> t.Body:
    """Inside any condition that holds all of the recursion."""
    match [each for each in _flattened(body) if _takes_part(each, cycle)]:
        case [t.If() as only] if t.names_in(only.condition).isdisjoint(cycle):
            inner = flow.inside(only, lambda branch: ordered(branch, order, cycle, scope))
            return t.substitute(body, {only: inner})
    return order(body, cycle, scope)


def as_written(body: t.Body, cycle: Collection[str], scope: Scope) -> t.Body:
    return body


def fused(body: t.Body, cycle: Collection[str], scope: Scope) -> t.Body:
    """With one loop over time in the place of several."""
    time, before, steps, spans = t.Name(scope.fresh("t")), [], list[_Step](), []
    scope.note((t.For(time.name, t.Span(None, None), ()),))
    for each in _flattened(body):
        if not _takes_part(each, cycle):
            before.append(each)
        elif isinstance(each, t.For) and isinstance(each.over, t.Span):
            inner = t.substitute(each.body, {t.Name(each.name): time})
            whole = [t.Block(inner)] if t.declared(inner) else inner
            steps += [(statement, time, each.over) for statement in whole]
            spans.append(each.over)
        elif at := _time_of(each):
            steps.append((each, at, t.Span(at, at)))
        else:
            before.append(each)
    if not spans:
        return body
    every = [span for _, _, span in steps]
    whole_span = t.Span(
        _extreme("min", [s.low for s in every]), _extreme("max", [s.high for s in spans])
    )
    if len(set(every)) == 1 and any(isinstance(s, t.For) and draws_in(s) for s, _, _ in steps):
        inside = fused(tuple(statement for statement, _, _ in steps), cycle, scope)
    else:
        inside = tuple(_guarded(step, time, whole_span) for step in _in_order(steps))
    return *before, t.For(time.name, whole_span, inside)


def refreshed(body: t.Body, cycle: Collection[str], scope: Scope) -> t.Body:
    """With everything computed anew before each draw, at a cost that grows as a square."""
    body = _flattened(body)
    declared = t.declared(body)
    body = t.substitute(body, {each: flow.as_assignment(each) for each in declared.values()})
    computing = flow.pruned(body, lambda leaf: not isinstance(leaf, Random))

    def refreshing(inner: t.Body) -> t.Body:
        inner = tuple(flow.inside(each, refreshing) for each in inner)
        is_drawing = any(isinstance(each, Random) for each in inner)
        return scope.copy(computing) + inner if is_drawing else inner

    drawing = flow.sliced(body, lambda leaf: isinstance(leaf, Random), declared)
    return (
        *(replace(d, value=None) for d in declared.values()),
        *computing,
        *refreshing(drawing),
        *computing,
    )


def _takes_part(statement: t.Statement, cycle: Collection[str]) -> bool:
    return not (flow.used(statement) | names_drawn(statement)).isdisjoint(cycle)


def _flattened(body: t.Body) -> t.Body:
    inner = (_flattened(each.body) if isinstance(each, t.Block) else (each,) for each in body)
    return tuple(one for each in inner for one in each)


def _time_of(statement: t.Statement) -> t.Expression | None:
    """As 1 is that of `error[j, 1] = ...`."""
    if isinstance(statement, Random):
        lefts = statement.subjects
    elif isinstance(statement, t.Assign):
        lefts = (statement.left,)
    else:
        return None
    indices = (index for left in lefts for index in flow.indices_of(left))
    return next((index for index in indices if isinstance(index, t.Literal)), None)


def _extreme(which: str, ends: list[t.Expression | None]) -> t.Expression:
    numbers = sorted({int(end.text) for end in ends if isinstance(end, t.Literal)})
    chosen = [str(n) for n in (numbers[:1] if which == "min" else numbers[-1:])]
    chosen += dict.fromkeys(f"{end}" for end in ends if not isinstance(end, t.Literal))
    return expression(chosen[0] if len(chosen) == 1 else f"{which}({{{', '.join(chosen)}}})")


def _guarded(step: _Step, time: t.Name, whole: t.Span) -> t.Statement:
    statement, _, span = step
    ends = ((span.low, whole.low, ">="), (span.high, whole.high, "<="))
    tests = [f"{time} {sign} {end}" for end, outer, sign in ends if end != outer]
    if span.low == span.high:
        tests = [f"{time} == {span.low}"]
    return t.If(expression(" && ".join(tests)), (statement,)) if tests else statement


def _is_before(index: t.Expression, time: t.Expression) -> bool:
    match index:
        case t.Operation("-", (minuend, t.Literal())):
            return minuend == time
    return False


def _in_order(steps: list[_Step]) -> list[_Step]:
    """As written, except that what reads a value of its own time waits for that value."""

    def waits(later: int, earlier: int) -> bool:
        (reader, time, _), writer = steps[later], steps[earlier][0]
        lagged = [
            e for e in t.find(t.Indexed, reader) if any(_is_before(i, time) for i in e.indices)
        ]
        current = flow.used(t.substitute(reader, dict.fromkeys(lagged, ZERO)))
        comes_first = earlier < later or (draws_in(writer) and not draws_in(reader))
        return bool(comes_first and current & flow.written(writer))

    left, done = list(range(len(steps))), []
    while left:
        ready = (i for i in left if not any(waits(i, other) for other in left if other != i))
        index = next(ready, left[0])
        left.remove(index)
        done.append(steps[index])
    return done
