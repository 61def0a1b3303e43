"""Draws from a density of the program's own, by the `_rng` function that it has for that."""

from collections.abc import Sequence

from sbcflow._errors import listing
from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.densities import distribution_of
from sbcflow._stan.simulator_generation.nodes import Checked, Recipe
from sbcflow._stan.simulator_generation.scope import Scope


def with_generators(functions: Sequence[t.Function], only_opaque: bool) -> set[str]:
    """The densities that have one. An opaque one cannot be drawn from in any other way."""
    names = {each.name for each in functions}
    found = set()
    for each in functions:
        has_one = each.name.endswith(("_lpdf", "_lpmf")) and f"{each.name[:-5]}_rng" in names
        inner = map(distribution_of, t.walk(*each.body or ()))
        if has_one and (not only_opaque or (each.name.endswith("_lpdf") and not any(inner))):
            found.add(each.name)
    return found


def own_draw(call: t.Call, original: t.Body, scope: Scope) -> Recipe | None:
    """Of the whole variate if a generator gives that, or else of one element after another."""
    variate, *arguments = call.arguments
    name, rank = f"{distribution_of(call)}_rng", scope.kinds.of(variate).rank
    ranks = [scope.kinds.of(each).rank for each in arguments]
    fitting = (f for f in scope.functions if f.name == name and len(f.arguments) == len(arguments))
    for generator in sorted(fitting, key=lambda each: -each.returns.rank):
        extra = [own - each.kind.rank for own, each in zip(ranks, generator.arguments, strict=True)]
        if generator.returns.rank == rank and not any(extra):
            draw = scope.code(f"{variate} = {t.Call(name, tuple(arguments))};")
        elif generator.returns.rank == rank - 1 and set(extra) <= {0, 1}:
            index = scope.fresh("i")
            parts = (
                f"{each}[{index}]" if more else f"{each}"
                for each, more in zip(arguments, extra, strict=True)
            )
            draw = scope.code(
                f"for ({index} in 1:{scope.length(variate)}) "
                f"{variate}[{index}] = {name}({', '.join(parts)});"
            )
        else:
            continue
        checked = Checked((variate,), scope.code(f"target += {call};"))
        return Recipe((variate,), original, (*draw, checked), "own", at=call.at)
    return None


def doubt_of(body: t.Body) -> str:
    """The numerical check compares densities, and cannot see whether these match theirs."""
    recipes = (each for each in t.find(Recipe, *body) if each.kind == "own")
    called = dict.fromkeys(c.function for each in recipes for c in flow.draws_in(*each.body))
    if not called:
        return ""
    return f"the program's {listing(called)} does not draw from its own density"
