"""Writes out the draw at one site."""

from collections.abc import Collection, Mapping
from dataclasses import replace

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.densities import density_name
from sbcflow._stan.language.parsing import expression, statements
from sbcflow._stan.simulator_generation.distributions import DISTRIBUTIONS, WRAPPED, is_discrete
from sbcflow._stan.simulator_generation.inversion import (
    ELEMENTWISE,
    RESHAPING,
    as_indexed,
    assignable,
    solutions,
)
from sbcflow._stan.simulator_generation.model import Model
from sbcflow._stan.simulator_generation.nodes import Checked, Recipe, Site, rejection
from sbcflow._stan.simulator_generation.refusal import Refusal
from sbcflow._stan.simulator_generation.truncation import Truncations

# The rate of the Poisson distribution that each is, or is a mixture of.
_RATES = {
    "poisson": "{0}",
    "poisson_log": "exp({0})",
    "neg_binomial": "gamma_rng({0}, 1) / {1}",
    "neg_binomial_2": "{0} * gamma_rng({1}, {1})",
    "neg_binomial_2_log": "exp({0}) * gamma_rng({1}, {1})",
}
# Stan draws no larger count.
_LARGEST_RATE = "1e9"


class Drawing:
    def __init__(self, model: Model, real: Mapping[str, str], redraws: bool) -> None:
        """`real` has the names of the real outcomes. If it `redraws`, it rejects an overflow."""
        self._model, self._scope, self._real, self._redraws = model, model.scope, real, redraws
        self.truncations = Truncations()

    def is_vectorised(self, site: Site) -> bool:
        return self._scope.kinds.of(site.variate).rank > DISTRIBUTIONS[site.distribution].rank(0)

    def one_by_one(self, site: Site, changing: Collection[str] = ()) -> t.Body:
        """A loop over its elements. An argument is computed once, unless it is `changing`."""
        known, index = DISTRIBUTIONS[site.distribution], self._scope.fresh("i")
        length, before = self._scope.length(site.variate), list[t.Statement]()
        self._scope.note((t.For(index, t.Span(None, None), ()),))

        def element(whole: t.Expression, rank: int) -> t.Expression:
            names = t.names_in(whole)
            is_shared = names and names.isdisjoint(changing) and not t.root_of(whole)
            if is_shared and (local := self._scope.local("argument", whole)):
                before.append(replace(local, value=whole))
                whole = t.Name(local.name)
            return self._element(whole, index) if self._scope.kinds.of(whole).rank > rank else whole

        span = site.truncation
        single = replace(
            site,
            subjects=(self._element(site.subjects[0], index),),
            variate=self._element(site.variate, index),
            arguments=tuple(element(e, known.rank(i)) for i, e in enumerate(site.arguments, 1)),
            truncation=span and t.Span(*(e and element(e, 0) for e in (span.low, span.high))),
            original=(),
        )
        loop = t.For(index, t.Span(t.Literal("1"), length), (single,), at=site.at)
        return flow.enclosed((*before, loop))

    def written_out(self, body: t.Body) -> t.Body:
        def change(node: t.Node) -> t.Node | t.Body:
            if isinstance(node, Recipe):
                return flow.enclosed(node.body)
            return self._draw(node) if isinstance(node, Site) else node

        return t.rewrite(body, change)

    def _element(self, whole: t.Expression, index: str) -> t.Expression:
        whole = as_indexed(whole)
        part = t.Indexed(whole, (t.Name(index),))
        if t.root_of(whole):
            return assignable(part, self._model)
        # Into each function of its elements, so that it can still be solved for its subject.
        match whole:
            case t.Call(name, (inner,)) if (
                name in ELEMENTWISE and self._scope.kinds.of(inner).rank == 1
            ):
                single = self._element(inner, index)
                return single if name in RESHAPING else replace(whole, arguments=(single,))
            case t.Operation("+" | "-" | ".*" | "./" | "*" | "/" as sign, operands):
                ranks = [self._scope.kinds.of(each).rank for each in operands]
                if max(ranks) == 1 and (sign not in ("*", "/") or not min(ranks)):
                    pairs = zip(operands, ranks, strict=True)
                    singles = (self._element(each, index) if rank else each for each, rank in pairs)
                    return t.Operation(sign[-1], tuple(singles))
        return part

    def _draw(self, site: Site) -> t.Body:
        (subject,), known = site.subjects, DISTRIBUTIONS[site.distribution]
        if site.variate != subject:
            return self._through_its_variate(site)
        may_overflow = self._redraws and site.distribution in _RATES
        wrapping = WRAPPED.get(site.distribution)
        is_scalar = known.ranks or site.truncation or may_overflow or wrapping
        if self.is_vectorised(site) and is_scalar:
            drawn = self.written_out(self.one_by_one(replace(site, finish="{}")))
            if site.finish == "{}":
                return drawn
            return drawn + statements(f"{subject} = {site.finish.format(subject)};")
        density = f"{t.Call(density_name(site.distribution), (subject, *site.arguments))}"
        before: t.Body = ()
        if site.truncation:
            generator, mass = self.truncations.calls(site)
            density += f" - {mass}"
            if may_overflow:
                before = self._rejecting_overflow(site.arguments[0])
        elif may_overflow:
            rate = self._scope.fresh("rate")
            before = self._scope.code(
                f"real {rate} = {_RATES[site.distribution].format(*site.arguments)};"
            )
            before += self._rejecting_overflow(t.Name(rate))
            generator = f"poisson_rng(fmax({rate}, 1e-300))"
        else:
            generator = self._generator(site)
        code = f"{subject} = {site.finish.format(generator)};"
        if "{0}" in site.finish:
            code = f"{subject} = {generator}; {subject} = {site.finish.format(subject)};"
        if wrapping and not site.truncation:
            code += f"{subject} = {wrapping.format(subject)};"
        checked = Checked(site.subjects, statements(f"target += {density};"))
        return flow.enclosed((*before, *statements(code), checked))

    def _rejecting_overflow(self, rate: t.Expression) -> t.Body:
        """The model rejects a negative one. The limit selects on the count, as a filter may."""
        is_out = expression(f"!({rate} >= 0 && {rate} <= {_LARGEST_RATE})")
        return (t.If(is_out, (rejection(self._scope),)),)

    def _through_its_variate(self, site: Site) -> t.Body:
        local = self._scope.local("drawn", site.variate)
        if local:
            name = t.Name(local.name)
            for solution in solutions(site.variate, name, self._model):
                if solution.subject in site.subjects:
                    draw = self._draw(replace(site, subjects=(name,), variate=name))
                    undone = solution.statements(self._model)
                    return (t.Block((local, *draw, *undone, Checked(site.subjects, ()))),)
        shown = self._scope.shown(site.variate)
        raise Refusal(site.at, f"`{shown}` cannot be drawn one element at a time")

    def _generator(self, site: Site) -> str:
        name, kinds, arguments = site.distribution, self._scope.kinds, list(site.arguments)
        kind, length = kinds.of(site.variate), self._scope.length(site.variate)
        if self.is_vectorised(site) and not any(kinds.of(each).rank for each in arguments):
            arguments[0] = expression(f"rep_array({arguments[0]}, {length})")
        if name == "poisson":
            # Stan's generator refuses the rate 0, which its density takes.
            arguments = [expression(f"fmax({arguments[0]}, 1e-300)")]
        elif name.startswith("lkj"):
            arguments.insert(0, length)
        elif "multinomial" in name:
            if t.root_of(site.variate) not in self._real:
                remedy = "Give real counts, whose totals are kept, or write a simulator."
                raise Refusal(site.at, "the model does not say what its counts add up to", remedy)
            arguments.append(t.Call("sum", (t.rename(site.variate, self._real),)))
        call = t.Call(f"{name}_rng", tuple(arguments))
        converts = kind.base.endswith("vector") and not is_discrete(name) and kinds.of(call) != kind
        return f"to_{kind.base}({call})" if converts else f"{call}"
