"""Makes the draws of the parameters keep to their declarations, with the model's own joint.

Stan does not rescale a density that a declaration cuts. So a draw is truncated or folded only
where the share that is cut is a constant; elsewhere all parameters are drawn again.
"""

from dataclasses import replace

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.parsing import expression
from sbcflow._stan.simulator_generation import bounds
from sbcflow._stan.simulator_generation.bounds import LOWER, ORDER, UPPER, bound_of, number
from sbcflow._stan.simulator_generation.distributions import DISTRIBUTIONS
from sbcflow._stan.simulator_generation.model import Model
from sbcflow._stan.simulator_generation.nodes import Random, Site
from sbcflow._stan.simulator_generation.refusal import OWN_TRUTHS, Refusal
from sbcflow._stan.simulator_generation.sites import truncated

_FREE = ("real", "vector", "row_vector", "matrix", "ordered", "positive_ordered")
_BOUNDED = ("cholesky_factor_corr", "row_stochastic_matrix", "column_stochastic_matrix")
# The distribution that is uniform over a type, and what is done to its draws.
_UNIFORM = {
    "simplex": ("dirichlet(rep_vector(1, {}))", "{}"),
    "corr_matrix": ("lkj_corr(1)", "{}"),
    "unit_vector": ("normal(0, 1)", "{0} / sqrt(dot_self({0}))"),
}


def constrained(body: t.Body, model: Model, fills: bool) -> t.Body:
    """If it `fills`, bounded elements that the model says nothing of are uniform."""
    writers = flow.writers(body)
    before, after = list[t.Statement](), list[t.Statement]()
    changed: dict[t.Statement, t.Statement] = {}
    for name, declaration in model.parameters.items():
        parameter = _Parameter(declaration, model)
        if fills or not writers[name]:
            before[:0] = parameter.uniform(is_drawn=bool(writers[name]))
        changed |= {each: parameter.within(each) for each, _ in writers[name]}
        after += _rejections(declaration, parameter.unmet, model)
    body = (*before, *t.substitute(body, changed), *after)
    for name, each in model.transformed.items():
        body += _rejections(each, set(bounds.open_constraints(name, model)), model)
    return body


def _rejections(declaration: t.Declare, unmet: set[str], model: Model) -> t.Body:
    sides = (side for side in (LOWER, UPPER, ORDER) if side in unmet)
    return tuple(each for side in sides for each in bounds.rejections(declaration, side, model))


