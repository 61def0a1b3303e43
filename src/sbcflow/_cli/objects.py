"""Stores the objects that are passed from Python, so that a config can name them as files."""

import hashlib
import io
import os
import sys
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import partial
from keyword import iskeyword
from pathlib import Path
from typing import Any

import numpy as np

from sbcflow._cache.atomic import write_bytes, write_text
from sbcflow._cache.values import as_numpy, is_masked
from sbcflow._engines.python import pickled_objects
from sbcflow._engines.python.saved_functions import Saved, saved_as, saved_digests
from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError
from sbcflow._inputs.references import files_among
from sbcflow._inputs.tracebacks import is_the_users

_LOADER = """from sbcflow._engines.python.pickled_objects import unpack

# Where it finds modules, and the files that it names.
_ = {searched!r}, {named!r}
{name} = unpack(__file__, "{digest}", {home!r})
"""


class Objects:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        # One for each object, and those that were not there before.
        self.folders: list[Path] = []
        self.new_folders: list[Path] = []

    def within(self, config: Mapping[str, Any]) -> Any:
        """That config, with a reference in place of each function."""
        by_file: dict[Path, list[Saved]] = defaultdict(list)
        for saved in filter(None, map(saved_as, _functions_in(config))):
            by_file[saved.file].append(saved)
        digests = {
            file: saved_digests(members[0], [each.name for each in members])
            for file, members in by_file.items()
        }

        def replaced(value: Any, key: str) -> Any:
            if isinstance(value, Mapping):
                return {name: replaced(item, str(name)) for name, item in value.items()}
            if not callable(value):
                return value
            if saved := saved_as(value):
                return self._of_a_file(value, key, saved, digests[saved.file].get(saved.name))
            return self._pickle(value, key)[0]

        return replaced(config, "")

    def _of_a_file(self, function: Any, role: str, saved: Saved, digest: str | None) -> str:
        """`digest` is that of the function as its file has it."""
        try:
            if _packed(function, role).digest == digest:
                return saved.reference
        except InputError:
            print(
                f"Note: {saved.reference} uses something that cannot be pickled, so it is loaded "
                "from that file. Any change that was made to it in memory does not count."
            )
            return saved.reference
        return self._pickle(function, role, saved.file.parent)[0]

    def model(self, model: Any, may_be_fit: bool) -> tuple[str, str | None]:
        """Its reference, and the engine of its library if it shows one."""
        if isinstance(model, str | os.PathLike):
            return os.fspath(model), None
        for engine in ENGINES.values():
            if (portable := engine.portable(model)) is not None:
                return self._pickle(portable, "model")[0], engine.choice
        if not callable(model):
            kernel = " For a kernel, pass its `model`." if hasattr(model, "model") else ""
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
        pickled, home = _packed(value, role), home or Path.cwd()
        file = self._folder_for(pickled.digest) / "passed.py"
        write_bytes(file.with_suffix(f".{pickled.digest}"), pickled.content)
        # All this is in the loader's text, and so in its key and its trace.
        relative = partial(os.path.relpath, start=file.parent.resolve())
        searched = (Path(folder).absolute() for folder in sys.path if pickled.imports)
        loader = _LOADER.format(
            name=name,
            digest=pickled.digest,
            home=relative(home),
            searched=list(dict.fromkeys(relative(f) for f in searched if is_the_users(f"{f}/"))),
            named=sorted(map(relative, files_among(pickled.texts, [home]))),
        )
        write_text(file, loader)
        return f"{file}:{name}", pickled


def _packed(value: Any, role: str) -> pickled_objects.Pickled:
    try:
        return pickled_objects.pack(value)
    except Exception as error:
        raise InputError(
            f"The {role} cannot be handed to another process ({error}). Create that object inside "
            "the function, or put the function in a file and pass 'file.py:function'."
        ) from None


def _functions_in(config: Mapping[str, Any]) -> Iterator[Any]:
    for value in config.values():
        if isinstance(value, Mapping):
            yield from _functions_in(value)
        elif callable(value):
            yield value


def _can_name_a_variable(name: str) -> bool:
    return (
        name.isascii()
        and name.isidentifier()
        and not iskeyword(name)
        and name not in ("unpack", "_")
    )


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
        f"{place} is {data!r:.60}, but fixed data must be numbers, text, or plain arrays of "
        "those. Leave it out of `data`, and have your function refer to it directly."
    )
