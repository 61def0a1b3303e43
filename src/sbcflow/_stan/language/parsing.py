"""From text to a tree whose nodes know their file and line."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from lark import Lark, Token, UnexpectedInput
from lark.visitors import Transformer_NonRecursive

from sbcflow._errors import InputError
from sbcflow._stan.language import tree as t
from sbcflow._stan.source import included_lines

# Functions that Stan dropped along with the old arrays.
_RENAMED = {"fabs": "abs", "cov_exp_quad": "gp_exp_quad_cov", "multiply_log": "lmultiply"}
_TERMS_IN_A_GROUP = 50


@contextmanager
def refusing_depth(source: Path, include_paths: Sequence[str]) -> Iterator[None]:
    """Rewriting a program is recursive, so Python limits how deeply that may nest."""
    try:
        yield
    except RecursionError:
        pending: list[tuple[int, t.Node]] = [(0, _tree(source, include_paths))]
        deepest = (0, str(source))
        while pending:
            depth, node = pending.pop()
            if node.at:
                deepest = max(deepest, (depth, str(node.at)))
            pending += [(depth + 1, child) for child in t.children(node)]
        raise InputError(
            f"{deepest[1]}: this is nested {deepest[0]:,} levels deep, and sbcflow can read about "
            "100. Split it into several statements, or use a loop."
        ) from None


def read(source: Path, include_paths: Sequence[str] = ()) -> t.Tree:
    with refusing_depth(source, include_paths):
        return _with_current_names(_tree(source, include_paths))


def _tree(source: Path, include_paths: Sequence[str]) -> t.Tree:
    lines = included_lines(source, include_paths)
    places = [t.Place(str(path), number) for path, number, _ in lines]
    try:
        parsed = _parser().parse("\n".join(text for _, _, text in lines), "program")
    except UnexpectedInput as error:
        index = error.line - 1 if error.line > 0 else -1
        raise InputError(
            f"{places[index]}: this is not Stan's syntax: {lines[index][2].strip():.80}\n"
            "Correct it, or update an old program with `stanc --canonicalize=deprecations`."
        ) from None
    program: t.Tree = _Builder(places).transform(parsed)
    return program


def parse(text: str) -> t.Tree:
    """Of our own text, as are the next two."""
    return _own(text, "program")  # type: ignore[no-any-return]


def statements(text: str) -> t.Body:
    return _own(f"{{{text}}}", "body")  # type: ignore[no-any-return]


def expression(text: str) -> t.Expression:
    return _own(text, "expression")  # type: ignore[no-any-return]


def parse_kind(text: str) -> t.Kind:
    return _own(text, "kind")  # type: ignore[no-any-return]


def _own(text: str, start: str) -> Any:
    return _Builder(()).transform(_parser().parse(text, start))


@cache
def _parser() -> Lark:
    grammar = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    starts = ["program", "body", "expression", "kind"]
    return Lark(grammar, parser="lalr", start=starts, propagate_positions=True)


def _with_current_names(program: t.Tree) -> t.Tree:
    old = _RENAMED.keys() - {function.name for function in program.functions}
    if not any(call.function in old for call in t.find(t.Call, program)):
        return program

    def current(node: t.Node) -> t.Node:
        if isinstance(node, t.Call) and node.function in old:
            return replace(node, function=_RENAMED[node.function])
        return node

    return replace(t.rewrite(program, current), outdated=True)


def _body(statement: t.Statement | t.Body | None) -> t.Body:
    if isinstance(statement, t.Block) and not statement.profile:
        return statement.body
    return (statement,) if isinstance(statement, t.Statement) else statement or ()


def _flat(*items: Any) -> tuple[Any, ...]:
    return tuple(one for item in items for one in (item if isinstance(item, tuple) else (item,)))


def _span(low: Any = None, high: Any = None) -> t.Span:
    return t.Span(low, high)


def _constraints(*parts: Any) -> tuple[t.Constraint, ...]:
    return tuple(map(t.Constraint, parts[::2], parts[1::2]))


def _function(returns: t.Kind, name: str, arguments: Any, body: Any) -> t.Function:
    return t.Function(returns, name, arguments, None if body == () else _body(body))


# What each rule of the grammar makes of its parts.
_RULES: dict[str, Any] = {
    **dict.fromkeys(("functions", "arguments", "kinds", "body", "list", "sizes", "nothing"), _flat),
    **dict.fromkeys(("truncation", "span", "everything"), _span),
    **dict.fromkeys(("base", "assigner"), str),
    "function": _function,
    "argument": lambda data, kind, name: t.Argument(kind, name, bool(data)),
    "rank": lambda *marks: len(marks) - 1,
    "assign": t.Assign,
    "tilde": t.Tilde,
    "do": t.Do,
    "result": lambda value: t.Jump("return", value),
    "jump": t.Jump,
    "branch": lambda condition, body, other: t.If(condition, _body(body), _body(other)),
    "repeat": lambda condition, body: t.While(condition, _body(body)),
    "loop": lambda name, over, body: t.For(name, over, _body(body)),
    "block": lambda profile, body: t.Block(body, profile),
    "declarator": lambda *parts: parts,
    "type": lambda dims, base, limits, sizes: t.Type(base, sizes or (), dims or (), limits or ()),
    "tuple_type": lambda dims, *members: t.Type("tuple", (), dims or (), (), members),
    "constraints": _constraints,
    "choice": lambda *operands: t.Operation("?", operands),
    "unary": lambda operator, operand: t.Operation(operator, (operand,)),
    "transposed": lambda operand: t.Operation("'", (operand,)),
    "name": t.Name,
    "literal": t.Literal,
    "call": t.Call,
    "conditional_call": lambda name, first, rest: t.Call(name, (first, *rest)),
    "tuple_of": lambda first, rest: t.Collection("()", (first, *rest)),
    "row_of": lambda items: t.Collection("[]", items),
    "array_of": lambda *items: t.Collection("{}", items),
    "indexed": lambda base, *indices: t.Indexed(base, indices),
    "member": t.Member,
}


class _Builder(Transformer_NonRecursive[Token, Any]):
    def __init__(self, places: Sequence[t.Place]) -> None:
        super().__init__(visit_tokens=False)
        self._places, self._outdated = places, False
        # By the id of each sum so far: the sum itself, which keeps that id taken, and its terms.
        self._sums: dict[int, tuple[t.Operation, int]] = {}

    def __default__(self, rule: str, parts: list[Any], meta: Any) -> Any:
        make = _RULES.get(rule) or getattr(self, f"_{rule}")
        made = make(*(str(part) if isinstance(part, Token) else part for part in parts))
        if self._places and not meta.empty:
            for node in _flat(made):
                if isinstance(node, t.Node) and not node.at:
                    object.__setattr__(node, "at", self._places[meta.line - 1])
        return made

    def _binary(self, left: t.Expression, operator: str, right: t.Expression) -> t.Expression:
        """A long sum goes into groups, or each term would cost a level of recursion."""
        if operator not in ("+", "-"):
            return t.Operation(operator, (left, right))
        earlier, terms = self._sums.get(id(left), (None, 1))
        if not earlier or terms < _TERMS_IN_A_GROUP:
            made = t.Operation(operator, (left, right))
        elif terms % _TERMS_IN_A_GROUP == 0:
            made = t.Operation(
                "+", (left, right if operator == "+" else t.Operation("-", (right,)))
            )
        else:
            groups, last = earlier.operands
            made = t.Operation("+", (groups, t.Operation(operator, (last, right))))
        self._sums[id(made)] = made, terms + 1
        return made

    def _program(self, *blocks: Any) -> t.Tree:
        given: list[Any] = [block or () for block in blocks]
        return replace(t.Tree(*given), outdated=self._outdated)

    def _kind(self, rank: int | None, base: Any, old_rank: int | None) -> t.Kind:
        self._outdated |= bool(old_rank)
        dimensions = rank or old_rank or 0
        return (
            t.Kind(base, dimensions) if isinstance(base, str) else t.Kind("tuple", dimensions, base)
        )

    def _declarations(self, stated: t.Type, *declarators: Any) -> t.Body:
        self._outdated |= any(sizes for _, sizes, _ in declarators)
        return tuple(
            t.Declare(replace(stated, dimensions=(sizes or ()) + stated.dimensions), name, value)
            for name, sizes, value in declarators
        )
