"""Solves `value = f(subject)` for the subject, where that is one step after another."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

from sbcflow._stan.language import tree as t
from sbcflow._stan.language.parsing import expression
from sbcflow._stan.simulator_generation.model import Model
from sbcflow._stan.simulator_generation.nodes import rejection

_INVERSES = {
    "log": "exp({})",
    "log10": "exp(log(10) * {})",
    "log2": "exp2({})",
    "log1p": "expm1({})",
    "log1m": "-expm1({})",
    "logit": "inv_logit({})",
    "inv_Phi": "Phi({})",
    "atanh": "tanh({})",
    "sinh": "asinh({})",
    "asinh": "sinh({})",
    "inv": "inv({})",
}
# Only for values that are not negative.
_PARTIAL = {"sqrt": "square({})", "exp": "log({})"}
RESHAPING = ("to_vector", "to_row_vector", "to_array_1d", "transpose")
ELEMENTWISE = (*_INVERSES, *_PARTIAL, *RESHAPING, "square", "inv_logit")
_PARTS = {
    "segment": "{0}[{1}:({1} + {2} - 1)]",
    "head": "{0}[1:{1}]",
    "tail": "{0}[(size({0}) - {1} + 1):]",
    "row": "{0}[{1}]",
    "col": "{0}[:, {1}]",
    "sub_col": "{0}[{1}:({1} + {3} - 1), {2}]",
    "sub_row": "{0}[{1}, {2}:({2} + {3} - 1)]",
}


@dataclass(frozen=True)
class Solution:
    subject: t.Expression
    value: t.Expression
    # What must not be negative.
    conditions: tuple[t.Expression, ...] = ()
    # Whether it only moves values, and whether it also shifts and scales them at most.
    moves: bool = True
    linear: bool = True

    def statements(self, model: Model) -> t.Body:
        rejections = []
        for each in self.conditions:
            least = f"min({each})" if model.scope.kinds.of(each).rank else f"{each}"
            rejections.append(t.If(expression(f"{least} < 0"), (rejection(model.scope),)))
        return *rejections, t.Assign(self.subject, "=", self.value)


def as_indexed(node: t.N) -> t.N | t.Expression:
    if isinstance(node, t.Call) and node.function in _PARTS and t.root_of(node.arguments[0]):
        return expression(_PARTS[node.function].format(*node.arguments))
    return node


def solutions(function: t.Expression, value: t.Expression, model: Model) -> Iterator[Solution]:
    """In the order of the text. None has a Jacobian that depends on another parameter."""
    start = Solution(t.rewrite(function, as_indexed), value)
    yield from _solved(start, model, ())


def _solved(so_far: Solution, model: Model, others: tuple[t.Expression, ...]) -> Iterator[Solution]:
    function, kinds = so_far.subject, model.scope.kinds
    if t.root_of(function):
        if function not in t.walk(*others):
            yield replace(so_far, subject=assignable(function, model))
        return
    for step, other in _steps(so_far, model):
        if step.moves or kinds.of(step.subject).rank == kinds.of(function).rank:
            solved = _solved(step, model, (*others, *other))
            # Under a curve, the slope would depend on whatever else is there.
            is_curved = isinstance(function, t.Call) and function.function not in RESHAPING
            yield from (each for each in solved if not (is_curved and model.varies(function)))


def _steps(so_far: Solution, model: Model) -> Iterator[tuple[Solution, tuple[t.Expression, ...]]]:
    value, kinds = so_far.value, model.scope.kinds

    def then(inner: t.Expression, text: str, moves: bool = False, linear: bool = True) -> Solution:
        flags = so_far.moves and moves, so_far.linear and linear
        return Solution(inner, expression(text), so_far.conditions, *flags)

    match so_far.subject:
        case t.Call(name, (inner,)) if name in _INVERSES:
            yield then(inner, _INVERSES[name].format(value), linear=False), ()
        case t.Call(name, (inner,)) if name in _PARTIAL:
            step = then(inner, _PARTIAL[name].format(value), linear=False)
            yield replace(step, conditions=(*step.conditions, value)), ()
        case t.Call("transpose", (inner,)) | t.Operation("'", (inner,)):
            yield then(inner, f"{value}'", moves=True), ()
        case t.Call(name, (inner,)) if name in RESHAPING:
            kind = kinds.of(inner)
            if kind == t.Kind("matrix") and name != "to_array_1d":
                reshaped = f"to_matrix({value}, rows({inner}), cols({inner}))"
                yield then(inner, reshaped, moves=True), ()
            elif kind.rank == 1 and kind.base != "int":
                back = "to_array_1d" if kind.dimensions else f"to_{kind.base}"
                yield then(inner, f"{back}({value})", moves=True), ()
        case t.Operation("-" | "+" as sign, (inner,)):
            yield then(inner, f"{sign}{value}"), ()
        case t.Operation("+", (left, right)):
            yield then(left, f"{value} - {right}"), (right,)
            yield then(right, f"{value} - {left}"), (left,)
        case t.Operation("-", (left, right)):
            yield then(left, f"{value} + {right}"), (right,)
            yield then(right, f"{left} - {value}"), (left,)
        case t.Operation("*" | ".*" | "/" | "./" as sign, (left, right)) if (
            kinds.of(so_far.subject).base != "int"
        ):
            undo = sign[:-1] + ("*" if sign.endswith("/") else "/")
            pairs = [(left, right)]
            if sign.endswith("*"):
                pairs.append((right, left))
            for inner, factor in pairs:
                if not model.varies(factor) and (sign[0] == "." or not kinds.of(factor).rank):
                    yield then(inner, f"{value} {undo} {factor}"), (factor,)


def assignable(part: t.Expression, model: Model) -> t.Expression:
    """With one list of indices, since Stan cannot assign to `y[a:b][i]`."""
    if not isinstance(part, t.Indexed) or not isinstance(part.base, t.Indexed):
        return part
    base = assignable(part.base, model)
    assert isinstance(base, t.Indexed)
    indices, further = [], list(part.indices)
    for index in base.indices:
        if further and not model.scope.kinds.is_single(index):
            index = _composed(index, further.pop(0))
        indices.append(index)
    return t.Indexed(base.base, (*indices, *further))


def _composed(outer: t.Expression, inner: t.Expression) -> t.Expression:
    if not isinstance(outer, t.Span):
        return t.Indexed(outer, (inner,))
    if inner == t.Span(None, None):
        return outer

    def shifted(index: t.Expression | None) -> t.Expression | None:
        is_first = outer.low in (None, t.Literal("1"))
        return index if is_first or not index else expression(f"{outer.low} + {index} - 1")

    if isinstance(inner, t.Span):
        return t.Span(shifted(inner.low) or outer.low, shifted(inner.high) or outer.high)
    return shifted(inner) or inner
