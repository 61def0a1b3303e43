"""What the simulator that is checked has besides its draws: their log density, and guards."""

from collections.abc import Collection
from dataclasses import replace

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.parsing import statements
from sbcflow._stan.simulator_generation.bounds import for_each
from sbcflow._stan.simulator_generation.model import Model
from sbcflow._stan.simulator_generation.nodes import Checked

LOG_DENSITY, ATTEMPTS, _STEPS = "sbcflow_log_density", "sbcflow_attempts", "sbcflow_steps"
# How many values that were found by adding up probabilities could have been others.
UNCERTAIN = "sbcflow_uncertain"
UNDRAWN, TOO_SLOW = "nothing draws ", "drawing its outcomes would take too long"

# About a second's work for one data set.
_MOST_STEPS = 200_000


def with_checks(body: t.Body) -> t.Body:
    body = t.rewrite(body, lambda node: node.body if isinstance(node, Checked) else node)
    start = statements(
        f"real {LOG_DENSITY} = 0; int {ATTEMPTS} = 1; int {_STEPS} = 0, {UNCERTAIN} = 0;"
    )
    return start + t.substitute(body, {t.TARGET: t.Name(LOG_DENSITY)})


def without_checks(body: t.Body) -> t.Body:
    def change(node: t.Node) -> t.Node | t.Body:
        if isinstance(node, t.Block):
            return flow.enclosed(node.body)
        return () if isinstance(node, Checked) else node

    return t.rewrite(body, change)


def counted_step() -> Checked:
    counting = f'{_STEPS} += 1; if ({_STEPS} > {_MOST_STEPS}) reject("{TOO_SLOW}");'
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

    def change(node: t.Node) -> t.Node:
        if not isinstance(node, Checked):
            return node
        own = {t.rename(part, names): part for part in node.subjects if t.root_of(part) in names}
        density = t.substitute(t.rename(node.body, names), own) if own else node.body
        return Checked((), (*density, *(t.Assign(copy, "=", part) for copy, part in own.items())))

    types = model.scope.types
    copies = (t.Declare(types[n].unconstrained, copy, t.Name(n)) for n, copy in names.items())
    return (t.Block((Checked((), tuple(copies)), *t.rewrite(body, change))),)
