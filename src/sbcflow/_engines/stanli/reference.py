"""The forms of a program that its compiled code is checked against."""

from dataclasses import replace

from sbcflow._engines.stanli.built import COUNT, JACOBIAN, VALUES
from sbcflow._engines.stanli.workarounds import returning_zero
from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.densities import distribution_of, with_constants
from sbcflow._stan.language.kinds import REAL, Kinds
from sbcflow._stan.language.parsing import statements
from sbcflow._stan.language.truncations import truncations_written_out

_TOTAL = t.Name("sbcflow_total")
# The total before the current statement, and where the current function was called.
_BEFORE, _AT_CALL = t.Name("sbcflow_before"), t.Name("sbcflow_at_call")
# A solver's two tolerances and its limit on steps, and how many arguments come before them.
_TIGHT_CONTROLS = (t.Literal("1e-11"), t.Literal("1e-11"), t.Literal("100000"))
_CONTROLS_AT = {"ode_rk45": 4, "ode_ckrk": 4, "ode_bdf": 4, "ode_adams": 4, "dae": 5}


def interpreted_density(program: t.Tree) -> t.Tree:
    """Its one output is the log density with all its constants.

    stanli compiles the model block, and interprets transformed data. So the parameters become data,
    and the statements move to transformed data, where a variable takes the place of `target`.
    """
    program = truncations_written_out(replace(program, generated_quantities=()))
    program = _with_scalar_terms(with_constants(program, program.functions))
    # In transformed data stanli calls a function only for its value.
    program = returning_zero(t.rewrite(program, _only_rejecting), program.functions)
    body = (
        *statements(f"int sbcflow_read = 0; real {_TOTAL} = {JACOBIAN}; real {_BEFORE};"),
        *(part for each in t.declared(program.parameters).values() for part in _read(each)),
        *_summed(program.transformed_parameters),
        t.Block(_summed(program.model)),
    )
    point = statements(f"int {COUNT}; vector[{COUNT}] {VALUES}; real {JACOBIAN};")
    return t.Tree(
        functions=tuple(part for each in program.functions for part in _without_target(each)),
        data=program.data + point,
        transformed_data=program.transformed_data + body,
        generated_quantities=statements(f"real sbcflow_density = {_TOTAL};"),
    )


def only_outputs(program: t.Tree) -> t.Tree:
    """stanli interprets no outputs of a model that rejects the few points which it tries first."""
    return replace(program, model=())


def only_parameters(program: t.Tree) -> t.Tree:
    """Its log density is the Jacobian, and it rejects no point."""
    return replace(program, transformed_parameters=(), model=(), generated_quantities=())


def solved_tightly(program: t.Tree) -> t.Tree:
    """Where the two paths differ in this form too, the solver's error does not explain it."""

    def change(node: t.Node) -> t.Node:
        if not isinstance(node, t.Call):
            return node
        name, arguments = node.function.removesuffix("_tol"), node.arguments
        if name in ("integrate_ode_rk45", "integrate_ode_bdf", "integrate_ode_adams"):
            return replace(node, arguments=(*arguments[:7], *_TIGHT_CONTROLS))
        if name not in _CONTROLS_AT:
            return node
        first = _CONTROLS_AT[name]
        rest = arguments[first:] if name == node.function else arguments[first + 3 :]
        return t.Call(f"{name}_tol", (*arguments[:first], *_TIGHT_CONTROLS, *rest))

    return t.rewrite(program, change)


def _only_rejecting(node: t.Node) -> t.Node | t.Body:
    """Without what it prints, and with a rejection for a fatal error."""
    match node:
        case t.Do(t.Call("print")):
            return ()
        case t.Do(t.Call("fatal_error") as call):
            return t.Do(replace(call, function="reject"))
    return node


def _read(parameter: t.Declare) -> t.Body:
    """The first index runs fastest."""
    indices = [f"sbcflow_index{axis}" for axis in range(len(parameter.type.shape))]
    element = f"{parameter.name}[{', '.join(indices)}]" if indices else parameter.name
    code = f"{{ sbcflow_read += 1; {element} = {VALUES}[sbcflow_read]; }}"
    for index, size in zip(indices, parameter.type.shape, strict=True):
        code = f"for ({index} in 1:{size}) {code}"
    return replace(parameter, type=parameter.type.unconstrained), *statements(code)


