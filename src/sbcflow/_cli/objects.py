"""Stores the objects that are passed from Python, so that a config can name them as files."""

import hashlib
import io
import os
import sys
from collections.abc import Mapping
from keyword import iskeyword
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._cache.atomic import write_bytes, write_text
from sbcflow._cache.values import as_numpy, is_masked
from sbcflow._engines.python import pickled_objects
from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError
from sbcflow._inputs.references import split_function

_LOADER = """from sbcflow._engines.python.pickled_objects import unpack

{name} = unpack(__file__, "{digest}", {home!r})
"""


class Objects:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        # One for each object, and those that were not there before.
        self.folders: list[Path] = []
        self.new_folders: list[Path] = []

    def within(self, config: Any, key: str = "function") -> Any:
        """That config, with a reference in place of each function."""
        if isinstance(config, Mapping):
            return {name: self.within(item, str(name)) for name, item in config.items()}
        if not callable(config):
            return config
        # In a config, a function of a file works in that file's folder, as 'file.py:name' does.
        saved = _saved_as(config)
        try:
            return self._pickle(config, key, split_function(saved)[0].parent if saved else None)[0]
        except InputError:
            if not saved:
                raise
        print(
            f"Note: {saved} uses something that cannot be pickled, so it is loaded from that "
            "file. Any change that was made to it in memory does not count."
        )
        return saved

    def model(self, model: Any, may_be_fit: bool) -> tuple[str, str | None]:
        """Its reference, and the engine of its library if it shows one."""
        if isinstance(model, str | os.PathLike):
            return os.fspath(model), None
        for engine in ENGINES.values():
            if (portable := engine.portable(model)) is not None:
                return self._pickle(portable, "model")[0], engine.choice
        if not callable(model):
            kernel = " For a kernel, pass its `model`." * hasattr(model, "model")
            raise InputError(
                f"{model!r:.60} is not a path, a function, or a PyMC or Bambi model.{kernel}"
            )
        reference, pickled = self._pickle(model, "model")
        engines = [e.choice for e in ENGINES.values() if e.is_among(pickled.modules)]
        return reference, engines[0] if len(engines) == 1 and not may_be_fit else None

    def function(self, function: Any, role: str) -> str:
        """A name or a path is returned as it is."""
        if isinstance(function, str | os.PathLike):
            return os.fspath(function)
        if not callable(function):
            raise InputError(f"`{role}` is {function!r:.60}. Give one function, name or path.")
        return self._pickle(function, role)[0]

    def simulations(self, arrays: Mapping[str, Any]) -> str:
        content, plain = io.BytesIO(), {name: as_array(value) for name, value in arrays.items()}
        np.savez(content, allow_pickle=False, **plain)
        digest = hashlib.sha256(content.getbuffer()).hexdigest()[:16]
        write_bytes(file := self._folder_for(digest) / "simulations.npz", content.getvalue())
        return str(file)

    def _folder_for(self, digest: str) -> Path:
        self.folders.append(folder := self._folder / digest)
        if not folder.exists():
            self.new_folders.append(folder)
        return folder

    def _pickle(
        self, value: Any, role: str, home: Path | None = None
    ) -> tuple[str, pickled_objects.Pickled]:
        """It will run in the folder `home`, or else in this one."""
        name = getattr(value, "__name__", "")
        name = next(each for each in (name, role, "function") if _can_name_a_variable(each))
        try:
            pickled = pickled_objects.pack(value)
        except Exception as error:
            raise InputError(
                f"The {role} cannot be handed to another process ({error}). Have a function make "
                "what cannot be pickled, or put it in a file and pass 'file.py:function'."
            ) from None
        file = self._folder_for(pickled.digest) / "passed.py"
        write_bytes(file.with_suffix(f".{pickled.digest}"), pickled.content)
        # In the loader's text, and so in its key: elsewhere, the same code would open other files.
        relative = os.path.relpath(home or Path.cwd(), file.parent.resolve())
        write_text(file, _LOADER.format(name=name, digest=pickled.digest, home=relative))
        return f"{file}:{name}", pickled


def _saved_as(function: Any) -> str | None:
    """'file.py:name', if it is at the top level of a file."""
    inner = getattr(function, "func", function)
    for name in (getattr(inner, "__module__", ""), "__main__"):
        module = sys.modules.get(name)
        if (file := getattr(module, "__file__", None)) and file.endswith(".py"):
            for member, value in vars(module).items():
                if value is function:
                    return f"{Path(file).absolute()}:{member}"
    return None


def _can_name_a_variable(name: str) -> bool:
    return name.isascii() and name.isidentifier() and not iskeyword(name) and name != "unpack"


def as_array(value: Any) -> Any:
    """NaN stands for what is masked."""
    try:
        array = as_numpy(value.astype(float).filled(np.nan) if is_masked(value) else value)
    except (TypeError, ValueError, RuntimeError):
        array = np.array(None)
    if array.dtype.hasobject:
        raise InputError(f"{value!r:.60} is not a rectangular array of numbers. Make it one.")
    return array


def fixed_data(data: Any, place: str = "data") -> Any:
    """As a config holds them; what would not come back the same is refused."""
    if hasattr(data, "columns"):
        data = {name: data[name] for name in data.columns}
    if isinstance(data, Mapping):
        return {name: fixed_data(value, f"'{name}'") for name, value in data.items()}
    if isinstance(data, list | tuple):
        return [fixed_data(item, place) for item in data]
    if isinstance(data, str | int | float | os.PathLike | None):
        return data
    if hasattr(data, "__array__") and not is_masked(data):
        array = as_numpy(data)
        if array.dtype.kind in "biufU" or all(isinstance(item, str) for item in array.flat):
            return array.tolist()
    raise InputError(
        f"{place} is {data!r:.60}, but fixed data must be numbers, text, or plain arrays of those. "
        "Leave it out, and let a closure hold it."
    )
