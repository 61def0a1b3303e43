"""Loads a user's function as plain Python would. A process loads the functions of one file."""

import ast
import importlib
import inspect
import os
import sys
import traceback
import types
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from sbcflow._engines.python import syntax
from sbcflow._errors import InputError, suggest
from sbcflow._inputs.references import split_function
from sbcflow._inputs.tracebacks import describe_exception
from sbcflow._workers.tracer.sitecustomize import REACHED

_modules: dict[Path, types.ModuleType] = {}


def load_function(reference: str, /, *arguments: str, **keywords: Any) -> Callable[..., Any]:
    """The function `file.py:function`, checked to accept these arguments."""
    file, name = split_function(reference)
    members = vars(load_module(file, [str(name)]))
    function = members.get(str(name))
    if not callable(function):
        raise no_such_function(file, name, members)
    try:
        inspect.signature(function).bind(*arguments, **keywords)
    except TypeError as error:
        message = (
            f"{file}: {name} cannot be called as {name}({', '.join([*arguments, *keywords])}): "
            f"{error}. Change its arguments to match."
        )
        if "target" in arguments:
            message += " Or name a wrapper that takes these, and hands yours target.log_density."
        elif "draws" in arguments:
            message += " If it is a model and not a fit, name its library (--engine)."
        raise InputError(message) from None
    except ValueError:
        pass  # Compiled functions may have no signature to check.
    # Wherever loading the file has left it.
    folder = Path.cwd()
    return lambda *positional, **named: _call(folder, lambda: function(*positional, **named))


def no_such_function(file: Path, name: str | None, members: Mapping[str, Any]) -> InputError:
    defined = [key for key, value in members.items() if inspect.isfunction(value)]
    return InputError(f"{file}: there is no function '{name}'. {suggest(name, defined)}")


def load_module(file: Path, functions: Sequence[str]) -> types.ModuleType:
    """The file, run once, for the sake of these functions."""
    if file not in _modules:
        tree = syntax.parse(file)
        try:
            _modules[file] = _call(file.parent, lambda: _run(file, tree, functions))
        except BaseException as error:
            raise InputError(f"{file} failed while loading: {describe_exception(error)}") from None
    return _modules[file]


def load_as(file: Path, name: str, package: str | None) -> types.ModuleType:
    """As `load_module` would, but under that name, and without any main block."""
    tree, root = syntax.parse(file), syntax.package_root(file)
    os.chdir(file.parent)
    if syntax.needs_package(tree):
        return _run(file, tree, ())
    _imitate_python(file, [file.parent, root])
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__, module.__package__ = str(file), package
    exec(compile(ast.Module(syntax.when_imported(tree), []), str(file), "exec"), vars(module))
    return module


def _run(file: Path, tree: ast.Module, functions: Sequence[str]) -> types.ModuleType:
    root = syntax.package_root(file)
    if syntax.needs_package(tree) and root != file.parent:
        _imitate_python(file, [root, file.parent])
        name = ".".join(file.relative_to(root).with_suffix("").parts)
        return importlib.import_module(name.removesuffix(".__init__"))
    _imitate_python(file, [file.parent, root])
    module = _new_module(file)
    if functions:
        _audit_unmentioned(tree, file, functions)
    exec(compile(tree, str(file), "exec"), vars(module))
    return module


def _imitate_python(file: Path, folders: list[Path]) -> None:
    # Leave no cache files beside the user's code, or in the installed package's models.
    sys.dont_write_bytecode = True
    sys.argv = [str(file)]
    sys.path[:0] = dict.fromkeys(map(str, folders))
    # A module beside the file comes before one of that name which only sbcflow has loaded.
    beside = {path.stem for path in folders[0].glob("*.py")} - {file.stem, "sbcflow"}
    for name in beside & set(sys.modules):
        if getattr(sys.modules[name].__spec__, "origin", None) not in ("built-in", "frozen", None):
            del sys.modules[name]


def _new_module(file: Path) -> types.ModuleType:
    """Under its own name, by which a pool's new processes and its sibling modules find it."""
    held = getattr(sys.modules.get(file.stem), "__file__", None)
    taken = file.stem in sys.stdlib_module_names or held not in (None, str(file))
    module = types.ModuleType("__mp_main__" if taken or "." in file.stem else file.stem)
    module.__file__ = str(file)
    sys.modules[module.__name__] = module
    if module.__name__ == "__mp_main__":
        # The name under which multiprocessing runs the main script again.
        sys.modules["__main__"] = module
    return module


def _audit_unmentioned(tree: ast.Module, file: Path, functions: Sequence[str]) -> None:
    """The key leaves out functions that are never named. One that runs all the same says so."""
    for definition in syntax.unmentioned(tree, *functions):
        (audit,) = ast.parse(f"__import__('sys').audit({REACHED!r}, {str(file)!r})").body
        for node in ast.walk(audit):
            ast.copy_location(node, definition)
        after_docstring = 0 if ast.get_docstring(definition) is None else 1
        definition.body.insert(after_docstring, audit)


def _call(folder: Path, function: Callable[[], Any]) -> Any:
    """A child that the user's code forks ends here, rather than going on as a second worker."""
    os.chdir(folder)
    process = os.getpid()
    try:
        returned = function()
    except BaseException as error:
        if os.getpid() != process:
            _end_child(error)
        raise
    if os.getpid() != process:
        _end_child(SystemExit())
    return returned


def _end_child(error: BaseException) -> NoReturn:
    status = 1
    with suppress(Exception):
        if not isinstance(error, SystemExit):
            traceback.print_exception(error)
        elif isinstance(error.code, int | None):
            status = (error.code or 0) % 256
        else:
            print(error.code, file=sys.stderr)
        sys.stdout.flush()
        sys.stderr.flush()
    os._exit(status)