def _with_scalar_terms(program: t.Tree) -> t.Tree:
    """`target +=` takes a container too, and adds all of it."""
    kinds = Kinds(program.functions)

    def terms(value: t.Expression, kind: t.Kind) -> t.Statement:
        if kind.dimensions:
            part = f"sbcflow_part{kind.dimensions}"
            inner = replace(kind, dimensions=kind.dimensions - 1)
            return t.For(part, value, (terms(t.Name(part), inner),))
        return t.Assign(t.TARGET, "+=", t.Call("sum", (value,)) if kind.rank else value)

    def change(node: t.Node) -> t.Node:
        if isinstance(node, t.Assign) and flow.is_term(node) and not distribution_of(node.value):
            return terms(node.value, kinds.of(node.value))
        return node

    return t.rewrite(program, change, kinds.note)


def _without_target(function: t.Function) -> tuple[t.Function, ...]:
    """An `_lp` function becomes two: one gives its value, and the other the new total."""
    if not function.name.endswith("_lp"):
        return (function,)
    arguments = (t.Argument(REAL, _AT_CALL.name), *function.arguments)
    value = t.Function(function.returns, f"{function.name}_sbcflow_value", arguments, None)
    total = t.Function(REAL, f"{function.name}_sbcflow_total", arguments, None)
    if function.body is None:
        return value, total
    body = statements(f"real {_TOTAL} = {_AT_CALL}; real {_BEFORE};") + _summed(function.body)
    end = t.Jump("return", _TOTAL)

    def returning_total(node: t.Node) -> t.Node:
        return end if isinstance(node, t.Jump) and node.word == "return" else node

    return replace(value, body=body), replace(total, body=(*t.rewrite(body, returning_total), end))


def _summed(body: t.Body) -> t.Body:
    """With all that it would add to `target` added to the total."""
    result: list[t.Statement] = []
    for statement in body:
        if isinstance(statement, t.While) and _additions(statement.condition):
            leave = t.If(t.Operation("!", (statement.condition,)), (t.Jump("break"),))
            statement = t.While(t.Literal("1"), (leave, *statement.body))
        own = [part for part in t.children(statement) if not isinstance(part, t.Statement)]
        if additions := [addition for part in own for addition in _additions(part)]:
            result += [t.Assign(_BEFORE, "=", _TOTAL), *additions]
        result.append(_value_of(flow.inside(statement, _summed)))
    return tuple(result)


def _additions(node: t.Node) -> t.Body:
    """What the `_lp` functions in an expression add, on the branches that it takes."""
    match node:
        case t.Operation("?", (condition, then, otherwise)):
            return _branching(condition, _additions(then), _additions(otherwise))
        case t.Operation("&&", (left, right)):
            return _branching(left, _additions(right), ())
        case t.Operation("||", (left, right)):
            return _branching(left, (), _additions(right))
    inner = tuple(addition for part in t.children(node) for addition in _additions(part))
    if isinstance(node, t.Call) and node.function.endswith("_lp"):
        total = t.Call(f"{node.function}_sbcflow_total", (_TOTAL, *_value_of(node.arguments)))
        return *inner, t.Assign(_TOTAL, "=", total)
    return inner


def _branching(condition: t.Expression, then: t.Body, otherwise: t.Body) -> t.Body:
    chosen = (t.If(_value_of(condition), then, otherwise),) if then or otherwise else ()
    return _additions(condition) + chosen


def _value_of(item: t.T) -> t.T:
    def change(node: t.Node) -> t.Node:
        match node:
            case t.Name("target") | t.Call("target"):
                return _TOTAL
            case t.Call(function, arguments) if function.endswith("_lp"):
                return t.Call(f"{function}_sbcflow_value", (_BEFORE, *arguments))
        return node

    return t.rewrite(item, change)
