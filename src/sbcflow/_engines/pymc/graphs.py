"""Small tools for PyTensor's graphs."""

from collections.abc import Callable, Collection, Iterator, Sequence
from typing import Any

import pymc as pm
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors, toposort
from scipy import sparse

# PyTensor's Python mode: slower to run than Numba, but ready at once.
INTERPRETED = "FAST_COMPILE"


def plain(variable: Any) -> Any:
    """Without any names of its dimensions."""
    return pt.as_tensor(variable, allow_xtensor_conversion=True)


def like(variable: Any, tensor: Any) -> Any:
    """`tensor` as a stand-in for `variable`."""
    tensor = pt.specify_shape(tensor, variable.type.shape) if tensor.ndim else tensor
    tensor = tensor.astype(variable.dtype)
    if not hasattr(variable.type, "dims"):
        return tensor
    from pytensor.xtensor import as_xtensor

    return as_xtensor(tensor, dims=variable.type.dims)


def compiled(inputs: Sequence[Any], outputs: Sequence[Any], **options: Any) -> Any:
    return pm.compile(list(inputs), list(map(plain, outputs)), on_unused_input="ignore", **options)


def rebuilt(outputs: Sequence[Any], change: Callable[[Any, Any], Any]) -> list[Any]:
    """A copy of a graph, with `change(original, copy)` in the place of each computed variable."""
    copies: dict[Any, Any] = {}
    for node in toposort(outputs):
        inputs = [copies.get(each, each) for each in node.inputs]
        copy = node if inputs == node.inputs else node.clone_with_new_inputs(inputs)
        copies |= {a: change(a, b) for a, b in zip(node.outputs, copy.outputs, strict=True)}
    return [copies.get(output, output) for output in outputs]


def constants(variable: Any, ends: Collection[Any]) -> Iterator[Any]:
    """The values behind a variable, as far back as `ends`."""
    for each in ancestors([variable], [end for end in ends if end is not variable]):
        if isinstance(each, Constant | SharedVariable) and each not in ends:
            value = each.data if isinstance(each, Constant) else each.get_value(borrow=True)
            yield value.data if sparse.issparse(value) else value
        elif each.owner and (each is variable or each not in ends):
            for inner in getattr(each.owner.op, "inner_outputs", ()):
                yield from constants(inner, ())
