"""Functions and models that no file holds, packed by value for workers to load."""

import importlib
import linecache
import os
import pickle
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from sbcflow._digests import digest as digest_of
from sbcflow._engines.python.digester import Digester
from sbcflow._engines.python.packer import Packer
from sbcflow._inputs.tracebacks import is_the_users

# A model's graph is as deep as its longest chain of operations.
_DEEPEST = 20_000


@dataclass(frozen=True)
class Pickled:
    content: bytes
    # The same for the same code and values, wherever and whenever they were defined.
    digest: str
    # The packages that it refers to.
    modules: frozenset[str]
    # The short texts in it, any of which may name a file.
    texts: frozenset[str]
    # Whether its code imports anything as it runs.
    imports: bool


def pack(value: Any) -> Pickled:
    with _users_modules_by_value(), _deep_recursion():
        digester, packer = Digester(), Packer()
        code = digester.digest(value)
        double = _in_double_precision(digester.modules)
        digest = digest_of(code, double) if double else f"{code:064x}"[:16]
        # For messages, which quote a line of code.
        lines = {name: linecache.getlines(name) for name in digester.files}
        folders = [str(Path(each).absolute()) for each in sys.path]
        pickle.dump((folders, lines, double), packer.written)
        packer.pack(value)
    return Pickled(
        packer.written.getvalue(),
        digest,
        frozenset(digester.modules),
        frozenset(digester.texts),
        bool(digester.imported),
    )


def unpack(loader: str, digest: str, home: str) -> Any:
    """Also moves to `home`, and takes on the import path of the process that packed it."""
    with Path(loader).with_suffix(f".{digest}").open("rb") as file:
        folders, lines, double = pickle.load(file)
        _use_double_precision(double)
        os.chdir(Path(loader).parent / home)
        sys.path[1:1] = [each for each in folders if each not in sys.path]
        linecache.cache.update({name: (0, None, text, name) for name, text in lines.items()})
        with _deep_recursion():
            unpickler = pickle.Unpickler(file)
            value = unpickler.load()
            while file.peek():
                for dispatcher, kind, function in unpickler.load():
                    dispatcher.register(kind, function)
    return value


def _in_double_precision(used: Collection[str]) -> list[str]:
    """The libraries that were told to leave single precision, which no pickle would record."""
    jax, torch = sys.modules.get("jax"), sys.modules.get("torch")
    told = []
    if jax and jax.config.jax_enable_x64 and {"jax", "jaxlib", "numpyro", "blackjax"} & set(used):
        told.append("jax")
    if torch and torch.get_default_dtype() is torch.float64 and {"torch", "pyro"} & set(used):
        told.append("torch")
    return told


def _use_double_precision(libraries: Collection[str]) -> None:
    if "jax" in libraries:
        importlib.import_module("jax").config.update("jax_enable_x64", True)
    if "torch" in libraries:
        torch = importlib.import_module("torch")
        torch.set_default_dtype(torch.float64)


@contextmanager
def _users_modules_by_value() -> Iterator[None]:
    """Single files, and the packages here. They may have changed since they were imported."""
    modules = [
        module
        for name, module in list(sys.modules.items())
        if isinstance(file := getattr(module, "__dict__", {}).get("__file__"), str)
        and file.endswith(".py")
        and is_the_users(file)
        and (Path(file).is_relative_to(Path.cwd()) or not module.__package__)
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
