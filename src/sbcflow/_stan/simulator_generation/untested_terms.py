"""The terms of a likelihood that new data are not drawn from, and that nothing therefore tests."""

from sbcflow._errors import listing
from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.simulator_generation.findings import ModelFinding
from sbcflow._stan.simulator_generation.model import Model
from sbcflow._stan.simulator_generation.refusal import OWN_DATA
from sbcflow._stan.simulator_generation.terms import is_tail


def untested_term(term: t.Statement, model: Model) -> ModelFinding | None:
    """Of one that is no draw, unless it is a prior or may be."""
    if model.is_prior(term) or not isinstance(term, t.Assign | t.Tilde):
        return None
    if is_censored(term, model):
        return ModelFinding(
            term.at,
            "the censored observations on {line} are not tested",
            "the censored observations are not simulated, so their term is not tested. Only an "
            "`observe` or a simulator of your own can censor new data.",
            remedy=OWN_DATA,
        )
    if names := _observations(term, model):
        return ModelFinding(
            term.at,
            "the term on {line} is not tested",
            f"this term reads {listing(names)}, but no new data are simulated from it. If it is "
            "part of the likelihood, that part is not tested.",
            remedy=OWN_DATA,
        )
    return None


def is_censored(term: t.Statement, model: Model) -> bool:
    """Whether it adds the chance that a value lies beyond a limit which the data give."""
    limits = [call.arguments[0] for call in t.find(t.Call, term) if call.function.endswith("cdf")]
    reads_data = not flow.upstream(model.graph, flow.reads(term)).isdisjoint(model.data)
    return is_tail(term) and reads_data and not model.varies(*limits)


def _observations(term: t.Statement, model: Model) -> list[str]:
    """The arrays of the data that it reads as values, and not as indices."""
    values = t.rewrite(term, lambda node: node.base if isinstance(node, t.Indexed) else node)
    given = t.names_in(values) - model.unknown
    return [n for n in model.data | model.fixed if n in given and model.holds_observations([n])]
