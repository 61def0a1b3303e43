"""A pickler for code that no file holds."""

import functools
import io
import marshal
import re
import sys
import types
from collections.abc import Collection, Iterator
from typing import Any

import cloudpickle


class Packer(cloudpickle.Pickler):  # type: ignore[misc, unused-ignore]
    def __init__(self) -> None:
        self.written = io.BytesIO()
        super().__init__(self.written)
        self.modules: set[str] = set()
        # Those that are packed by value.
        self._classes: list[type] = []

    def pack(self, value: Any) -> None:
        """Then what libraries have registered for its classes, as PyMC does a CustomDist's logp."""
        self.dump(value)
        while classes := self._classes:
            self._classes = []
            registries = [(each, each.registry) for each in _dispatchers(self.modules)]
            self.dump(
                [(f, kind, own[kind]) for kind in classes for f, own in registries if kind in own]
            )

    def reducer_override(self, value: Any) -> Any:
        is_module = isinstance(value, types.ModuleType)
        home = value.__name__ if is_module else getattr(value, "__module__", None)
        self.modules.add(str(home).partition(".")[0])
        if isinstance(value, types.CodeType):
            return self._code(value)
        if home == "__main__" and not is_module and hasattr(value, "cache_parameters"):
            return _cached, (value.__wrapped__, value.cache_parameters())
        reduced = super().reducer_override(value)
        if isinstance(value, type) and reduced is not NotImplemented:
            self._classes.append(value)
        elif isinstance(value, types.FunctionType) and reduced is not NotImplemented:
            # Where cloudpickle keeps the globals that the code itself names.
            named = (word for word in _formula_words(value.__code__) if word in value.__globals__)
            reduced[2][1]["__globals__"].update({word: value.__globals__[word] for word in named})
        return reduced

    def _code(self, code: types.CodeType) -> Any:
        """With the name of its file, which cloudpickle would drop."""
        return marshal.loads, (marshal.dumps(code),)


def _formula_words(code: types.CodeType) -> Iterator[str]:
    """Bambi and pandas look up the names in `y ~ np.log(x)` and `x > @k` among the globals."""
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _formula_words(constant)
        elif isinstance(constant, str) and "\n" not in constant and re.search("[~@]", constant):
            yield from re.findall(r"\w+", constant)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _dispatchers(packages: Collection[str]) -> list[Any]:
    """The `singledispatch` functions of those packages."""
    modules = (m for name, m in list(sys.modules.items()) if name.partition(".")[0] in packages)
    found = {
        (each.__module__, each.__qualname__): each
        for module in modules
        for each in list(getattr(module, "__dict__", {}).values())
        if type(each) is types.FunctionType
        and hasattr(each, "registry")
        and hasattr(each, "dispatch")
    }
    return [found[name] for name in sorted(found)]
