"""Whether every draw at a site passes a test, as far as its text tells."""

from sbcflow._stan.language import tree as t
from sbcflow._stan.language.parsing import expression
from sbcflow._stan.simulator_generation.bounds import are_equal, number
from sbcflow._stan.simulator_generation.distributions import DISTRIBUTIONS, is_discrete
from sbcflow._stan.simulator_generation.nodes import Site
from sbcflow._stan.simulator_generation.terms import ZERO

_NEGATED = {"==": "!=", "!=": "==", "<": ">=", ">=": "<", ">": "<=", "<=": ">"}
_MIRRORED = {"==": "==", "!=": "!=", "<": ">", ">": "<", "<=": ">=", ">=": "<="}


def always(site: Site, test: t.Expression, holds: bool) -> bool:
    """Whether that test of its subject always `holds`, or never does."""
    (subject,) = site.subjects
    match test:
        case t.Call("is_nan" | "is_inf", (tested,)):
            return tested == subject and not holds
        case t.Operation(sign, (left, right)) if sign in _NEGATED:
            sign = sign if holds else _NEGATED[sign]
            if right == subject:
                left, right, sign = right, left, _MIRRORED[sign]
            is_plain = left == subject and t.root_of(subject) not in t.names_in(right)
            return is_plain and compares(site, sign, right)
    return test == subject and holds and compares(site, "!=", ZERO)


def compares(site: Site, sign: str, limit: t.Expression) -> bool:
    """Whether its subject always has that relation to the limit."""
    is_whole = is_discrete(site.distribution)
    if sign in ("==", "!="):
        return sign == "!=" and (not is_whole or any(compares(site, s, limit) for s in "<>"))
    is_low, may_touch = sign[0] == ">", sign.endswith("=") or not is_whole
    for end in _ends(site, is_low):
        own, other = number(end), number(limit)
        if own is not None and other is not None and own != other:
            if (own > other) == is_low:
                return True
        elif may_touch and are_equal(end, limit):
            return True
    return False


def _ends(site: Site, is_low: bool) -> list[t.Expression]:
    """Limits to its subject on one side."""
    if site.variate not in site.subjects:
        return [ZERO] if is_low and site.variate == t.Call("log", site.subjects) else []
    known, span = DISTRIBUTIONS[site.distribution], site.truncation or t.Span(None, None)
    own, cut = (known.low, span.low) if is_low else (known.high, span.high)
    return list(filter(None, [expression(own) if own else None, cut]))
