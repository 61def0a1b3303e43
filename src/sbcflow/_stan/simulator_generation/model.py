"""A model as one list of statements, in which each part of the target is a term of its own."""

from collections.abc import Collection
from dataclasses import replace
from functools import cached_property

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.densities import density_call, distribution_of, normalised
from sbcflow._stan.language.parsing import expression
from sbcflow._stan.simulator_generation.inlining import exposed
from sbcflow._stan.simulator_generation.nodes import rejection
from sbcflow._stan.simulator_generation.refusal import Refusal
from sbcflow._stan.simulator_generation.scope import Scope, free_name
from sbcflow._stan.simulator_generation.terms import ZERO


class Model:
    def __init__(
        self,
        program: t.Tree,
        missing: Collection[str],
        stated: Collection[str],
        inlines: bool,
        own_draws: Collection[str] = (),
    ) -> None:
        """The data lack the `missing` names. If any outcomes are `stated`, there are no others.

        `own_draws` are the program's densities that its own `_rng` functions are to draw from.
        """
        self.own_draws, self.generated = own_draws, program.generated_quantities
        self.program = replace(program, generated_quantities=())
        self.missing, self.stated = missing, stated
        self.data, self.parameters = t.declared(program.data), t.declared(program.parameters)
        self.fixed = t.declared(program.transformed_data)
        self.transformed = t.declared(program.transformed_parameters)
        scope = self.scope = Scope(program.functions)
        scope.note(program.data + program.parameters)
        before = scope.note(scope.with_fresh_locals(program.transformed_data, only_inner=True))
        after = scope.with_fresh_locals(program.transformed_parameters, only_inner=True)
        after += scope.with_fresh_locals(program.model)
        functions, after = (
            t.rewrite(program.functions, self._standardised),
            t.rewrite(after, self._standardised),
        )
        functions = tuple(each for each in functions if each.name not in own_draws)
        after = exposed(scope.note(after), scope, functions if inlines else ())
        # The transformed data, with which the body starts.
        self.before = t.rewrite(t.rewrite(before, self._standardised), self._with_declared_size)
        self.body = self.before + t.rewrite(after, self._with_declared_size)
        self._require_no_random_data()

    @cached_property
    def graph(self) -> flow.Graph:
        return flow.graph_of(self.body)

    @cached_property
    def unknown(self) -> set[str]:
        """The parameters, and all that is computed from them."""
        return flow.downstream(self.graph, self.parameters)

    def following(self, outcomes: Collection[str]) -> set[str]:
        """Those, and what is computed from them. Parameters keep the sizes that real data give."""
        sizes = t.names_in(*(size for d in self.parameters.values() for size in d.type.shape))
        frozen = flow.upstream(self.graph, sizes) & self.fixed.keys()
        return flow.downstream(self.graph, outcomes, frozen - set(outcomes))

    def declaration_reading(self, outcomes: Collection[str]) -> t.Declare | None:
        """That of a parameter whose size or bounds depend on those."""
        after = flow.downstream(self.graph, outcomes)
        return next((each for each in self.parameters.values() if after & t.names_in(each)), None)

    def varies(self, *nodes: t.Node | None) -> bool:
        """Whether any of them depends on a parameter."""
        return not self.unknown.isdisjoint(t.names_in(*filter(None, nodes)))

    def variate(self, factor: t.Statement) -> t.Expression:
        """Of a statement that adds one density; of any other, a constant."""
        match factor:
            case t.Tilde(variate):
                return variate
            case t.Assign(_, _, t.Call(_, (variate, *_)) as call) if distribution_of(call):
                return variate
        return ZERO

    def is_prior(self, factor: t.Statement) -> bool:
        return self.varies(self.variate(factor))

    def holds_observations(self, names: Collection[str]) -> bool:
        """Whether any of them is computed from data that are more than a size or a setting."""
        sources = flow.upstream(self.graph, names) & self.data.keys()
        return any(self.data[name].type.shape or name in self.missing for name in sources)

    def free_name(self, wanted: str) -> str:
        named = (n for n in t.walk(self.program) if isinstance(n, t.Declare | t.For | t.Function))
        return free_name(wanted, {each.name for each in named})

    def _standardised(self, node: t.Node) -> t.Node:
        """With one way to add to the target, and one way to reject."""
        match node:
            case t.Tilde(truncation=None):
                return t.Assign(
                    t.TARGET, "+=", density_call(node, self.program.functions), at=node.at
                )
            case t.Assign(t.Name("jacobian")) if (
                "jacobian" not in self.scope.types | self.transformed
            ):
                return replace(node, left=t.TARGET)
            case t.Do(t.Call("reject")) | t.Assign(t.TARGET, _, t.Call("negative_infinity")):
                return rejection(self.scope, node.at)
        return normalised(node)

    def _with_declared_size(self, node: t.Node) -> t.Node:
        """The size of a variable is known before its values are."""
        match node:
            case t.Call("size" | "num_elements" | "rows" | "cols" as asked, (t.Name(name),)):
                stated = (self.data | self.parameters).get(name)
                if stated and stated.type.kind.rank == 1 and asked in ("size", "num_elements"):
                    return stated.type.shape[0]
                if stated and not stated.type.dimensions and asked in ("rows", "cols"):
                    one, shape = (expression("1"),), stated.type.shape
                    shape = one + shape if stated.type.base == "row_vector" else shape + one
                    return shape[1] if asked == "cols" else shape[0]
        return node

    def _require_no_random_data(self) -> None:
        used = flow.used(*flow.pruned(self.body, lambda leaf: not flow.writes(leaf)))
        needed = flow.upstream(self.graph, used | set(self.transformed))
        for leaf, _ in flow.leaves(self.body):
            is_random = bool(flow.draws_in(leaf))
            if is_random and flow.writes(leaf) & needed:
                raise Refusal(
                    leaf.at,
                    "its transformed data are random, so each run has another model",
                    "Draw those values once, and pass them as data.",
                )
