"""A user's Python functions: naming them, loading them, and pointing at their errors."""

import ast
import inspect
import os
import sys
import sysconfig
import traceback
import types
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from sbcflow._errors import InputError, suggest
from sbcflow._inputs.text import LARGEST_SOURCE_FILE, read_text
from sbcflow._resources import PACKAGE, ROOT

_NOT_THE_USERS = (f"{PACKAGE}/", f"{ROOT}/scripts/", sysconfig.get_path("stdlib"))


def split_function(reference: str) -> tuple[Path, str | None]:
    """The file of a program and, for `file.py:function`, the function."""
    file, _, function = reference.rpartition(":")
    return (Path(file), function) if file.endswith(".py") else (Path(reference), None)


def parse(file: Path) -> ast.Module:
    try:
        return ast.parse(read_text(file, LARGEST_SOURCE_FILE), str(file))
    except SyntaxError as error:
        raise InputError(
            f"{file}, line {error.lineno}: this is not valid Python ({error.msg}). "
            f"Correct the line:\n    {(error.text or '').strip()}"
        ) from None


def load_function(reference: str, *arguments: str, **keywords: Any) -> Callable[..., Any]:
    """The function `file.py:function`, checked to accept these arguments."""
    file, name = split_function(reference)
    members = vars(_load_module(file))
    function: Callable[..., Any] | None = members.get(name or "")
    if not callable(function):
        defined = [key for key, value in members.items() if inspect.isfunction(value)]
        raise InputError(f"{file}: there is no function '{name}'. {suggest(name, defined)}")
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except TypeError as error:
        raise InputError(
            f"{file}: {name} cannot be called as {name}({', '.join([*arguments, *keywords])}): "
            f"{error}. Change its arguments to match."
        ) from None
    except ValueError:
        pass  # Compiled functions may have no signature to check.

    def in_its_folder(*positional: Any, **named: Any) -> Any:
        os.chdir(file.parent)
        return function(*positional, **named)

    return in_its_folder


def describe_exception(error: BaseException) -> str:
    """The exception, and the line of the user's own code that it came through last."""
    summary = f"{type(error).__name__}: {error}".rstrip(": ")
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if _is_the_users(frame.filename)
    ]
    if not frames:
        return summary
    last = frames[-1]
    return f"{summary}\n  at {last.filename}, line {last.lineno}, in {last.name}: {last.line}"


def loaded_user_files() -> list[str]:
    """The modules imported so far that are neither installed nor sbcflow's."""
    files = (
        getattr(module, "__dict__", {}).get("__file__") for module in list(sys.modules.values())
    )
    return [file for file in files if isinstance(file, str) and _is_the_users(file)]


def _is_the_users(file: str) -> bool:
    return (
        Path(file).is_absolute() and not file.startswith(_NOT_THE_USERS) and "-packages" not in file
    )


@cache
def _load_module(file: Path) -> types.ModuleType:
    code = compile(parse(file), str(file), "exec")
    # Leave no cache files beside the user's code, or in the installed package's models.
    sys.dont_write_bytecode = True
    # As if the file were run from its own folder, wherever the workflow was started.
    sys.path.insert(0, str(file.parent))
    os.chdir(file.parent)
    # A name of its own, so that a file called random.py shadows nothing already loaded.
    module = types.ModuleType(f"sbcflow_user_{len(sys.modules)}")
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    try:
        exec(code, vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"{file} failed while loading: {describe_exception(error)}") from None
    return module
