"""Finite mixtures. The model's own statements run twice: for the weights, then for the draw."""

from collections.abc import Iterator
from dataclasses import replace

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.parsing import expression
from sbcflow._stan.simulator_generation.instruments import TOTAL
from sbcflow._stan.simulator_generation.nodes import Checked, Random, Recipe, draws_in, names_drawn
from sbcflow._stan.simulator_generation.sites import Sites
from sbcflow._stan.simulator_generation.terms import Summand, may_be_a_tail, summands, total


def mixture(summand: Summand, preceding: t.Body, original: t.Body, sites: Sites) -> Recipe | None:
    """`preceding` are the statements before it in its own list."""
    added, call = summand
    if not added or not isinstance(call, t.Call) or call.function not in ("log_mix", "log_sum_exp"):
        return None
    scope = sites.model.scope
    components = list(_components(call, []))
    if len(components) > 1:
        if not all(any(sites.of(part, (), True) for part in each) for each in components):
            return None
        name = scope.fresh("parts")
        lines = (f"{name}[{k}] = {total(each)};" for k, each in enumerate(components, 1))
        region = scope.code(f"vector[{len(components)}] {name}; {''.join(lines)}")
        return _Mixture(sites, region, t.Name(name), t.Name(name)).recipe(original, call.at)
    *weights, parts = call.arguments
    whole = expression(f"log(to_vector({weights[0]})) + to_vector({parts})") if weights else parts
    for _, part in summands(parts):
        root = t.root_of(part)
        if root and root in flow.written(*preceding) and scope.kinds.of(part).rank == 1:
            region = _filling(root, preceding, scope.types[root])
            if recipe := _Mixture(sites, region, part, whole).recipe(original, call.at):
                return recipe
    return None


def _components(density: t.Expression, weights: list[Summand]) -> Iterator[list[Summand]]:
    """The components of a mixture that is written as one expression."""
    match density:
        case t.Call("log_mix", (share, first, second)):
            yield from _components(first, [*weights, (True, t.Call("log", (share,)))])
            yield from _components(second, [*weights, (True, t.Call("log1m", (share,)))])
        case t.Call("log_sum_exp", (t.Collection(_, items),) | ((_, _) as items)):
            for item in items:
                yield from _components(item, weights)
        case _:
            yield [*weights, *summands(density)]


def _filling(name: str, preceding: t.Body, stated: t.Type) -> t.Body:
    """The statements that fill that variable, with a declaration of their own."""
    outer = t.declared(preceding)
    nested = {each.name for each in t.find(t.Declare, *preceding)} - set(outer)
    known = set(flow.graph_of(preceding)) - nested - {name}
    region = flow.computing(preceding, [name], known)
    return region if name in outer else (t.Declare(stated, name), *region)


class _Mixture:
    def __init__(self, sites: Sites, region: t.Body, part: t.Expression, whole: t.Expression):
        """`region` fills `part`, and `whole` adds any other weights to that."""
        self._sites, self._scope = sites, sites.model.scope
        self._region, self._part, self._whole = region, part, whole
        self._chosen, self._weights = map(self._scope.fresh, ("component", "weights"))
        self._by_tables = False

    def recipe(self, original: t.Body, at: t.Place | None) -> Recipe | None:
        if not draws_in(*self._drawing()):
            self._by_tables = True
        scope, chosen, weights = self._scope, self._chosen, self._weights
        drawing = self._drawing()
        draws = draws_in(*drawing)
        if not draws:
            return None
        declared = scope.code(f"vector[{scope.length(self._part)}] {weights};")
        weighing = t.rewrite(self._region, self._without_draws)
        weighing += scope.code(f"{weights} = to_vector({self._whole});")
        choosing = scope.code(f"int {chosen} = categorical_rng(softmax({weights}));")
        # With the draw's own density, that is the mixture's, if the weights sum to one.
        rest = scope.code(
            f"target += log_sum_exp({self._whole}) - {self._whole}[{chosen}]"
            f" + {weights}[{chosen}] - log_sum_exp({weights});"
        )
        first, second, third = (
            flow.enclosed(scope.copy(each)) for each in (weighing, drawing, self._region + rest)
        )
        # Their copies have new names for any loop variables.
        subjects = tuple(each for draw in draws_in(*second) or draws for each in draw.subjects)
        adding = scope.code(f"{TOTAL} = exp(log_sum_exp({weights}));")
        summing: t.Body = ()
        if self._has_plain_weights(weighing):
            summing = (Checked((), adding, is_total=True, at=at),)
        body = (*declared, *first, *summing, *choosing, *second, Checked((), third))
        return Recipe(subjects, original, body, "mixture", at=at)

    def _has_plain_weights(self, weighing: t.Body) -> bool:
        """Whether each component is a weight and a whole distribution, and nothing else."""
        assigned = [each for each in t.find(t.Assign, *self._region) if self._is_component(each)]
        with_draws = {each.left for each in assigned if self._split(each)[0]}
        drawn = names_drawn(*self._drawing())
        needed = flow.upstream(self._sites.model.graph, t.names_in(*weighing), [self._part_name])
        is_whole = all(each.left in with_draws for each in assigned)
        return is_whole and drawn.isdisjoint(needed) and not may_be_a_tail(*weighing)

    @property
    def _part_name(self) -> str:
        return str(t.root_of(self._part))

    def _is_component(self, node: t.Assign) -> bool:
        return t.root_of(node.left) == self._part_name and not self._scope.kinds.of(node.left).rank

    def _split(self, node: t.Node) -> tuple[list[Random], list[Summand]]:
        draws, others = [], []
        if isinstance(node, t.Assign) and t.root_of(node.left) == self._part_name:
            is_single = self._is_component(node) and node.operator in ("=", "+=")
            for part in summands(node.value):
                draw = self._sites.of(self._as_density(part), (), True) if is_single else None
                if draw:
                    draws.append(draw)
                else:
                    others.append(part)
        return draws, others

    def _as_density(self, part: Summand) -> Summand:
        """As `log(phi[k, word])` is, in a topic model."""
        match part:
            case (True, t.Call("log", (t.Indexed(table, (*row, entry)),))) if self._by_tables:
                shares = t.Indexed(table, tuple(row)) if row else table
                kinds = self._scope.kinds
                if kinds.is_single(entry) and kinds.of(shares) == t.Kind("vector"):
                    return True, t.Call("categorical_lpmf", (entry, shares), at=part[1].at)
        return part

    def _without_draws(self, node: t.Node) -> t.Node:
        draws, others = self._split(node)
        return replace(node, value=total(others)) if draws and isinstance(node, t.Assign) else node

    def _drawing(self) -> t.Body:
        def change(node: t.Node) -> t.Node:
            draws, _ = self._split(node)
            if draws and isinstance(node, t.Assign):
                component = flow.indices_of(node.left)[-1]
                return t.If(expression(f"{self._chosen} == {component}"), tuple(draws))
            return node

        body = t.rewrite(self._region, change)
        return flow.sliced(body, lambda leaf: isinstance(leaf, Random), [self._part_name])
