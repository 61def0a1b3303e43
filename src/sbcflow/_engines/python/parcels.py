"""Functions and models that no file holds, packed by value for workers to load."""

import dis
import hashlib
import io
import linecache
import marshal
import os
import pickle
import re
import sys
import types
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from sbcflow._inputs.tracebacks import is_the_users

# A model's graph is as deep as its longest chain of operations.
_DEEPEST = 20_000
_CLASS_ID = re.compile("[0-9a-f]{32}")


@dataclass(frozen=True)
class Parcel:
    content: bytes
    # The same for the same code and values, wherever and whenever they were defined.
    digest: str
    # The packages that it refers to.
    modules: frozenset[str]


def pack(value: Any) -> Parcel:
    with _users_modules_by_value(), _deep_recursion():
        digester = _Digester()
        digester.dump(value)
        # For messages, which quote a line of code.
        lines = {name: linecache.getlines(name) for name in digester.files}
        pickle.dump((str(Path.cwd()), sys.path, lines), content := io.BytesIO())
        _Packer(content).dump(value)
    digest = hashlib.sha256(digester.written.getbuffer()).hexdigest()[:16]
    return Parcel(content.getvalue(), digest, frozenset(digester.modules))


def unpack(path: str) -> Any:
    """Also takes on the working directory and the import path of the process that packed it."""
    with Path(path).open("rb") as file:
        folder, folders, lines = pickle.load(file)
        os.chdir(folder)
        own = (os.path.abspath(each) for each in folders)  # noqa: PTH100
        sys.path[1:1] = [each for each in own if each not in sys.path]
        linecache.cache.update({name: (0, None, text, name) for name, text in lines.items()})
        with _deep_recursion():
            return pickle.load(file)


class _Packer(cloudpickle.Pickler):  # type: ignore[misc, unused-ignore]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, types.CodeType):
            # With the name of its file, which cloudpickle would drop.
            return marshal.loads, (marshal.dumps(value),)
        return super().reducer_override(value)


class _Digester(cloudpickle.Pickler):  # type: ignore[misc, unused-ignore]
    """Leaves out only what differs between two runs of one cell. In doubt, digests differ."""

    def __init__(self) -> None:
        self.written = io.BytesIO()
        super().__init__(self.written)
        self.files: set[str] = set()
        self.modules: set[str] = set()

    def persistent_id(self, value: Any) -> Any:
        # Whether two equal texts are one object is chance, and so is the order of a set.
        if type(value) is str:
            return int(hashlib.sha256(value.encode(errors="surrogatepass")).hexdigest(), 16)
        if type(value) in (set, frozenset) and all(type(x) in (str, int, float) for x in value):
            return [type(value), *sorted(map(repr, value))]
        return None

    def reducer_override(self, value: Any) -> Any:
        is_module = isinstance(value, types.ModuleType)
        home = value.__name__ if is_module else getattr(value, "__module__", None)
        self.modules.add(package := str(home).partition(".")[0])
        if isinstance(value, types.CodeType):
            return self._code(value)
        if package == "pytensor" and (state := _of_a_graph(value)) is not None:
            return type(value), (), state
        reduced = super().reducer_override(value)
        if isinstance(value, type) and isinstance(reduced, tuple):
            is_id = (isinstance(each, str) and _CLASS_ID.fullmatch(each) for each in reduced[1])
            kept = (each for each, drop in zip(reduced[1], is_id, strict=True) if not drop)
            return reduced[0], tuple(kept), *reduced[2:]
        return reduced

    def _code(self, code: types.CodeType) -> Any:
        """Without its file and lines."""
        self.files.add(code.co_filename)
        imported = (s.argval for s in dis.get_instructions(code) if s.opname == "IMPORT_NAME")
        self.modules.update(name.partition(".")[0] for name in imported)
        parts = ("code", "consts", "names", "varnames", "freevars", "cellvars", "exceptiontable")
        counts = ("argcount", "posonlyargcount", "kwonlyargcount", "flags", "name")
        return tuple, ([getattr(code, f"co_{part}") for part in (*parts, *counts)],)


def _of_a_graph(value: Any) -> Any:
    """The state of a part of a PyTensor graph, without its counters, traces and random seeds."""
    own = getattr(value, "__dict__", {})
    if type(value).__name__ == "FunctionGraph":
        return [value.inputs, value.outputs]
    if isinstance(value, type) or "tag" not in own:
        return None
    is_generator = type(getattr(value, "type", None)).__name__ == "RandomGeneratorType"
    return {
        k: v for k, v in own.items() if k not in ("tag", "auto_name", "container" * is_generator)
    }


@contextmanager
def _users_modules_by_value() -> Iterator[None]:
    """Those under the working directory, whose files may have changed since they were imported."""
    modules = [
        module
        for name, module in list(sys.modules.items())
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
        and file.endswith(".py")
        and is_the_users(file)
        and Path(file).is_relative_to(Path.cwd())
        and getattr(module, "__name__", None) == name
        and name not in cloudpickle.list_registry_pickle_by_value()
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


@contextmanager
def _deep_recursion() -> Iterator[None]:
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(max(before, _DEEPEST))
    try:
        yield
    finally:
        sys.setrecursionlimit(before)
