"""What can be read from the text of a user's Python file."""

import ast
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from sbcflow._errors import InputError
from sbcflow._inputs.limits import LARGEST_SOURCE_FILE
from sbcflow._inputs.text import decoded, read_bytes

# With any of these, code reaches what it never names.
_REFLECTION = {"globals", "locals", "vars", "eval", "exec"}


def parse(file: Path) -> ast.Module:
    raw = read_bytes(file, LARGEST_SOURCE_FILE)
    # Python itself knows best about a file that names its encoding.
    named = any(re.match(rb"\s*#.*coding[:=]", line) for line in raw.splitlines()[:2])
    try:
        return ast.parse(raw if named else decoded(raw, file), str(file))
    except SyntaxError as error:
        raise InputError(
            f"{file}, line {error.lineno}: this is not valid Python ({error.msg}). "
            f"Correct the line:\n    {(error.text or '').strip()}"
        ) from None


def package_root(file: Path) -> Path:
    """The folder from which the package that holds `file` is imported; without one, its own."""
    folder = file.parent
    while (folder / "__init__.py").is_file() and folder != folder.parent:
        folder = folder.parent
    return folder


def needs_package(module: ast.Module) -> bool:
    return any(isinstance(node, ast.ImportFrom) and node.level for node in ast.walk(module))


def when_imported(module: ast.Module) -> list[ast.stmt]:
    """The statements, less a script's main block."""
    guard = "__name__ == '__main__'"
    return [
        statement
        for statement in module.body
        if not isinstance(statement, ast.If)
        or statement.orelse
        or ast.unparse(statement.test) != guard
    ]


def unmentioned(module: ast.Module, *functions: str) -> list[ast.FunctionDef]:
    """The file's other plain functions that nothing in reach of these so much as names."""
    statements = when_imported(module)
    left = [s for s in statements if isinstance(s, ast.FunctionDef) and _is_plain(s)]
    words = {*functions, *_words(s for s in statements if s not in left)}
    while mentioned := [definition for definition in left if definition.name in words]:
        left = [definition for definition in left if definition not in mentioned]
        words.update(_words(mentioned))
    calls = (
        n.func for n in walk(s for s in statements if s not in left) if isinstance(n, ast.Call)
    )
    reflects = any(getattr(call, "id", None) in _REFLECTION for call in calls)
    return [] if reflects or needs_package(module) else left


def strings(statements: Iterable[ast.stmt]) -> Iterator[str]:
    """All but docstrings."""
    nodes = list(walk(statements))
    unused = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        if (
            isinstance(node, ast.Constant)
            and isinstance(node.value, str)
            and id(node) not in unused
        ):
            yield node.value


def walk(statements: Iterable[ast.AST]) -> Iterator[ast.AST]:
    return (node for statement in statements for node in ast.walk(statement))


def _is_plain(definition: ast.FunctionDef) -> bool:
    """Whether defining it does nothing else."""
    evaluated = walk(filter(None, [definition.args, definition.returns]))
    acts = any(isinstance(node, ast.Call | ast.NamedExpr) for node in evaluated)
    return not definition.decorator_list and not acts


def _words(statements: Iterable[ast.stmt]) -> Iterator[str]:
    for node in walk(statements):
        for word in (getattr(node, field, None) for field in ("id", "attr", "value")):
            if isinstance(word, str):
                yield word
