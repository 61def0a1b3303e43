"""The terms of a likelihood that new data are not drawn from, and that nothing therefore tests."""

from sbcflow._errors import listing
from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.densities import distribution_of
from sbcflow._stan.simulator_generation.distributions import is_discrete
from sbcflow._stan.simulator_generation.findings import ModelFinding
from sbcflow._stan.simulator_generation.model import Model
from sbcflow._stan.simulator_generation.refusal import OWN_DATA
from sbcflow._stan.simulator_generation.terms import summands_of_term


def untested_term(term: t.Statement, model: Model) -> ModelFinding | None:
    """Of one that is no draw, unless it is a prior or may be."""
    if model.is_prior(term) or not isinstance(term, t.Assign | t.Tilde):
        return None
    if censoring_in(term, model):
        return _censored(term)
    if names := _observations(term, model):
        return ModelFinding(
            term.at,
            "the term on {line} is not tested",
            f"this term reads {listing(names)}, but no new data are simulated from it. If it is "
            "part of the likelihood, that part is not tested.",
            remedy=OWN_DATA,
        )
    return None


def censored_reals(model: Model) -> list[ModelFinding]:
    """From the text alone, since only censored counts are ever simulated."""
    leaves = (leaf for leaf, _ in flow.leaves(model.body))
    return [
        _censored(leaf)
        for leaf in leaves
        if any(not is_discrete(_family(call)) for call in censoring_in(leaf, model))
    ]


def censoring_in(term: t.Statement, model: Model) -> list[t.Call]:
    """The calls by which it adds the chance that an observation lies beyond a limit."""
    found = []
    for added, part in summands_of_term(term):
        calls = t.find(t.Call, part)
        if added and model.varies(part) and not any(map(distribution_of, calls)):
            tails = (c for c in calls if c.function.endswith("cdf"))
            found += [call for call in tails if _is_of_an_outcome(call, model)]
    return found


def _is_of_an_outcome(tail: t.Call, model: Model) -> bool:
    """Its limit is in the data, or else the model gives some data the same distribution."""
    limit = tail.arguments[0]
    if model.varies(limit):
        return False
    if not flow.upstream(model.graph, t.names_in(limit)).isdisjoint(model.data):
        return True
    return any(
        distribution_of(call) == _family(tail)
        and call.arguments[1:] == tail.arguments[1:]
        and not model.varies(call.arguments[0])
        for call in t.find(t.Call, *model.body)
    )


def _family(tail: t.Call) -> str:
    return tail.function.rpartition("_")[0]


def _censored(term: t.Statement) -> ModelFinding:
    return ModelFinding(
        term.at,
        "the censored observations on {line} are not tested",
        "the censored observations are not simulated, so their term is not tested. To test it, "
        "write a simulator that censors its data (--simulator), or an `observe` program that "
        "does (--observe).",
        remedy=OWN_DATA,
    )


def _observations(term: t.Statement, model: Model) -> list[str]:
    """The arrays of the data that it reads as values, and not as indices."""
    values = t.rewrite(term, lambda node: node.base if isinstance(node, t.Indexed) else node)
    given = t.names_in(values) - model.unknown
    return [n for n in model.data | model.fixed if n in given and model.holds_observations([n])]
