"""Gives a program the functions in this folder's Stan files, and their vectorised forms.

Stan forbids redefining a built-in function, so the calls are renamed.
"""

from dataclasses import replace
from functools import cache
from pathlib import Path

from sbcflow._stan.language import tree as t
from sbcflow._stan.language.kinds import INT, REAL, VECTOR, Kinds
from sbcflow._stan.language.parsing import parse, statements

_PREFIX = "sbcflow_"
# stanli has these for one mean only.
_UNVECTORISED = ("multi_normal_rng", "multi_normal_cholesky_rng")
_TEXTS = [
    Path(__file__).with_name(f"{n}.stan").read_text("utf-8") for n in ("functions", "generators")
]
# Read off the heads of their definitions, since most programs need none of them parsed.
_NAMES = {
    line.split("(")[0].split()[-1]
    for text in _TEXTS
    for line in text.split("\n")
    if line[:2].isspace() and line[2:3].isalpha()
}
_SEQUENCES = (VECTOR, t.Kind("row_vector"), t.Kind("real", 1), t.Kind("int", 1))


def with_supplied(program: t.Tree) -> t.Tree:
    called = {call.function for call in t.find(t.Call, program)}
    own = {function.name for function in program.functions}
    wanted = (called - own) & {*_NAMES, *_UNVECTORISED}
    if not wanted:
        return program
    kinds, adapters = Kinds(program.functions), dict[str, t.Function]()

    def redirect(node: t.Node) -> t.Node:
        if not isinstance(node, t.Call) or node.function not in wanted:
            return node
        # Only its interpreter lacks this form, and that runs simulators but not gradients.
        if node.function == "log_mix" and len(node.arguments) == 3 and program.model:
            return node
        given = tuple(kinds.of(_as_written(each, adapters)) for each in node.arguments)
        if not (adapter := _adapter(node.function, given)):
            return node
        adapters[adapter.name] = adapter
        return replace(node, function=adapter.name)

    program = t.rewrite(program, redirect, kinds.note)
    return replace(program, functions=(*_defined(list(adapters.values())), *program.functions))


def _as_written(expression: t.Expression, adapters: dict[str, t.Function]) -> t.Expression:
    def restored(node: t.Node) -> t.Node:
        if isinstance(node, t.Call) and node.function in adapters:
            return replace(node, function=node.function.split("_", 2)[2])
        return node

    return t.rewrite(expression, restored)


def _adapter(name: str, given: tuple[t.Kind, ...]) -> t.Function | None:
    """A function of just those types that calls the supplied one, in a loop if need be."""
    forms = [each for each in _library() if each.name == name]
    if name in _UNVECTORISED and given[0].dimensions:
        forms = list(parse(f"functions {{ vector {name}(vector mu, matrix S); }}").functions)
    for form in forms:
        if len(form.arguments) != len(given):
            continue
        pairs = list(zip(given, form.arguments, strict=True))
        looped = [a.name for kind, a in pairs if name.endswith("_rng") and kind.rank > a.kind.rank]
        passed = [_passed(kind, a, a.name in looped) for kind, a in pairs]
        if not all(passed):
            continue
        call = f"{name}({', '.join(passed)})"
        code, returns = f"return {call};", form.returns
        if looped:
            code = _in_a_loop(call, looped, returns)
            returns = replace(returns, dimensions=returns.dimensions + 1)
        signature = "".join(f"{kind.base[:2]}{kind.dimensions}" for kind in given)
        arguments = tuple(replace(a, kind=kind) for kind, a in pairs)
        return t.Function(returns, f"{_PREFIX}{signature}_{name}", arguments, statements(code))
    return None


def _passed(kind: t.Kind, wanted: t.Argument, looped: bool) -> str:
    """The argument in the type that is wanted; empty if it cannot have that."""
    value = wanted.name
    if looped:
        value += "[n]"
        kind = replace(kind, dimensions=kind.dimensions - 1) if kind.dimensions else REAL
    promoted = replace(kind, base="real") if kind.base == INT.base else kind
    if wanted.kind in (kind, promoted):
        return value
    return f"to_vector({value})" if wanted.kind == VECTOR and kind in _SEQUENCES else ""


def _in_a_loop(call: str, looped: list[str], element: t.Kind) -> str:
    length = f"[num_elements({looped[0]}[1])]" if element == VECTOR else ""
    checks = "".join(
        f'if (size({each}) != size({looped[0]})) reject("{call.split("(")[0]}: sizes must match");'
        for each in looped[1:]
    )
    return f"""array[size({looped[0]})] {element}{length} drawn; {checks}
        for (n in 1:size({looped[0]})) drawn[n] = {call};
        return drawn;"""


def _defined(adapters: list[t.Function]) -> tuple[t.Function, ...]:
    """Those, after the functions that they call."""
    functions = adapters
    for function in reversed(_library()):
        if any(call.function == function.name for call in t.find(t.Call, *functions)):
            functions = [function, *functions]

    def renamed(node: t.Node) -> t.Node:
        if isinstance(node, t.Call) and node.function in _NAMES:
            return replace(node, function=_PREFIX + node.function)
        if isinstance(node, t.Function) and node.name in _NAMES:
            return replace(node, name=_PREFIX + node.name)
        return node

    return t.rewrite(tuple(functions), renamed)


@cache
def _library() -> tuple[t.Function, ...]:
    return tuple(function for text in _TEXTS for function in parse(text).functions)
