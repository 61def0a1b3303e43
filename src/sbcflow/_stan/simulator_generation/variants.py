"""The model itself, rewritten to be fitted or compared."""

from collections.abc import Collection
from dataclasses import replace

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.densities import with_constants
from sbcflow._stan.simulator_generation.model import Model
from sbcflow._stan.simulator_generation.nodes import Random
from sbcflow._stan.simulator_generation.terms import is_factor


def lifted(model: Model, outcomes: Collection[str]) -> t.Tree:
    """Without the bounds that simulated outcomes could break: their density knows of none."""
    tainted = model.following(outcomes)

    def lift(each: t.Statement) -> t.Statement:
        if isinstance(each, t.Declare) and tainted & {each.name, *t.names_in(each.type)}:
            return replace(each, type=each.type.unconstrained)
        return each

    data, fixed = (
        tuple(map(lift, b)) for b in (model.program.data, model.program.transformed_data)
    )
    return replace(model.program, data=data, transformed_data=fixed)


def without_jacobian(program: t.Tree) -> t.Tree:
    """Its log density is the model's on the constrained scale, with every constant."""
    free = replace(program, parameters=unconstrained(program.parameters))
    return with_constants(free, program.functions)


def likelihood_of(body: t.Body) -> t.Body:
    """With the terms behind its draws, and no others."""
    others = flow.pruned(body, lambda leaf: not is_factor(leaf))
    return t.rewrite(others, lambda n: flow.enclosed(n.original) if isinstance(n, Random) else n)


def with_new_data(model: Model, likelihood: t.Body, new: dict[str, str]) -> t.Tree:
    """The model with each of those terms once more, for new outcomes under the `new` names."""
    scope, program = model.scope, lifted(model, new)
    tainted = model.following(new)
    own = {*model.fixed, *model.transformed}
    known = own - tainted | set(new)
    body = with_constants(
        unconstrained(flow.sliced(likelihood, is_factor, known)), program.functions
    )
    # As in the model, what needs no parameter is computed once.
    early = flow.written(*model.before)
    before = flow.pruned(body, lambda leaf: bool(flow.writes(leaf) & early))
    after = flow.pruned(body, lambda leaf: not flow.writes(leaf) & early)
    names = {name: scope.fresh(f"{name}_new") for name in own & tainted} | new
    data = tuple(t.Declare(scope.types[name].unconstrained, name) for name in new)
    of_both = replace(
        program,
        data=program.data + t.rename(data, new),
        transformed_data=program.transformed_data + t.rename(before, names),
        model=(*flow.enclosed(program.model), t.Comment("The new data."), *t.rename(after, names)),
    )
    return scope.tidied(of_both)


def unconstrained(body: t.Body) -> t.Body:
    return t.rewrite(body, lambda node: node.unconstrained if isinstance(node, t.Type) else node)


def used_functions(program: t.Tree) -> t.Tree:
    """Without the others."""
    kept: list[t.Function] = []
    while True:
        nodes = list(t.walk(replace(program, functions=tuple(kept))))
        names = {n.function.replace("_lup", "_lp") for n in nodes if isinstance(n, t.Call)}
        names |= {n.name.replace("_lup", "_lp") for n in nodes if isinstance(n, t.Name)}
        tilde = tuple(f"{n.distribution}_l" for n in nodes if isinstance(n, t.Tilde))
        used = [f for f in program.functions if f.name in names or f.name.startswith(tilde)]
        if len(used) == len(kept):
            return replace(program, functions=tuple(kept))
        kept = used
