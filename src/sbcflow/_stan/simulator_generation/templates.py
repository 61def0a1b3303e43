"""Programs for a user to fill in, where none can be derived."""

from dataclasses import replace
from functools import partial

from sbcflow._errors import listing
from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.densities import variates_in
from sbcflow._stan.language.parsing import statements
from sbcflow._stan.language.printing import program_text
from sbcflow._stan.simulator_generation.model import Model
from sbcflow._stan.simulator_generation.terms import is_factor
from sbcflow._stan.simulator_generation.untested_terms import censoring_in
from sbcflow._stan.simulator_generation.variants import unconstrained, used_functions


def observe_template(model: Model) -> str:
    outcomes, program = _outcomes(model), model.program
    new = {name: model.free_name(f"{name}_new") for name in outcomes}
    drawn = tuple(t.Declare(model.data[name].type.unconstrained, new[name]) for name in outcomes)
    generated = drawn + _gap(f"new values of {listing(outcomes)}, given the parameters")
    computed = unconstrained(program.transformed_parameters)
    # Only a model's own blocks may add to its density.
    computed = flow.pruned(computed, lambda leaf: not is_factor(leaf))
    template = replace(
        program, transformed_parameters=computed, model=(), generated_quantities=generated
    )
    return _offered("an `observe`", "--observe", template)


def simulator_template(model: Model) -> str:
    outcomes, program = _outcomes(model), model.program
    parameters = unconstrained(program.parameters)
    drawn = unconstrained(tuple(model.data[name] for name in outcomes))
    generated = (
        *parameters,
        *_gap(f"{listing(model.parameters)} from the prior"),
        *drawn,
        *_gap(f"{listing(outcomes)}, given the parameters"),
    )
    follows = model.following(outcomes)
    data, fixed = (
        flow.pruned(block, lambda leaf: follows.isdisjoint(flow.writes(leaf) | flow.reads(leaf)))
        for block in (program.data, program.transformed_data)
    )
    template = t.Tree(program.functions, data, fixed, generated_quantities=generated)
    return _offered("a simulator", "--simulator", template)


def _offered(what: str, flag: str, program: t.Tree) -> str:
    text = program_text(used_functions(program)).rstrip()
    return f"Here is {what} to fill in. Save it as a .stan file, and name it with {flag}:\n\n{text}"


def _gap(what: str) -> t.Body:
    """It cannot be run by mistake."""
    refusing = statements('reject("Replace this line with your draws.");')
    return t.Comment(f"With _rng functions, draw {what}."), *refusing


def _outcomes(model: Model) -> list[str]:
    """As far as the text tells. The user has the last word."""
    likely, read = {*model.missing, *model.stated}, set[str]()
    for leaf, controls in flow.leaves(model.body):
        variates = variates_in(leaf)
        if isinstance(leaf, t.Tilde):
            variates.append(leaf.variate)
        if tails := censoring_in(leaf, model):
            # An indicator of censoring changes with the values.
            indicators = controls | set(filter(partial(_is_binary, model=model), flow.reads(leaf)))
            likely |= {name for name in indicators if _is_array(name, model)}
            variates += [
                call.arguments[0]
                for call in tails
                if _is_array(t.root_of(call.arguments[0]), model)
            ]
        roots = (t.root_of(each) for each in variates)
        likely |= {name for name in roots if name in model.data}
        if is_factor(leaf):
            sources = flow.upstream(model.graph, flow.reads(leaf) | controls)
            read |= {name for name in sources if _is_array(name, model)}
    return [name for name in model.data if name in (likely or read or model.data)]


def _is_array(name: str | None, model: Model) -> bool:
    return name is not None and name in model.data and bool(model.data[name].type.shape)


def _is_binary(name: str, model: Model) -> bool:
    stated = model.data[name].type if name in model.data else None
    return bool(stated and stated.base == "int" and stated.bound("upper") == t.Literal("1"))
