"""Parameters whose prior is surely improper, by reading alone. In doubt, none is named."""

from collections.abc import Iterator

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.densities import density_call, distribution_of

_COMPACT = (
    *("simplex", "unit_vector", "corr_matrix", "cholesky_factor_corr"),
    *("row_stochastic_matrix", "column_stochastic_matrix", "tuple"),
)


def flat_parameters(program: t.Tree) -> list[str]:
    """Whole variables, or one element of those that have a prior in part."""
    own = {function.name for function in program.functions}

    def variates_only(node: t.Node) -> t.Node:
        if isinstance(node, t.Tilde):
            call = variates_only(density_call(node, program.functions))
            assert isinstance(call, t.Expression)
            return t.Assign(t.TARGET, "+=", call)
        # With a number on its left, a density says something of its arguments.
        if isinstance(node, t.Call) and distribution_of(node) and t.names_in(node.arguments[0]):
            if node.function in own and _hides_a_prior(node, program):
                return node
            return node.arguments[0]
        return node

    body = t.rewrite(program.transformed_parameters + program.model, variates_only)
    terms = [leaf for leaf, _ in flow.leaves(body) if _may_add_to_target(leaf)]
    conditions = (controls for leaf, controls in flow.leaves(body) if _may_add_to_target(leaf))
    # The bounds of a transformed parameter may confine what it is made from.
    transformed = t.declared(program.transformed_parameters)
    limited = [name for name, each in transformed.items() if each.type.bound("upper")]
    reached = flow.upstream(flow.graph_of(body), t.names_in(*terms).union(*conditions, limited))
    bounds = t.names_in(
        *(c for each in t.declared(program.parameters).values() for c in each.type.constraints)
    )
    flat = []
    for name, each in t.declared(program.parameters).items():
        if not _is_bounded(each.type) and name not in bounds:
            if name not in reached:
                flat.append(name)
            elif index := _left_out(each, body, reached):
                flat.append(f"{name}[{index}]")
    return flat


def _hides_a_prior(call: t.Call, program: t.Tree) -> bool:
    """A user's own density may hold the priors of its arguments."""
    definitions = (each for each in program.functions if each.name == call.function)
    return any(
        t.root_of(inner.arguments[0]) in {argument.name for argument in each.arguments[1:]}
        for each in definitions
        for inner in t.find(t.Call, each)
        if distribution_of(inner)
    )


def _may_add_to_target(leaf: t.Statement) -> bool:
    if isinstance(leaf, t.Assign) and leaf.left in (t.TARGET, t.Name("jacobian")):
        return True
    calls = (call.function for call in t.find(t.Call, leaf))
    return any(name.endswith(("_lp", "_jacobian")) or name == "reject" for name in calls)


def _is_bounded(stated: t.Type) -> bool:
    return stated.base in _COMPACT or bool(stated.bound("lower") and stated.bound("upper"))


def _left_out(parameter: t.Declare, body: t.Body, reached: set[str]) -> int | None:
    """A first index that no term reaches, where numbers alone show it."""
    if not parameter.type.shape or parameter.type.base.endswith("ordered"):
        return None
    relevant = flow.pruned(body, lambda s: _may_add_to_target(s) or bool(flow.writes(s) & reached))
    size = _number(parameter.type.shape[0])
    ranges = list(_first_indices(parameter.name, relevant, {}))
    candidates = range(1, min(size or 1, 1000) + 1)
    return next(
        (i for i in candidates if not any(low <= i <= (high or i) for low, high in ranges)), None
    )


def _first_indices(
    name: str, nodes: tuple[t.Node, ...], loops: dict[str, t.Expression]
) -> Iterator[tuple[int, int | None]]:
    for node in nodes:
        if isinstance(node, t.Indexed) and node.base == t.Name(name):
            index = node.indices[0]
            index = loops.get(index.name, index) if isinstance(index, t.Name) else index
            low, high = (index.low, index.high) if isinstance(index, t.Span) else (index, index)
            yield _number(low) or 1, _number(high)
        elif node == t.Name(name):
            yield 1, None
        else:
            inner = loops | {node.name: node.over} if isinstance(node, t.For) else loops
            yield from _first_indices(name, tuple(t.children(node)), inner)


def _number(expression: t.Expression | None) -> int | None:
    return int(expression.text) if isinstance(expression, t.Literal) else None
