"""Densities of transformed parameters that surely lack a Jacobian term. In doubt, none is named."""

from collections.abc import Iterable, Iterator
from enum import IntEnum

from sbcflow._errors import listing
from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.densities import distribution_of
from sbcflow._stan.simulator_generation.findings import ModelFinding
from sbcflow._stan.simulator_generation.inversion import RESHAPING
from sbcflow._stan.simulator_generation.model import Model
from sbcflow._stan.simulator_generation.refusal import OWN_SIMULATOR
from sbcflow._stan.simulator_generation.terms import summands_of_term

_CURVES = (
    *("log", "log2", "log10", "log1p", "log1m", "log1p_exp", "exp", "exp2", "expm1", "pow"),
    *("sqrt", "cbrt", "square", "inv", "inv_sqrt", "inv_square", "logit", "inv_logit", "softmax"),
    *("Phi", "inv_Phi", "inv_cloglog", "tanh", "atanh", "sinh", "asinh", "tan", "atan"),
    *("inverse", "inverse_spd", "multiply_lower_tri_self_transpose", "crossprod", "tcrossprod"),
)
_INVERSES = (
    *(("log", "exp"), ("log2", "exp2"), ("log1p", "expm1"), ("logit", "inv_logit")),
    *(("Phi", "inv_Phi"), ("tanh", "atanh"), ("sinh", "asinh"), ("tan", "atan")),
    *(("sqrt", "square"), ("sqrt", "^"), ("sqrt", "pow"), ("inv", "/")),
    *(("inv_sqrt", "inv_square"), ("inv_square", "sqrt"), ("inv_sqrt", "^")),
)
_LINEAR = (*RESHAPING, "sum", "mean", "cumulative_sum", "append_row", "append_col", "diagonal")


class _Slope(IntEnum):
    """Of a value, by one variable. Where parts differ, the highest holds."""

    NONE = 0
    VARIES = 1
    # It does not depend on the parameters, so the Jacobian is a constant.
    FIXED = 2
    UNKNOWN = 3


def missing_jacobians(model: Model) -> Iterator[ModelFinding]:
    densities = list(_densities(model))
    with_priors = {variate.name for variate, _ in densities if isinstance(variate, t.Name)}
    adjusted = flow.upstream(model.graph, t.names_in(*_adjustments(model)))
    for variate, at in densities:
        sources = flow.upstream(model.graph, t.names_in(variate))
        parameters = [name for name in model.parameters if name in sources]
        subjects = [name for name in parameters if name not in with_priors] or parameters
        # A residual is a function of its outcome.
        outcomes = [n for n, d in model.data.items() if n in sources and d.type.base != "int"]
        slopes = [_slope(variate, name, model, set()) for name in (*subjects, *outcomes)]
        if max(slopes, default=None) == _Slope.VARIES and adjusted.isdisjoint(subjects):
            shown = model.scope.shown(variate)
            yield ModelFinding(
                at,
                "{line} has no Jacobian term",
                f"`{shown}` is given a density, but it is a nonlinear function of "
                f"{listing(subjects)}, and there is no Jacobian term. So it does not have that "
                "distribution. If it should, add the log of the absolute derivative to `target`.",
                remedy=OWN_SIMULATOR,
            )


def _densities(model: Model) -> Iterator[tuple[t.Expression, t.Place | None]]:
    """The variates that depend on a parameter."""
    for leaf, _ in flow.leaves(model.body):
        if isinstance(leaf, t.Tilde) and model.varies(leaf.variate):
            yield leaf.variate, leaf.at
        for added, part in summands_of_term(leaf):
            is_density = added and distribution_of(part)
            if is_density and isinstance(part, t.Call) and model.varies(part.arguments[0]):
                yield part.arguments[0], part.at or leaf.at


def _adjustments(model: Model) -> Iterator[t.Node]:
    """All that may be a Jacobian term."""
    for leaf, _ in flow.leaves(model.body):
        yield from (c for c in t.find(t.Call, leaf) if c.function.endswith(("_lp", "_jacobian")))
        for _, part in summands_of_term(leaf):
            if not any(map(distribution_of, t.walk(part))):
                yield part


def _slope(value: t.Expression, name: str, model: Model, entered: set[str]) -> _Slope:
    """`entered` are the variables whose statements are being followed."""
    if name not in flow.upstream(model.graph, t.names_in(value)):
        return _Slope.NONE
    if not model.varies(value) or value == t.Name(name):
        return _Slope.FIXED

    def of(*parts: t.Expression) -> _Slope:
        return max(_slope(part, name, model, entered) for part in parts)

    match value:
        case t.Name(other) if other not in entered:
            return _slope_of_variable(other, name, model, entered | {other})
        case t.Indexed(base):
            return of(base)
        case t.Operation("+" | "-" | "'", parts):
            return of(*parts)
        case t.Call(function, parts) if function in _LINEAR:
            return of(*parts)
        case t.Operation("*" | ".*", (left, right)) if not (
            model.varies(left) and model.varies(right)
        ):
            factor, other_factor = (left, right) if model.varies(left) else (right, left)
            return max(of(factor), min(of(other_factor), _Slope.VARIES))
        case t.Operation("/" | "./", (left, right)) if not model.varies(right):
            return max(of(left), min(of(right), _Slope.VARIES))
        case t.Operation("*" | ".*" | "/" | "./" | "^" | ".^" as sign, parts):
            is_unsure = of(*parts) == _Slope.UNKNOWN or _may_cancel(sign, parts, model)
            return _Slope.UNKNOWN if is_unsure else _Slope.VARIES
        case t.Call(function, parts) if function in _CURVES:
            is_unsure = of(*parts) == _Slope.UNKNOWN or _may_undo(function, parts, model)
            return _Slope.UNKNOWN if is_unsure else _Slope.VARIES
    return _Slope.UNKNOWN


def _slope_of_variable(variable: str, name: str, model: Model, entered: set[str]) -> _Slope:
    slopes = [_Slope.NONE]
    for leaf, controls in flow.leaves(model.body):
        if variable not in flow.writes(leaf):
            continue
        is_plain = not isinstance(leaf, t.Assign) or leaf.operator in ("=", "+=", "-=")
        if not is_plain or controls & model.unknown:
            return _Slope.UNKNOWN
        if isinstance(leaf, t.Assign | t.Declare) and leaf.value:
            slopes.append(_slope(leaf.value, name, model, entered))
    return max(slopes)


def _may_undo(function: str, arguments: Iterable[t.Expression], model: Model) -> bool:
    """As `log` does an `exp` on the way to its arguments."""
    needed = flow.upstream(model.graph, t.names_in(*arguments))
    writers = [leaf for leaf, _ in flow.leaves(model.body) if flow.writes(leaf) & needed]
    inner = {call.function for call in t.find(t.Call, *arguments, *writers)}
    inner |= {each.operator for each in t.find(t.Operation, *arguments, *writers)}
    return any(function in pair and inner & (set(pair) - {function}) for pair in _INVERSES)


def _may_cancel(sign: str, operands: tuple[t.Expression, ...], model: Model) -> bool:
    """As in `theta / tau`, where theta is `tau * raw`."""
    left, right = (flow.upstream(model.graph, t.names_in(each)) for each in operands)
    shares_a_parameter = not (left & right).isdisjoint(model.parameters)
    is_computed = not t.names_in(*operands).isdisjoint(model.unknown - model.parameters.keys())
    return is_computed and (shares_a_parameter or _may_undo(sign[-1], operands, model))
