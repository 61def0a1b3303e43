"""What the simulator that is checked has besides its draws: their log density, and guards."""

from collections.abc import Collection
from dataclasses import replace

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.parsing import statements
from sbcflow._stan.simulator_generation.bounds import for_each
from sbcflow._stan.simulator_generation.model import Model
from sbcflow._stan.simulator_generation.nodes import Checked

LOG_DENSITY, ATTEMPTS, STEPS = "sbcflow_log_density", "sbcflow_attempts", "sbcflow_steps"
# What a `Checked` that `is_total` computes.
TOTAL = "sbcflow_total"
# How many values that were found by adding up probabilities could have been others.
UNCERTAIN = "sbcflow_uncertain"
UNDRAWN, TOO_SLOW = "nothing draws ", "drawing its outcomes would take too long"

# About a second's work for one data set.
_MOST_STEPS = 200_000


def with_checks(body: t.Body) -> t.Body:
    def change(node: t.Node) -> t.Node | t.Body:
        if isinstance(node, Checked):
            return () if node.is_total else node.body
        return node

    body = t.rewrite(body, change)
    start = statements(
        f"real {LOG_DENSITY} = 0; int {ATTEMPTS} = 1; int {STEPS} = 0, {UNCERTAIN} = 0;"
    )
    return start + t.substitute(body, {t.TARGET: t.Name(LOG_DENSITY)})


def without_checks(body: t.Body) -> t.Body:
    def change(node: t.Node) -> t.Node | t.Body:
        if isinstance(node, t.Block):
            return flow.enclosed(node.body)
        return () if isinstance(node, Checked) else node

    return t.rewrite(body, change)


def with_totals(body: t.Body) -> t.Body:
    """It also gives the least and the greatest total that each recipe has had."""
    names = {range_of_totals(each.at) for each in totals_in(*body)}

    def change(node: t.Node) -> t.Node | t.Body:
        if not isinstance(node, Checked) or not node.is_total:
            return node
        own = range_of_totals(node.at)
        noting = f"{own} = [fmin({own}[1], {TOTAL}), fmax({own}[2], {TOTAL})];"
        return t.Block((*statements(f"{TOTAL} = not_a_number();"), *node.body, *statements(noting)))

    start = "".join(f"row_vector[2] {name};" for name in sorted(names))
    start += f"real {TOTAL}; int {STEPS} = 0;"
    return statements(start) + without_checks(t.rewrite(body, change))


def totals_in(*nodes: t.Node) -> list[Checked]:
    return [each for each in t.find(Checked, *nodes) if each.is_total]


def range_of_totals(at: t.Place | None) -> str:
    return f"sbcflow_totals_{at.line if at else 0}"


def counted_step() -> Checked:
    counting = f'{STEPS} += 1; if ({STEPS} > {_MOST_STEPS}) reject("{TOO_SLOW}");'
    return Checked((), statements(counting))


def with_counted_loops(body: t.Body) -> t.Body:
    def change(node: t.Node) -> t.Node:
        return replace(node, body=(counted_step(), *node.body)) if isinstance(node, t.For) else node

    return t.rewrite(body, change)


def all_drawn(name: str, model: Model) -> Checked:
    """Stan starts a real as NaN, and an int as the least that there is."""
    stated = model.scope.types[name]

    def test(part: t.Expression) -> t.Body:
        indices = ', ",", '.join(f"{index}" for index in flow.indices_of(part))
        shown = f'"{UNDRAWN}{name}' + (f'[", {indices}, "];"' if indices else ';"')
        is_unset = f"{part} < -2147483647" if stated.base == "int" else f"is_nan({part})"
        return statements(f"if ({is_unset}) reject({shown});")

    return Checked((), for_each(t.Declare(stated, name), model, test))


def lagged(body: t.Body, recursive: Collection[str], model: Model) -> t.Body:
    """A draw's density must read the other elements as they were before it was made."""
    drawn = {t.root_of(part) for each in t.find(Checked, *body) for part in each.subjects}
    names = {name: model.scope.fresh(f"{name}_before") for name in recursive if name in drawn}

    def change(node: t.Node) -> t.Node | t.Body:
        if not isinstance(node, Checked):
            return node
        if node.is_total:
            return ()
        own = {t.rename(part, names): part for part in node.subjects if t.root_of(part) in names}
        density = t.substitute(t.rename(node.body, names), own) if own else node.body
        return Checked((), (*density, *(t.Assign(copy, "=", part) for copy, part in own.items())))

    types = model.scope.types
    copies = (t.Declare(types[n].unconstrained, copy, t.Name(n)) for n, copy in names.items())
    return (t.Block((Checked((), tuple(copies)), *t.rewrite(body, change))),)
