"""Puts a draw in the place of each part of the target that is one."""

from collections import Counter
from dataclasses import replace

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.densities import density_call
from sbcflow._stan.simulator_generation import bounds, enumeration
from sbcflow._stan.simulator_generation.choices import Choices
from sbcflow._stan.simulator_generation.mixtures import mixture
from sbcflow._stan.simulator_generation.nodes import Site, names_drawn
from sbcflow._stan.simulator_generation.point_masses import point_masses
from sbcflow._stan.simulator_generation.refusal import Refusal
from sbcflow._stan.simulator_generation.sites import Sites, scaled_by, truncated
from sbcflow._stan.simulator_generation.terms import summands, terms


class Recogniser:
    def __init__(self, sites: Sites, choices: Choices) -> None:
        self._sites, self._model, self._choices = sites, sites.model, choices

    def body(self, body: t.Body, varies: bool = False) -> t.Body:
        """`varies` if a parameter decides whether it runs. What is no draw stays a term."""
        done: list[t.Statement] = []
        body = with_normalisers(body)
        for index, each in enumerate(body):
            match each:
                case t.Assign() if flow.is_term(each):
                    done += self._term(each, body[:index], varies)
                case t.Tilde(truncation=t.Span() as span):
                    call = density_call(each, self._model.program.functions)
                    site = self._sites.of((True, call), (each,), varies or self._model.varies(span))
                    done.append(truncated(site, span) if isinstance(site, Site) else each)
                case t.If():
                    done.append(self._branches(each, varies))
                case t.For():
                    done.append(self._loop(each, varies))
                case _:
                    done.append(flow.inside(each, lambda inner: self.body(inner, varies)))
        return tuple(done)

    def _branches(self, statement: t.If, varies: bool) -> t.Statement:
        varies = varies or self._model.varies(statement.condition)
        recipe = point_masses(statement, self._model, lambda rest: self.body(rest, True))
        return recipe or flow.inside(statement, lambda inner: self.body(inner, varies))

    def _loop(self, loop: t.For, varies: bool) -> t.For:
        body = self.body(loop.body, varies)
        unread = any(
            flow.is_term(leaf) and self._model.varies(leaf) and not self._model.is_prior(leaf)
            for leaf, _ in flow.leaves(body)
        )
        if unread:
            drawn = names_drawn(*body)
            found = enumeration.candidates(loop, self._sites)
            fitting = [each for each in found if drawn <= {t.root_of(each[0])}]
            if chosen := self._choices.pick([*fitting, None]):
                body = enumeration.enumerated(loop, *chosen, self._sites)
        return replace(loop, body=body)

    def _term(self, term: t.Assign, preceding: t.Body, varies: bool) -> t.Body:
        parts = list(summands(term.value))
        done: list[t.Statement] = []
        while parts:
            part = parts.pop(0)
            scaling = next((other for other in parts if scaled_by(part[1], other)), None)
            original = terms([part, scaling] if scaling else [part], term.at)
            draw = self._sites.of(part, original, varies or self._model.varies(*original))
            own = terms([part], term.at)
            span = scaled_by(part[1], scaling) if scaling else None
            if scaling and span and isinstance(draw, Site):
                if self._is_cut(draw, span, term.at):
                    parts.remove(scaling)
                    draw = truncated(draw, span)
                else:
                    draw = replace(draw, original=own)
            draw = draw or mixture(part, preceding, own, self._sites)
            done += [replace(draw, at=term.at)] if draw else own
        return tuple(done)

    def _is_cut(self, site: Site, span: t.Span, at: t.Place | None) -> bool:
        """Unlike T[ , ], a normaliser rules nothing out. Only data or a bound can keep to it."""
        model = self._model
        if not self._sites.origins.sources(*site.writes()).isdisjoint(model.parameters):
            declared = model.parameters.get(str(t.root_of(site.variate)))
            if not declared:
                return False
            ends = {bounds.LOWER: span.low, bounds.UPPER: span.high}
            return all(
                bounds.are_equal(end, bounds.bound_of(declared.type, side))
                for side, end in ends.items()
                if end
            )
        # A shift that is in the value and in the bound alike leaves the cut where it is.
        cuts = [site.variate, *filter(None, (span.low, span.high))]
        shifts = [Counter(p for p in summands(each) if model.varies(p[1])) for each in cuts]
        moves_subject = any(site.subjects[0] in t.walk(part) for _, part in shifts[0])
        if moves_subject or any(shift != shifts[0] for shift in shifts):
            reason = "a parameter moves this truncation, and no term rules out data beyond it"
            raise Refusal(at, reason, "Truncate the density with T[ , ] in place of that term.")
        return True


def with_normalisers(body: t.Body) -> t.Body:
    """One that has a statement of its own joins that of its density."""
    done: list[t.Statement] = []
    for each in body:
        match done[-1:], each:
            case [t.Assign(t.TARGET) as last], t.Assign(t.TARGET, _, value):
                first, second = list(summands(last.value)), list(summands(value))
                if any(scaled_by(call, other) for _, call in first for other in second):
                    done[-1:] = terms(first + second, last.at)
                    continue
        done.append(each)
    return tuple(done)
