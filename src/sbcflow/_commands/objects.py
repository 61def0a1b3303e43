"""Gives the objects that `sbcflow.check` is called with files, for as long as it runs."""

import hashlib
import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._engines.python import parcels
from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError
from sbcflow._store.atomic import write_bytes, write_text
from sbcflow._store.values import as_numpy, is_masked

_LOADER = """from sbcflow._engines.python.parcels import unpack

{name} = unpack(__file__.removesuffix(".py") + ".{digest}")
"""


class Objects:
    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def model(self, model: Any, may_be_fit: bool) -> tuple[str, str | None]:
        """Its reference, and the engine of its library if it shows one."""
        if isinstance(model, str | os.PathLike):
            return os.fspath(model), None
        for engine in ENGINES.values():
            if (portable := engine.portable(model)) is not None:
                return self._parcel(portable, "model")[0], engine.choice
        if not callable(model):
            kernel = " For a kernel, pass its `model`." * hasattr(model, "model")
            raise InputError(
                f"{model!r:.60} is not a path, a function, or a PyMC or Bambi model.{kernel}"
            )
        reference, parcel = self._parcel(model, "model")
        engines = [e.choice for e in ENGINES.values() if e.is_among(parcel.modules)]
        return reference, engines[0] if len(engines) == 1 and not may_be_fit else None

    def function(self, function: Any, role: str) -> str:
        """A name or a path is returned as it is."""
        if isinstance(function, str | os.PathLike):
            return os.fspath(function)
        if not callable(function):
            raise InputError(f"`{role}` is {function!r:.60}. Give one function, name or path.")
        return self._parcel(function, role)[0]

    def simulations(self, arrays: Mapping[str, Any]) -> str:
        content, plain = io.BytesIO(), {name: as_array(value) for name, value in arrays.items()}
        np.savez(content, allow_pickle=False, **plain)
        digest = hashlib.sha256(content.getbuffer()).hexdigest()[:16]
        write_bytes(file := self._folder / digest / "simulations.npz", content.getvalue())
        return str(file)

    def _parcel(self, value: Any, role: str) -> tuple[str, parcels.Parcel]:
        name = getattr(value, "__name__", "")
        name = name if name.isascii() and name.isidentifier() and name != "unpack" else role
        try:
            parcel = parcels.pack(value)
        except Exception as error:
            raise InputError(
                f"The {role} cannot be handed to another process ({error}). Have a function make "
                "what cannot be pickled, or put it in a file and pass 'file.py:function'."
            ) from None
        file = self._folder / parcel.digest / "passed.py"
        write_bytes(file.with_suffix(f".{parcel.digest}"), parcel.content)
        write_text(file, _LOADER.format(name=name, digest=parcel.digest))
        return f"{file}:{name}", parcel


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
