"""Zero inflation, hurdles and the like: `if (y == 0) ... else y ~ ...`."""

from collections.abc import Callable

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.densities import density_name
from sbcflow._stan.language.parsing import expression
from sbcflow._stan.simulator_generation.distributions import is_discrete
from sbcflow._stan.simulator_generation.instruments import TOTAL
from sbcflow._stan.simulator_generation.model import Model
from sbcflow._stan.simulator_generation.nodes import Checked, Recipe, Site, draws_in
from sbcflow._stan.simulator_generation.sites import truncated
from sbcflow._stan.simulator_generation.supports import compares
from sbcflow._stan.simulator_generation.terms import (
    ZERO,
    as_terms,
    is_factor,
    may_be_a_tail,
    redirected,
)

# What is tested, the value that has a mass, and the statements that give its log.
Mass = tuple[t.Expression, t.Literal, t.Body]


def point_masses(
    statement: t.If, model: Model, recognised: Callable[[t.Body], t.Body]
) -> Recipe | None:
    masses: list[Mass] = []
    rest: t.Body = (statement,)
    is_positive = False
    while len(rest) == 1 and (split := _split(rest[0])):
        is_positive |= _tests_sign(rest[0])
        mass, rest = split
        masses.append(mass)
        if not all(tested == masses[0][0] for tested, _, _ in masses):
            return None
    if not masses or model.varies(masses[0][0]):
        return None
    # A value that has no term stands for a missing one.
    if not all(flow.pruned(terms, is_factor) for _, _, terms in masses):
        return None
    rest = recognised(rest)
    match draws_in(*rest):
        case [Site() as site] if _is_about(masses[0][0], site, model):
            if is_discrete(site.distribution) and [value for _, value, _ in masses] != [ZERO]:
                return None
            is_single = not model.scope.kinds.of(site.subjects[0]).rank
            if is_positive and is_single and not compares(site, ">=", ZERO):
                return None
            total = _total(masses, site, rest, model, statement.at)
            rest = flow.pruned(rest, lambda leaf: not is_factor(leaf))
            rest = t.substitute(rest, {site: _not_zero(site, model)})
            body = _drawing(masses, site.subjects[0], rest, model)
            return Recipe(site.subjects, as_terms((statement,)), total + body, at=statement.at)
    return None


def _split(statement: t.Statement) -> tuple[Mass, t.Body] | None:
    if not isinstance(statement, t.If):
        return None
    then, otherwise = statement.body, statement.otherwise
    match statement.condition:
        case t.Operation("==", (tested, t.Literal() as value)):
            return (tested, value, then), otherwise
        case t.Operation("!=", (tested, t.Literal() as value)):
            return (tested, value, otherwise), then
        case t.Operation("!", (tested,)):
            return (tested, ZERO, then), otherwise
        case t.Operation(">", (tested, t.Literal("0"))) | (t.Indexed() as tested):
            return (tested, ZERO, otherwise), then
    return None


def _tests_sign(statement: t.Statement) -> bool:
    match statement:
        case t.If(t.Operation(">")):
            return True
    return False


def _is_about(tested: t.Expression, site: Site, model: Model) -> bool:
    """It is the subject, or else a summary of several counts."""
    (subject,), root = site.subjects, t.root_of(site.subjects[0])
    if not model.scope.kinds.of(subject).rank:
        return tested == subject
    follows = root in flow.upstream(model.graph, t.names_in(tested)) and t.root_of(tested) != root
    return follows and site.variate == subject and is_discrete(site.distribution)


def _not_zero(site: Site, model: Model) -> t.Body:
    (subject,), scope = site.subjects, model.scope
    if not is_discrete(site.distribution):
        return (site,)
    if not scope.kinds.of(subject).rank:
        span = site.truncation or t.Span(None, None)
        if not span.low or not compares(site, ">", ZERO):
            span = t.Span(expression(f"max({span.low}, 1)" if span.low else "1"), span.high)
        return (truncated(site, span),)
    density = t.Call(density_name(site.distribution), (subject, *site.arguments))
    before = scope.fresh("before")
    start = Checked((), scope.code(f"real {before} = target - log1m_exp({density});"))
    again = Checked((), scope.code(f"target = {before};"))
    (loop,) = scope.code(f"while (sum({subject}) == 0) {{ }}")
    assert isinstance(loop, t.While)
    return start, t.While(loop.condition, (again, site))


def _repeated(value: t.Literal, subject: t.Expression, model: Model) -> str:
    is_many = model.scope.kinds.of(subject).rank
    return f"rep_array({value}, {model.scope.length(subject)})" if is_many else f"{value}"


def _total(
    masses: list[Mass], site: Site, rest: t.Body, model: Model, at: t.Place | None
) -> t.Body:
    """Nothing unless the `rest` is a weight and a distribution over all the other values."""
    scope, (subject,) = model.scope, site.subjects
    weight = flow.pruned(rest, lambda leaf: leaf != site)
    controls = next(controls for leaf, controls in flow.leaves(rest) if leaf == site)
    if controls or site.variate != subject or t.root_of(subject) in flow.used(*weight):
        return ()
    share = "1"
    if not is_discrete(site.distribution):
        # The masses may stand for what lies beyond them, as in a Tobit model.
        if may_be_a_tail(*weight, *(each for _, _, terms in masses for each in terms)):
            return ()
    elif not site.truncation:
        zero = expression(_repeated(ZERO, subject, model))
        share = f"-expm1({t.Call(density_name(site.distribution), (zero, *site.arguments))})"
    elif not compares(site, ">", ZERO):
        return ()

    def adding(terms: t.Body, factor: str) -> t.Body:
        mass = scope.fresh("log_mass")
        own = flow.enclosed(redirected(scope.copy(terms), mass))
        return (
            *scope.code(f"real {mass} = 0;"),
            *own,
            *scope.code(f"{TOTAL} += exp({mass}) * {factor};"),
        )

    body = scope.code(f"{TOTAL} = 0;") + adding(weight, share)
    for _, value, terms in masses:
        body += scope.code(f"{subject} = {_repeated(value, subject, model)};") + adding(terms, "1")
    return (Checked((), body, is_total=True, at=at),)


def _drawing(masses: list[Mass], subject: t.Expression, rest: t.Body, model: Model) -> t.Body:
    scope = model.scope
    chance, so_far = scope.fresh("chance"), scope.fresh("so_far")
    body = (*rest, Checked((), scope.code(f"target += log1m({so_far});")))
    for _, value, terms in reversed(masses):
        mass, given = scope.fresh("log_mass"), _repeated(value, subject, model)
        checked = scope.code(
            f'if ({so_far} > 1 + 1e-9) reject("a probability exceeds 1"); target += {mass};'
        )
        body = (
            *scope.code(f"real {mass} = 0; {subject} = {given};"),
            *flow.enclosed(redirected(scope.copy(terms), mass)),
            *scope.code(f"{so_far} += exp({mass});"),
            t.If(
                t.Operation(">=", (t.Name(chance), t.Name(so_far))), body, (Checked((), checked),)
            ),
        )
    start = scope.code(f"real {chance} = uniform_rng(0, 1); real {so_far} = 0;")
    return *start, *body, Checked((subject,), ())
