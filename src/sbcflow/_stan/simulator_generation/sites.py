"""Reads one density of a model as a draw, if it is one."""

from collections.abc import Sequence
from dataclasses import replace

from sbcflow._stan.language import tree as t
from sbcflow._stan.language.densities import distribution_of
from sbcflow._stan.language.parsing import expression
from sbcflow._stan.simulator_generation.distributions import (
    ALIASES,
    DISTRIBUTIONS,
    WHEN_TRUNCATED,
    is_discrete,
)
from sbcflow._stan.simulator_generation.model import Model
from sbcflow._stan.simulator_generation.nodes import Random, Recipe, Site
from sbcflow._stan.simulator_generation.origins import Origins
from sbcflow._stan.simulator_generation.own_generators import own_draw
from sbcflow._stan.simulator_generation.terms import Summand


class Sites:
    def __init__(self, model: Model, origins: Origins, with_priors: bool) -> None:
        self.model, self.origins, self._with_priors = model, origins, with_priors

    def of(self, summand: Summand, original: t.Body, varies: bool) -> Random | None:
        """`varies` if a parameter decides whether it is reached."""
        added, call = summand
        name = distribution_of(call)
        if not (added and name and isinstance(call, t.Call)):
            return None
        variate, *arguments = call.arguments
        if any(each.name == call.function for each in self.model.program.functions):
            is_plain = t.root_of(variate) and call.function in self.model.own_draws
            if is_plain and self._drawn_subject(call, arguments, varies) == variate:
                return own_draw(call, original, self.model.scope)
            return None
        if name == "categorical_logit_glm" and self._rank(arguments[0]) == 2:
            return self._row_by_row(call, original, varies)
        name, arguments = _aliased(name, arguments, ALIASES)
        subject = self._drawn_subject(call, arguments, varies) if name in DISTRIBUTIONS else None
        if not subject:
            return None
        site = Site((subject,), original, variate, name, tuple(arguments), at=call.at)
        return site if self._has_fitting_types(site) else None

    def _drawn_subject(
        self, call: t.Call, arguments: Sequence[t.Expression], varies: bool
    ) -> t.Expression | None:
        solution = self.origins.subject(call.arguments[0], call.arguments[0])
        if not solution or solution.subject in t.walk(*arguments):
            return None
        root = str(t.root_of(solution.subject))
        sources = self.origins.sources(root)
        if sources.isdisjoint(self.model.parameters):
            is_drawn = self.is_outcome(sources, varies or self.model.varies(call))
            # With the parameters given, drawing again would change the density.
            is_drawn &= self._with_priors or not solution.conditions
        else:
            # Stan adds no Jacobian, so under a curve the prior is not the one that it seems.
            is_drawn = self._with_priors and solution.linear and self.origins.is_linear(root)
        return solution.subject if is_drawn else None

    def is_outcome(self, sources: set[str], varies: bool) -> bool:
        model = self.model
        if model.stated and sources.isdisjoint(model.stated) and sources.isdisjoint(model.fixed):
            return False
        return varies or not sources.isdisjoint(model.missing)

    def _rank(self, part: t.Expression) -> int:
        return self.model.scope.kinds.of(part).rank

    def _has_fitting_types(self, site: Site) -> bool:
        known, kind = DISTRIBUTIONS[site.distribution], self.model.scope.kinds.of(site.subjects[0])
        is_single = self._rank(site.variate) == known.rank(0)
        has_many = any(self._rank(a) > known.rank(i) for i, a in enumerate(site.arguments, 1))
        is_whole = kind.base == "int"
        return is_whole == is_discrete(site.distribution) and not (is_single and has_many)

    def _row_by_row(self, call: t.Call, original: t.Body, varies: bool) -> Random | None:
        scope = self.model.scope
        (variate, rows, *rest), index = call.arguments, scope.fresh("i")
        loop = t.For(index, t.Span(t.Literal("1"), scope.length(variate)), ())
        scope.note((loop,))
        single = (*(expression(f"{each}[{index}]") for each in (variate, rows)), *rest)
        site = self.of((True, replace(call, arguments=single)), (), varies)
        if not site:
            return None
        return Recipe(site.subjects, original, (replace(loop, body=(site,)),), at=call.at)


def truncated(site: Site, span: t.Span) -> Site:
    name, arguments = _aliased(site.distribution, site.arguments, WHEN_TRUNCATED)
    return replace(site, distribution=name, arguments=tuple(arguments), truncation=span)


def scaled_by(call: t.Expression, other: Summand) -> t.Span | None:
    """The truncation that `other` makes up for, if it is that density's normaliser."""
    name, (added, mass) = distribution_of(call), other
    if added or not name or not isinstance(call, t.Call):
        return None
    match mass:
        # A wrong count is for the numerical check to find.
        case t.Operation("*", (left, right)):
            return scaled_by(call, (False, right)) or scaled_by(call, (False, left))
        case t.Call("log_diff_exp", (upper, lower)):
            high, low = (scaled_by(call, (False, each)) for each in (upper, lower))
            if high and high.high and low and low.high:
                return t.Span(_above(low.high, name), high.high)
        case t.Call(function, (end, *arguments)) if tuple(arguments) == call.arguments[1:]:
            if function == f"{name}_lcdf":
                return t.Span(None, end)
            if function == f"{name}_lccdf":
                return t.Span(_above(end, name), None)
    return None


def _above(end: t.Expression, distribution: str) -> t.Expression:
    return expression(f"{end} + 1") if is_discrete(distribution) else end


def _aliased(
    name: str, arguments: Sequence[t.Expression], aliases: dict[str, str]
) -> tuple[str, list[t.Expression]]:
    if name not in aliases:
        return name, list(arguments)
    call = expression(aliases[name].format(*arguments))
    assert isinstance(call, t.Call)
    return call.function, list(call.arguments)
