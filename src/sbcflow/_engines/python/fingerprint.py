"""A digest of the code that a function's text shows it to reach.

That is its file, the modules beside it that it imports, and the releases of other imports. What it
reaches in other ways is noted as it runs: see `_workers/accessed_files.py`.
"""

import ast
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from sbcflow._digests import digest
from sbcflow._engines.base import Fingerprint
from sbcflow._engines.python import syntax
from sbcflow._errors import InputError
from sbcflow._inputs.installed import installed_name, release
from sbcflow._inputs.references import files_among, split_function


def function_fingerprint(reference: str) -> Fingerprint:
    file, function = split_function(reference)
    module = syntax.parse(file)
    left_out = syntax.unmentioned(module, str(function))
    own = [statement for statement in syntax.when_imported(module) if statement not in left_out]
    return _with_imports(file, own, function)


def script_files(file: Path) -> frozenset[Path]:
    """Those that a script may load, which the tracer misses if it has a bare environment."""
    try:
        return _with_imports(file, syntax.parse(file).body, None).files
    except InputError:
        return frozenset()


def _with_imports(file: Path, own: list[ast.stmt], function: str | None) -> Fingerprint:
    roots = [file.parent, syntax.package_root(file)]
    parts = {digest(list(map(ast.dump, own)))}
    followed: set[Path] = set()
    named: set[Path] = set()
    imported: set[str] = set()
    pending = [(file, own)]
    while pending:
        importer, statements = pending.pop()
        # Such as a script that R opens, or weights that a C library does, unseen by Python.
        named |= files_among(syntax.strings(statements), [importer.parent, file.parent])
        for folder, name in _imports(statements, importer):
            sources = _sources([folder] if folder else roots, name)
            if not sources and not folder and name[0] not in sys.stdlib_module_names:
                imported.add(name[0])
            for source in set(sources) - followed:
                if package := installed_name(source):
                    parts.add(release(package))
                else:
                    followed.add(source)
                    module = syntax.parse(source)
                    parts.add(digest(source.relative_to(roots[1]).parts, ast.dump(module)))
                    pending.append((source, module.body))
    files = frozenset({file, *followed})
    key = digest(function, sorted(parts.union(map(release, imported))))
    return Fingerprint(key, files, frozenset(named), frozenset(imported))


def _imports(statements: list[ast.stmt], file: Path) -> Iterator[tuple[Path | None, list[str]]]:
    """Dotted names that may be modules, with the folder that a relative one starts from."""
    for node in syntax.walk(statements):
        if isinstance(node, ast.Import):
            yield from ((None, alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            start = node.module.split(".") if node.module else []
            if not node.level:
                yield from ((None, [*start, alias.name]) for alias in node.names)
                continue
            root = syntax.package_root(file)
            package = file.relative_to(root).parts
            if node.level < len(package):
                start = [*package[: -node.level], *start]
                yield from ((root, [*start, alias.name]) for alias in node.names)


def _sources(roots: Iterable[Path], name: list[str]) -> list[Path]:
    """The files under `roots` that importing `name` may run."""
    stems = (root.joinpath(*name[: depth + 1]) for root in roots for depth in range(len(name)))
    candidates = (path for stem in stems for path in (stem / "__init__.py", Path(f"{stem}.py")))
    return [path for path in candidates if path.is_file()]
