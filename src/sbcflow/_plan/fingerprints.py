"""Digests of programs that change when, and only when, something that they run changes.

Snakemake's own triggers miss imported modules and Stan's includes, and fire on a mere touch.
"""

import ast
import hashlib
import json
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sbcflow._inputs.python_source import parse, split_function
from sbcflow._inputs.stan_source import source_files
from sbcflow._resources import PACKAGE
from sbcflow._steps.job import file_digest

# With any of these, a function can reach what it never names.
_REFLECTION = {"globals", "eval", "exec"}


@dataclass(frozen=True)
class Fingerprint:
    digest: str
    # The user's files behind it.
    files: frozenset[Path] = field(default_factory=frozenset)


def digest(*parts: Any) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


cached_file_digest = cache(file_digest)
_providers = cache(metadata.packages_distributions)


def file_fingerprint(path: Path) -> Fingerprint:
    """Of a file, or of the files in a folder."""
    files = sorted(p for p in path.iterdir() if p.is_file()) if path.is_dir() else [path]
    parts = [(file.name if path.is_dir() else "", cached_file_digest(file)) for file in files]
    return Fingerprint(digest(parts), frozenset(files))


@cache
def program_fingerprint(reference: str) -> Fingerprint:
    """Of `file.py:function`, a Stan program or an executable."""
    file, function = split_function(reference)
    if function:
        statements = _reachable(parse(file), function)
        parts, files = _follow(_imports(statements, file), file.parent)
        own = [ast.dump(statement) for statement in statements]
        users = {path for path in files if not path.is_relative_to(PACKAGE)}
        return Fingerprint(digest(function, own, parts), frozenset({file, *users}))
    if file.suffix != ".stan":
        return file_fingerprint(file)
    texts = source_files(file)
    return Fingerprint(digest(list(texts.values())), frozenset(file.parent / n for n in texts))


@cache
def library_digest(*modules: str) -> str:
    """Of these modules of sbcflow, with all that they import."""
    return digest(_follow(modules, PACKAGE.parent)[0])


def _reachable(module: ast.Module, function: str) -> list[ast.stmt]:
    """The module's statements, less plain functions and constants that `function` never uses."""
    # Jobs never run a script's own main block.
    body = [s for s in module.body if not _is_main_block(s)]
    defined = {statement: _plain_definition(statement) for statement in body}
    kept: set[ast.stmt] = set()
    used = {function, None}
    while added := [s for s, name in defined.items() if name in used and s not in kept]:
        kept.update(added)
        for node in (node for statement in added for node in ast.walk(statement)):
            used.update(getattr(node, key) for key in ("id", "attr") if hasattr(node, key))
            if isinstance(node, ast.Constant) and isinstance(node.value, str):
                used.add(node.value)
    return body if used & _REFLECTION else [s for s in body if s in kept]


def _is_main_block(statement: ast.stmt) -> bool:
    if not isinstance(statement, ast.If) or statement.orelse:
        return False
    return ast.unparse(statement.test) == "__name__ == '__main__'"


def _plain_definition(statement: ast.stmt) -> str | None:
    """The name that a statement defines, if that is all that it can do."""
    if isinstance(statement, ast.FunctionDef) and not statement.decorator_list:
        return statement.name
    if isinstance(statement, ast.Assign) and len(statement.targets) == 1:
        calls = any(isinstance(node, ast.Call) for node in ast.walk(statement))
        return None if calls else getattr(statement.targets[0], "id", None)
    return None


def _imports(statements: Iterable[ast.AST], file: Path) -> Iterator[str | Path]:
    """Dotted names that may be modules; a relative import as the path that it stands for."""
    for node in statements:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for name in (f"{node.module or ''}.{alias.name}".lstrip(".") for alias in node.names):
                yield (
                    file.parents[node.level - 1].joinpath(*name.split(".")) if node.level else name
                )
        elif getattr(getattr(node, "test", None), "id", None) != "TYPE_CHECKING":
            for block in ("body", "orelse", "finalbody", "handlers", "cases"):
                yield from _imports(getattr(node, block, ()), file)


def _follow(imports: Iterable[str | Path], beside: Path) -> tuple[list[str], set[Path]]:
    """The digest of each source file, or the version of each installed package, in reach."""
    parts: set[str] = set()
    files: set[Path] = set()
    pending = list(imports)
    while pending:
        version, sources = _locate(pending.pop(), beside)
        parts.update(version)
        for source in set(sources) - files:
            files.add(source)
            source_digest, more = _module(source)
            parts.add(source_digest)
            pending += more
    return sorted(parts), files


@cache
def _module(file: Path) -> tuple[str, list[str | Path]]:
    module = parse(file)
    # The library's text will do, and is quicker; a user's comments should not count.
    if file.is_relative_to(PACKAGE):
        content = [cached_file_digest(path) for path in sorted(file.parent.glob(f"{file.stem}.*"))]
    else:
        content = [ast.dump(module)]
    return digest(file.name, content), list(_imports(module.body, file))


@cache
def _locate(name: str | Path, beside: Path) -> tuple[list[str], list[Path]]:
    """Versions if `name` is installed, else the source files that importing it runs."""
    if isinstance(name, Path):
        return [], _sources([name.parent, name])
    top, *rest = name.split(".")
    if top == PACKAGE.name:
        root = PACKAGE
    elif _sources([beside / top]):
        root = beside / top
    elif top in sys.stdlib_module_names:
        return [], []
    else:
        # A folder with no __init__.py is a package only if nothing installed has its name.
        root = _installed_root(top) or beside / top
        if root.parent.name.endswith("-packages"):
            return _releases(top, root.parent), []
    return [], _sources(root.joinpath(*rest[:depth]) for depth in range(len(rest) + 1))


def _releases(top: str, site: Path) -> list[str]:
    # The folder's name is quick to read, but sklearn, say, is installed as scikit-learn.
    if named := sorted(path.name for path in site.glob(f"{top}-*-info")):
        return named
    return sorted(f"{name} {metadata.version(name)}" for name in _providers().get(top, ()))


def _installed_root(top: str) -> Path | None:
    """Where a top-level module is, without its suffix and without importing it."""
    with suppress(ValueError, ImportError):
        spec = find_spec(top)
        if spec and spec.origin and spec.has_location:
            origin = Path(spec.origin)
            return origin.parent if origin.stem == "__init__" else origin.with_name(top)
    return None


def _sources(stems: Iterable[Path]) -> list[Path]:
    candidates = (p for stem in stems for p in (stem / "__init__.py", Path(f"{stem}.py")))
    return [path for path in candidates if path.is_file()]
