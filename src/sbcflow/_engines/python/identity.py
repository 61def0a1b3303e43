"""Whether a function that was passed as an object is what a job would load from its file.

A wrapper, a changed default or a global set in a main block all make it another function.
"""

import dis
import functools
import hashlib
import importlib
import inspect
import logging
import os
import sys
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import Any

from sbcflow._digests import digest
from sbcflow._engines.python.loading import load_module
from sbcflow._inputs.references import split_function
from sbcflow._inputs.tracebacks import is_the_users

# Digests of the code and the values that a function uses, by where it finds them.
Description = dict[str, str]

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range)
_DEEPEST = 40
_UNKNOWN = "?"


def references_to(function: Any) -> Iterator[str]:
    """Each `file.py:name` that is bound to this very object, the likeliest first."""
    own = getattr(inspect.unwrap(function), "__globals__", {})
    home = getattr(sys.modules.get(getattr(function, "__module__", "")), "__dict__", {})
    others = [vars(module) for module in list(sys.modules.values()) if _is_users_module(module)]
    for namespace in (own, home, *others):
        file = namespace.get("__file__") or ""
        names = [name for name, value in list(namespace.items()) if value is function]
        if names and file.endswith(".py") and Path(file).is_file():
            name = min(names, key=lambda name: name != getattr(function, "__name__", None))
            yield f"{Path(file).absolute()}:{name}"


class Loaded:
    """In a worker: the function as a job loads it."""

    def __init__(self, reference: str) -> None:
        file, name = split_function(reference)
        self._name, self._function = str(name), vars(load_module(file, None)).get(str(name))

    def describe(self, imported: list[str]) -> Description:
        """Empty if loading the file does not define it."""
        for name in imported:
            with suppress(Exception):
                importlib.import_module(name)
        return describe(self._function, self._name)[0] if self._function else {}


def describe(function: Any, name: str) -> tuple[Description, list[str], list[str]]:
    """Also the user's modules that it imports only when it runs, and the places that it fills."""
    walk = _Walk()
    walk.visit(function, name, set(), 0)
    return walk.found, walk.imported, walk.filled


def differences(here: Description, there: Description, filled: list[str]) -> list[str]:
    """A container that starts empty, and that the function itself fills, makes none."""
    empty = (digest(repr([])), "dict ")
    caches = [
        c for c in filled if there.get(c) in empty and not any(p.startswith(f"{c}[") for p in there)
    ]
    places = (p for p in here | there if here.get(p) not in (there.get(p), _UNKNOWN))
    return [p for p in places if not any(p == c or p.startswith(f"{c}[") for c in caches)]


class _Walk:
    def __init__(self) -> None:
        self.found: Description = {}
        self.imported: list[str] = []
        self.filled: list[str] = []
        # The objects too, so that no id is used twice.
        self._seen: dict[tuple[int, frozenset[str]], Any] = {}

    def visit(self, value: Any, place: str, names: set[str], depth: int) -> None:
        """`names` are those that the code which uses `value` mentions."""
        if (content := _content(value)) is not None:
            self.found[place] = digest(content)
            return
        mark = (id(value), frozenset(names if inspect.ismodule(value) else ()))
        if mark in self._seen or depth > _DEEPEST:
            return
        self._seen[mark] = value
        # A library's function or class is known by its name.
        named = callable(value) and isinstance(getattr(value, "__name__", None), str)
        self.found[place] = f"{type(value).__qualname__} {value.__name__ if named else ''}"
        if inspect.isfunction(value):
            self.found[place] = value.__code__.co_qualname
            names = _names(value.__code__)
            self.filled += [f"{place}.{name}" for name in _filled(value.__code__)]
            # Under pytest, say, code is rewritten as it is imported.
            plain = isinstance(value.__globals__.get("__loader__"), SourceFileLoader | None)
            self.found[f"{place}'s code"] = digest(_code(value.__code__)) if plain else _UNKNOWN
        for step, part in self._parts(value, names):
            self.visit(part, place + step, names, depth + 1)

    def _parts(self, value: Any, names: set[str]) -> Iterator[tuple[str, Any]]:
        if inspect.isfunction(value):
            yield from self._parts_of_function(value, names)
        elif inspect.ismodule(value):
            used = names & set(vars(value)) if _is_users_module(value) else ()
            yield from ((f".{name}", vars(value)[name]) for name in sorted(used))
        elif isinstance(value, Mapping):
            if value is not os.environ and value is not sys.modules:
                for index, (key, item) in enumerate(value.items()):
                    yield f"[{_content(key) or index}]", item
        elif isinstance(value, list | tuple):
            yield from ((f"[{index}]", item) for index, item in enumerate(value))
        elif isinstance(value, functools.partial):
            yield from ((f".{part}", getattr(value, part)) for part in ("func", "args", "keywords"))
        elif inspect.ismethod(value):
            yield from ((".__self__", value.__self__), (".__func__", value.__func__))
        elif not isinstance(value, logging.Logger | logging.Handler):
            yield from _attributes(value)

    def _parts_of_function(self, function: Any, names: set[str]) -> Iterator[tuple[str, Any]]:
        own = is_the_users(function.__code__.co_filename)
        cells = zip(function.__code__.co_freevars, function.__closure__ or (), strict=True)
        for name, cell in cells:
            with suppress(ValueError):
                # A library's wrapper also keeps caches there.
                if own or not isinstance(cell.cell_contents, dict | list | set):
                    yield f".{name}", cell.cell_contents
        if not own:
            return
        yield ".__defaults__", function.__defaults__
        yield ".__kwdefaults__", function.__kwdefaults__
        yield from _attributes(function)
        for name in sorted(names):
            if name in function.__globals__:
                yield f".{name}", function.__globals__[name]
            elif _is_users_module(sys.modules.get(name)):
                self.imported.append(name)
                yield f".{name}", sys.modules[name]