class _Parameter:
    def __init__(self, declaration: t.Declare, model: Model) -> None:
        self._declaration, self._type, self._model = declaration, declaration.type, model
        self._bounds = {s: b for s in (LOWER, UPPER) if (b := bound_of(self._type, s))}
        self._constraints = set(self._bounds)
        if self._type.base.endswith("ordered"):
            self._constraints.add(ORDER)
        self.unmet: set[str] = set()

    def _refusal(self, at: t.Place | None, reason: str) -> Refusal:
        return Refusal(
            at or self._declaration.at, reason.format(self._declaration.name), OWN_TRUTHS
        )

    def uniform(self, is_drawn: bool) -> t.Body:
        """Nothing if it is improper, which the numerical check tells from an empty variable."""
        model, stated = self._model, self._type
        if stated.base in _UNIFORM:
            distribution, finish = _UNIFORM[stated.base]
            call = expression(distribution.format(stated.sizes[0]))
            assert isinstance(call, t.Call)
            draw = Site((), (), call, call.function, call.arguments, finish=finish)
            spared = len(stated.shape) - len(stated.dimensions)
            return bounds.for_each(
                self._declaration,
                model,
                lambda p: (replace(draw, subjects=(p,), variate=p),),
                spared,
            )
        if stated.base in _BOUNDED and not is_drawn:
            raise self._refusal(None, "'{}' is uniform over a type that Stan has no generator for")
        if len(self._bounds) < 2:
            return ()
        ends = [bounds.envelope(bound, side, model) for side, bound in self._bounds.items()]
        if not all(ends):
            raise self._refusal(None, "'{}' is uniform between bounds that have no fixed limits")
        self.unmet |= {side for side, bound in self._bounds.items() if model.varies(bound)}

        def uniform(part: t.Expression) -> t.Body:
            given = tuple(bounds.bound_at(end, part, model) for end in ends if end)
            return (Site((part,), (), part, "uniform", given, at=self._declaration.at),)

        return bounds.for_each(self._declaration, model, uniform, spared=1)

    def within(self, writer: t.Statement) -> t.Statement:
        base = self._type.base
        is_direct = isinstance(writer, Site) and writer.variate in writer.subjects
        for site in t.find(Site, writer):
            self._require_support(site, is_direct)
        if not is_direct or not isinstance(writer, Site):
            if base not in _FREE and not isinstance(writer, Random):
                raise self._refusal(writer.at, f"the {base} '{{}}' has no prior of its own")
            self.unmet |= self._constraints
            return writer
        if base == "sum_to_zero_vector":
            return replace(writer, finish="{0} - mean({0})")
        site = self._within_bounds(writer)
        if ORDER in self._constraints:
            if self._is_exchangeable(site):
                return replace(site, finish=f"sort_asc({site.finish})")
            self.unmet.add(ORDER)
        return site

    def _require_support(self, site: Site, is_direct: bool) -> None:
        """The numerical check compares densities, and cannot see a draw that misses a region."""
        base, own = self._type.base, DISTRIBUTIONS[site.distribution].type
        if base == "sum_to_zero_vector":
            is_normal = site.distribution == "normal" and not site.truncation
            fits = is_direct and is_normal and self._is_exchangeable(site)
            fits &= not self._model.varies(*site.arguments)
        elif site.distribution == "von_mises":
            fits = list(self._bounds.values()) == [expression("-pi()"), expression("pi()")]
            fits &= site.variate in site.subjects
        else:
            fits = base == own if own else base in _FREE
        if not fits:
            reason = f"a {site.distribution} does not range over the values that '{{}}' may take"
            raise self._refusal(site.at, reason)

    def _is_exchangeable(self, site: Site) -> bool:
        """Whether it draws a whole vector's elements, each like the others."""
        kinds, indices = self._model.scope.kinds, flow.indices_of(site.variate)
        is_whole = len(indices) == len(self._type.dimensions) and all(map(kinds.is_single, indices))
        ends = (site.truncation.low, site.truncation.high) if site.truncation else ()
        return is_whole and not any(kinds.of(e).rank for e in (*site.arguments, *ends) if e)

    def _within_bounds(self, site: Site) -> Site:
        model, known = self._model, DISTRIBUTIONS[site.distribution]
        open_ = {s: b for s, b in self._bounds.items() if not _is_implied(site, s, b)}
        is_plain = not known.ranks and not site.truncation
        is_plain &= not any(model.scope.kinds.of(each).rank for each in open_.values())
        is_fixed = is_plain and not model.varies(*site.arguments, *open_.values())
        is_centred = known.centre is not None and number(site.arguments[known.centre]) == 0
        if is_plain and is_centred and not (is_fixed and len(open_) == 2):
            for side, bound in open_.items():
                if number(bound) == 0:
                    self.unmet |= set(open_) - {side}
                    return replace(site, finish="abs({})" if side == LOWER else "-abs({})")
        if open_ and is_fixed:
            return truncated(site, t.Span(open_.get(LOWER), open_.get(UPPER)))
        self.unmet |= set(open_)
        return site


def _is_implied(site: Site, side: str, bound: t.Expression) -> bool:
    known, is_low = DISTRIBUTIONS[site.distribution], side == LOWER
    own = known.low if is_low else known.high
    ends = [expression(own)] if own else []
    if site.distribution == "uniform":
        ends.append(site.arguments[0] if is_low else site.arguments[1])
    if site.truncation:
        end = site.truncation.low if is_low else site.truncation.high
        if end:
            ends.append(end)
    if bound in ends:
        return True
    limit = number(bound)
    if limit is None:
        return False
    numbers = (each for each in map(number, ends) if each is not None)
    return any(each >= limit if is_low else each <= limit for each in numbers)
