"""Calls of densities, and the `~` statements that stand for them."""

from collections.abc import Sequence
from dataclasses import replace

from sbcflow._stan.language import tree as t

_UNNORMALISED = ("_lupdf", "_lupmf")
_SUFFIXES = ("_lpdf", "_lpmf", *_UNNORMALISED)
_DISCRETE = (
    *("bernoulli", "beta_binomial", "beta_neg_binomial", "binomial", "categorical"),
    *("dirichlet_multinomial", "discrete_range", "hypergeometric", "multinomial"),
    *("neg_binomial", "ordered", "poisson", "yule_simon"),
)


def distribution_of(node: t.Node) -> str | None:
    """If it is a call of a density."""
    if isinstance(node, t.Call) and node.function.endswith(_SUFFIXES):
        return node.function.rpartition("_")[0]
    return None


def variates_in(*nodes: t.Node) -> list[t.Expression]:
    """Of the densities that they call."""
    return [call.arguments[0] for call in t.find(t.Call, *nodes) if distribution_of(call)]


def density_name(distribution: str, functions: Sequence[t.Function] = ()) -> str:
    own = (each.name for each in functions if each.name[:-5] == distribution)
    built_in = f"{distribution}_lp{'m' if distribution.startswith(_DISCRETE) else 'd'}f"
    return next((name for name in own if name.endswith(_SUFFIXES)), built_in)


def density_call(statement: t.Tilde, functions: Sequence[t.Function] = ()) -> t.Call:
    arguments = (statement.variate, *statement.arguments)
    return t.Call(density_name(statement.distribution, functions), arguments, at=statement.at)


def normalised(node: t.Node) -> t.Node:
    """A density that may leave out its constants, as one that does not."""
    if isinstance(node, t.Call) and node.function.endswith(_UNNORMALISED):
        return replace(node, function=f"{node.function[:-6]}_lp{node.function[-2:]}")
    # As the first argument of `reduce_sum`.
    if isinstance(node, t.Name) and node.name.endswith(_UNNORMALISED):
        return replace(node, name=f"{node.name[:-6]}_lp{node.name[-2:]}")
    return node


def with_constants(item: t.T, functions: Sequence[t.Function]) -> t.T:
    """A program, or a part of one, whose target lacks none of the densities' constants."""

    def change(node: t.Node) -> t.Node | t.Body:
        if not isinstance(node, t.Tilde):
            return normalised(node)
        call = density_call(node, functions)
        if not node.truncation:
            return t.Assign(t.TARGET, "+=", call, at=node.at)
        bare = replace(call, function=f"{call.function[:-3]}u{call.function[-3:]}")
        return node, t.Assign(t.TARGET, "+=", t.Operation("-", (call, bare)), at=node.at)

    def in_function(node: t.Node) -> t.Node | t.Body:
        # An `_lp` function may not call the `_lupdf` that would tell the constant.
        return node if isinstance(node, t.Tilde) and node.truncation else change(node)

    if not isinstance(item, t.Tree):
        return t.rewrite(item, change)
    rest = t.rewrite(replace(item, functions=()), change)
    return replace(rest, functions=t.rewrite(item.functions, in_function))
