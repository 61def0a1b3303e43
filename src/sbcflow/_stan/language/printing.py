"""From a tree to Stan, in today's syntax."""

from collections.abc import Iterable, Iterator
from dataclasses import fields

from sbcflow._stan.language import tree as t

_CONDITIONAL = ("_lpdf", "_lpmf", "_lupdf", "_lupmf", "_cdf", "_lcdf", "_lccdf")

# From the loosest to the tightest.
_LEVELS = (
    "?",
    "||",
    "&&",
    "== !=",
    "< <= > >=",
    "+ -",
    "* / % .* ./",
    "%/% \\",
    "sign",
    "^ .^",
    "'",
)
_LEVEL = {operator: level for level, each in enumerate(_LEVELS) for operator in each.split()}

# Its depth, its text, and where the user wrote it.
Line = tuple[int, str, t.Place | None]


def program_text(program: t.Tree) -> str:
    return "".join(f"{'  ' * depth}{text}\n" for depth, text, _ in _program(program))


def aligned_text(program: t.Tree, file: str) -> str:
    """With the statements from `file` on their old lines, so that messages name those."""
    parts, current = [], 1
    for _, text, at in _program(program):
        if not text.startswith("//"):
            line = max(at.line, current) if at and at.file == file else current
            parts.append(("\n" * (line - current) or " ") + text)
            current = line
    return "".join(parts) + "\n"


def embedded(node: t.Node) -> str:
    return _operand(node, len(_LEVELS))


def text_of(node: t.Node | None) -> str:
    match node:
        case None:
            return ""
        case t.Name(text) | t.Literal(text):
            return text
        case t.Call(function, (first, *rest)) if function.endswith(_CONDITIONAL):
            given = f" {_listed(rest)}" if rest else ""
            return f"{function}({text_of(first)} |{given})"
        case t.Call(function, arguments):
            return f"{function}({_listed(arguments)})"
        case t.Operation():
            return _operation(node)
        case t.Span(low, high):
            return ":".join(_operand(end, _LEVEL["sign"]) if end else "" for end in (low, high))
        case t.Indexed(base, indices):
            return f"{base}[{_listed(indices)}]"
        case t.Member(base, position):
            return f"{base}{position}"
        case t.Collection(brackets, items):
            return _around(brackets, items) or brackets
        case t.Constraint(key, value):
            return f"{key}={_operand(value, _LEVEL['+'])}"
        case t.Kind(base, dimensions, members):
            array = f"array[{',' * (dimensions - 1)}] " if dimensions else ""
            return f"{array}{base}{_around('()', members)}"
        case t.Type(base, sizes, dimensions, constraints, members):
            array = f"array[{_listed(dimensions)}] " if dimensions else ""
            inner = _around("()", members) + _around("<>", constraints) + _around("[]", sizes)
            return f"{array}{base}{inner}"
        case t.Argument(kind, name, data_only):
            return f"data {kind} {name}" if data_only else f"{kind} {name}"
    assert isinstance(node, t.Statement)
    return " ".join(text for _, text, _ in _lines((node,), 0) if not text.startswith("//"))


def _listed(nodes: Iterable[t.Node]) -> str:
    return ", ".join(map(text_of, nodes))


def _around(brackets: str, nodes: tuple[t.Node, ...]) -> str:
    lone = "," if brackets == "()" and len(nodes) == 1 else ""
    return f"{brackets[0]}{_listed(nodes)}{lone}{brackets[1]}" if nodes else ""


def _level(node: t.Node) -> int:
    if not isinstance(node, t.Operation):
        return len(_LEVELS)
    return _LEVEL["sign" if len(node.operands) == 1 and node.operator != "'" else node.operator]


def _operand(node: t.Node, least: int) -> str:
    return text_of(node) if _level(node) >= least else f"({text_of(node)})"


def _operation(node: t.Operation) -> str:
    level, operator = _level(node), node.operator
    match node.operands:
        case (only,):
            return f"{only}'" if operator == "'" else operator + _operand(only, level + 1)
        case (left, right):
            # Only powers group from the right.
            if level == _LEVEL["^"]:
                return f"{_operand(left, level + 1)} {operator} {_operand(right, level)}"
            return f"{_operand(left, level)} {operator} {_operand(right, level + 1)}"
    return "{} ? {} : {}".format(*(_operand(each, level + 1) for each in node.operands))


def _program(program: t.Tree) -> Iterator[Line]:
    for block in (each.name for each in fields(program) if each.compare):
        if body := getattr(program, block):
            yield from _braced(f"{block.replace('_', ' ')} ", body, 0, None)


def _braced(head: str, body: t.Body, depth: int, at: t.Place | None) -> Iterator[Line]:
    yield depth, f"{head}{{", at
    yield from _lines(body, depth + 1)
    yield depth, "}", None


def _lines(body: t.Body, depth: int) -> Iterator[Line]:
    for node in body:
        match node:
            case t.If():
                yield from _branches(node, depth, "")
            case t.While(condition, inner):
                yield from _braced(f"while ({text_of(condition)}) ", inner, depth, node.at)
            case t.For(name, over, inner):
                yield from _braced(f"for ({name} in {text_of(over)}) ", inner, depth, node.at)
            case t.Block(inner, profile):
                head = f"profile({profile}) " if profile else ""
                yield from _braced(head, inner, depth, node.at)
            case t.Function(returns, name, arguments, inner):
                head = f"{returns} {name}({_listed(arguments)})"
                if inner is None:
                    yield depth, f"{head};", node.at
                else:
                    yield from _braced(f"{head} ", inner, depth, node.at)
            case t.Comment(text):
                yield depth, f"// {text}", None
            case _:
                yield depth, f"{_simple(node)};", node.at


def _branches(node: t.If, depth: int, before: str) -> Iterator[Line]:
    head = f"{before}if ({text_of(node.condition)}) "
    match node.body:
        case (t.Jump() | t.Do() as only,) if not before and not node.otherwise:
            yield depth, f"{head}{_simple(only)};", node.at
            return
    *lines, end = _braced(head, node.body, depth, node.at)
    yield from lines
    match node.otherwise:
        case ():
            yield end
        case (t.If() as further,):
            yield from _branches(further, depth, "} else ")
        case _:
            yield from _braced("} else ", node.otherwise, depth, None)


def _simple(node: t.Statement) -> str:
    match node:
        case t.Declare(stated, name, value):
            return f"{stated} {name} = {text_of(value)}" if value else f"{stated} {name}"
        case t.Assign(left, operator, value):
            return f"{left} {operator} {text_of(value)}"
        case t.Tilde(variate, distribution, arguments, cut):
            limits = f" T[{text_of(cut.low)}, {text_of(cut.high)}]" if cut else ""
            return f"{text_of(variate)} ~ {distribution}({_listed(arguments)}){limits}"
        case t.Jump(word, value):
            return f"{word} {text_of(value)}".strip()
    assert isinstance(node, t.Do)
    return text_of(node.call)
