"""Sums, as the target is."""

from collections.abc import Iterable, Iterator

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.densities import distribution_of
from sbcflow._stan.simulator_generation.nodes import is_rejection

ZERO = t.Literal("0")

# Whether it is added, and what is.
Summand = tuple[bool, t.Expression]


def summands(expression: t.Expression, added: bool = True) -> Iterator[Summand]:
    match expression:
        case t.Operation("+" | "-" as sign, (*first, last)):
            for each in first:
                yield from summands(each, added)
            yield from summands(last, added == (sign == "+"))
        case t.Operation("*", (t.Operation("-", (factor,)), other)):
            yield not added, t.Operation("*", (factor, other), at=expression.at)
        case _:
            yield added, expression


def summands_of_term(statement: t.Statement) -> list[Summand]:
    """What it adds to the target. Any other statement has none."""
    return list(summands(statement.value)) if flow.is_term(statement) else []


def total(parts: Iterable[Summand]) -> t.Expression:
    result: t.Expression | None = None
    for added, part in parts:
        if result is not None:
            result = t.Operation("+" if added else "-", (result, part))
        elif added:
            result = part
        else:
            result = t.Operation("-", (part,))
    return result or ZERO


def terms(parts: Iterable[Summand], at: t.Place | None) -> t.Body:
    """A statement that adds them to the target, unless there are none."""
    given = list(parts)
    return (t.Assign(t.TARGET, "+=", total(given), at=at),) if given else ()


def is_factor(leaf: t.Statement) -> bool:
    """Whether it changes the model's density."""
    if isinstance(leaf, t.Do) and isinstance(leaf.call, t.Call):
        return leaf.call.function.endswith(("_lp", "_jacobian"))
    return flow.is_term(leaf) or isinstance(leaf, t.Tilde) or is_rejection(leaf)


def is_tail(leaf: t.Statement, added: bool = True) -> bool:
    """One that is added is that of a censored value, and one that is not is a normaliser."""
    calls = t.find(t.Call, leaf)
    has_sign = isinstance(leaf, t.Assign) and next(summands(leaf.value))[0] == added
    is_cumulative = any(call.function.endswith("cdf") for call in calls)
    return has_sign and is_cumulative and not any(map(distribution_of, calls))


def may_be_a_tail(*nodes: t.Node) -> bool:
    """Whether they compute a distribution function, as a normaliser or a censored value does."""
    names = (call.function for call in t.find(t.Call, *nodes))
    return any(
        name.endswith("cdf") or name.startswith(("Phi", "erf", "gamma_"))
        for name in names
        if not name.endswith(("pdf", "_rng"))
    )


def as_terms(body: t.Body) -> t.Body:
    """With a density of zero in the place of each rejection."""
    nothing = [(True, t.Call("negative_infinity", ()))]
    return t.rewrite(body, lambda node: terms(nothing, node.at) if is_rejection(node) else node)


def redirected(body: t.Body, name: str) -> t.Body:
    """Adding to that variable what it added to the target."""
    return t.substitute(as_terms(body), {t.TARGET: t.Name(name)})
