"""Declared bounds: what they are within, and statements that test them."""

from collections.abc import Callable, Collection, Iterator

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.parsing import expression
from sbcflow._stan.simulator_generation.model import Model
from sbcflow._stan.simulator_generation.nodes import rejection
from sbcflow._stan.simulator_generation.terms import ZERO

LOWER, UPPER, ORDER = "lower", "upper", "order"

_SHARES = ("inv_logit", "Phi", "Phi_approx", "inv_cloglog", "softmax")
_POSITIVE = (*_SHARES, "exp", "sqrt", "inv_sqrt", "square", "abs", "log1p_exp", "dot_self")


def number(value: t.Expression | None) -> float | None:
    match value:
        case t.Literal(text):
            return float(text)
        case t.Operation("-", (t.Literal(text),)):
            return -float(text)
    return None


def are_equal(first: t.Expression, second: t.Expression | None) -> bool:
    return first == second or (number(first) is not None and number(first) == number(second))


def bound_of(stated: t.Type, side: str) -> t.Expression | None:
    return ZERO if (stated.base, side) == ("positive_ordered", LOWER) else stated.bound(side)


def envelope(value: t.Expression | None, side: str, model: Model) -> t.Expression | None:
    """A bound on it that depends on no parameter."""
    if value is None or not model.varies(value):
        return value
    other = UPPER if side == LOWER else LOWER
    sides: list[str] = []
    match value:
        case t.Name() | t.Indexed() if (root := t.root_of(value)) in model.parameters:
            bound = bound_of(model.parameters[str(root)].type, side)
            is_scalar = bound and not model.scope.kinds.of(bound).rank
            return envelope(bound, side, model) if is_scalar else None
        case t.Call("fmin" | "fmax" as name, parts) if (name == "fmin") == (side == UPPER):
            return next(filter(None, (envelope(each, side, model) for each in parts)), None)
        case t.Operation("+", operands):
            sides = [side] * len(operands)
        case t.Operation("-", (_,)):
            sides = [other]
        case t.Operation("-", (_, _)):
            sides = [side, other]
        case t.Operation("*" | "/" as sign, (left, right)):
            if (number(right) or 0) > 0 or (sign == "*" and (number(left) or 0) > 0):
                sides = [side, side]
    if not sides or not isinstance(value, t.Operation):
        return None
    ends = [envelope(each, s, model) for each, s in zip(value.operands, sides, strict=True)]
    return t.Operation(value.operator, tuple(filter(None, ends))) if all(ends) else None


def always_holds(name: str, side: str, model: Model) -> bool:
    """Whether that bound of a transformed parameter follows from how it is computed."""
    limit = number(model.scope.types[name].bound(side))
    writers = [leaf for leaf, _ in flow.leaves(model.body) if name in flow.writes(leaf)]
    values = [each.value for each in writers if isinstance(each, t.Assign | t.Declare)]
    operators = {each.operator for each in writers if isinstance(each, t.Assign)}
    if limit is None or "-=" in operators:
        return False
    if side == UPPER:
        is_plain = operators <= {"="}
        is_share = all(isinstance(v, t.Call) and v.function in _SHARES for v in values if v)
        return limit >= 1 and is_plain and is_share
    return limit <= 0 and all(_is_positive(value, model) for value in values if value)


def open_constraints(name: str, model: Model) -> list[str]:
    """Those of a transformed parameter that may be broken."""
    stated = model.transformed[name].type
    sides = (side for side in (LOWER, UPPER) if bound_of(stated, side))
    open_ = [side for side in sides if not always_holds(name, side, model)]
    if stated.base.endswith("ordered"):
        open_.append(ORDER)
    return open_


def joint_constraints(model: Model, tainted: Collection[str]) -> Iterator[tuple[t.Declare, str]]:
    """The open ones that depend on both an outcome and a parameter."""
    for name, declaration in model.transformed.items():
        if name in tainted and name in model.unknown:
            yield from ((declaration, side) for side in open_constraints(name, model))


def _is_positive(value: t.Expression, model: Model) -> bool:
    """Or zero."""
    match value:
        case t.Call("inv" | "pow", (inner, *_)) | t.Operation("^", (inner, _)):
            return _is_positive(inner, model)
        case t.Call(name):
            return name in _POSITIVE
        case t.Operation("+" | "*" | "/" | ".*" | "./", operands):
            return all(_is_positive(each, model) for each in operands)
    stated = (model.data | model.parameters).get(str(t.root_of(value)))
    least = number(bound_of(stated.type, LOWER) if stated else value)
    return least is not None and least >= 0


def for_each(
    declaration: t.Declare,
    model: Model,
    action: Callable[[t.Expression], t.Body],
    spared: int = 0,
) -> t.Body:
    """Loops over the variable's axes, but for the last `spared`."""
    shape = declaration.type.shape[: max(len(declaration.type.shape) - spared, 0)]
    indices = [model.scope.fresh("ijklmn"[axis % 6]) for axis in range(len(shape))]
    loops = [t.For(i, t.Span(t.Literal("1"), n), ()) for i, n in zip(indices, shape, strict=True)]
    model.scope.note(tuple(loops))
    whole = t.Name(declaration.name)
    body = action(t.Indexed(whole, tuple(map(t.Name, indices))) if indices else whole)
    for loop in reversed(loops):
        body = (t.For(loop.name, loop.over, body),)
    return body


def bound_at(bound: t.Expression, part: t.Expression, model: Model) -> t.Expression:
    """That of a part of its variable."""
    indices = flow.indices_of(part)
    return t.Indexed(bound, indices) if indices and model.scope.kinds.of(bound).rank else bound


def rejections(declaration: t.Declare, side: str, model: Model) -> t.Body:
    if side == ORDER:
        return _disorder(declaration, model)
    bound = bound_of(declaration.type, side)
    assert bound
    kinds = model.scope.kinds

    def test(part: t.Expression) -> t.Body:
        extreme, sign = ("min", "<") if side == LOWER else ("max", ">")
        value = f"{extreme}({part})" if kinds.of(part).rank else f"{part}"
        broken = expression(f"{value} {sign} {bound_at(bound, part, model)}")
        return (t.If(broken, (rejection(model.scope, declaration.at),)),)

    return for_each(declaration, model, test, spared=0 if kinds.of(bound).rank else 1)


def _disorder(declaration: t.Declare, model: Model) -> t.Body:
    def test(part: t.Expression) -> t.Body:
        index, length = model.scope.fresh("k"), declaration.type.shape[-1]
        broken = expression(f"{part}[{index}] <= {part}[{index} - 1]")
        rejected = t.If(broken, (rejection(model.scope, declaration.at),))
        return model.scope.note((t.For(index, t.Span(t.Literal("2"), length), (rejected,)),))

    return for_each(declaration, model, test, spared=1)