def _attributes(value: Any) -> Iterator[tuple[str, Any]]:
    """All of a user's class or its instance; of a library's object, its public settings."""
    kind = value if inspect.isclass(value) else type(value)
    own = _is_users_module(sys.modules.get(kind.__module__)) or inspect.isfunction(value)
    if inspect.isclass(value) and not own:
        return
    slots = {name: getattr(value, name, None) for name in getattr(kind, "__slots__", ())}
    for name, part in sorted((slots | dict(getattr(value, "__dict__", {}))).items()):
        special = name.startswith("__") and not inspect.isfunction(part)
        setting = not name.startswith("_") and (_content(part) or isinstance(part, dict | tuple))
        if name == "__wrapped__" or (not special if own else setting):
            yield f".{name}", part
        elif not own and not name.startswith("_"):
            yield f".{name}", type(part)
    if own and not inspect.isfunction(value):
        yield ".__class__", value.__bases__ if inspect.isclass(value) else kind


def _content(value: Any) -> str | None:
    """Of a value that is plain data."""
    if isinstance(value, _PLAIN):
        return repr(value)
    if isinstance(value, list | tuple) and all(isinstance(item, _PLAIN) for item in value):
        return repr(list(value))
    if isinstance(value, os.PathLike):
        return str(Path(value).resolve() if Path(value).is_absolute() else value)
    if isinstance(value, set | frozenset):
        return repr(sorted(str(_content(item)) for item in value))
    if hasattr(type(value), "__array__"):
        with suppress(Exception):
            array = value.__array__()
            raw = repr(array.tolist()).encode() if array.dtype.hasobject else array.tobytes()
            return f"{array.shape} {hashlib.sha256(raw).hexdigest()}"
    return None


def _code(code: types.CodeType) -> list[Any]:
    constants = [_code(c) if inspect.iscode(c) else _content(c) or repr(c) for c in code.co_consts]
    return [code.co_code.hex(), code.co_names, constants]


def _filled(code: types.CodeType) -> Iterator[str]:
    """The globals that it stores into, as into a cache."""
    steps = list(dis.get_instructions(code))
    starts = {
        (s.positions.lineno, s.positions.col_offset)
        for s in steps
        if s.positions
        and (s.opname == "STORE_SUBSCR" or s.argval in ("append", "setdefault", "add"))
    }
    for step in steps:
        if (
            step.opname == "LOAD_GLOBAL"
            and step.positions
            and (step.positions.lineno, step.positions.col_offset) in starts
        ):
            yield step.argval


def _names(code: types.CodeType) -> set[str]:
    inner = (_names(constant) for constant in code.co_consts if inspect.iscode(constant))
    return {name for name in set(code.co_names).union(*inner) if not name.startswith("__")}


def _is_users_module(module: Any) -> bool:
    file = getattr(module, "__dict__", {}).get("__file__")
    return isinstance(file, str) and is_the_users(str(Path(file).absolute()))
