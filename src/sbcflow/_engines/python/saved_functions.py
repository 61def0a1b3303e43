"""Whether a function in memory is the very one that its file holds.

Such a function is best run from that file. A pickle lacks what the file does as it loads, such as
setting up a library, and a pool of processes cannot find a pickled function by its name.
"""

import ast
import json
import os
import subprocess
import sys
import traceback
import types
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

from sbcflow._engines.python import loading, syntax
from sbcflow._engines.python.pickled_objects import pack
from sbcflow._errors import InputError
from sbcflow._inputs.tracebacks import is_the_users
from sbcflow._resources import launch

_SECONDS_TO_LOAD = 600


class Saved(NamedTuple):
    module: types.ModuleType
    file: Path
    name: str

    @property
    def reference(self) -> str:
        return f"{self.file}:{self.name}"


def saved_as(function: Any) -> Saved | None:
    """If it is at the top level of a file that can be loaded without making this call again."""
    inner = getattr(function, "func", function)
    for module_name in (getattr(inner, "__module__", ""), "__main__"):
        module = sys.modules.get(module_name)
        file = getattr(module, "__file__", None)
        if module and file and file.endswith(".py") and is_the_users(str(Path(file).absolute())):
            names = [name for name, value in vars(module).items() if value is function]
            if names and not _calls_as_it_loads(module, Path(file)):
                return Saved(module, Path(file).absolute(), names[0])
    return None


def saved_digests(saved: Saved, names: list[str]) -> dict[str, str]:
    """Of those members of its file, loaded in a new process. Any that cannot be had is left out."""
    request = [str(saved.file), saved.module.__name__, saved.module.__package__, names]
    try:
        answer = subprocess.run(
            [*launch("_engines.python.saved_functions:print_digests"), json.dumps(request)],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            timeout=_SECONDS_TO_LOAD,
        )
        return dict(json.loads(answer.stdout.splitlines()[-1]))
    except (subprocess.TimeoutExpired, ValueError, IndexError, TypeError):
        return {}


def print_digests() -> None:
    """In that process. The module gets the caller's name for it, which is part of a digest."""
    file, module_name, package, names = json.loads(sys.argv[1])
    folder = Path.cwd()
    with redirect_stdout(sys.stderr):
        members = vars(loading.load_as(Path(file), module_name, package))
        os.chdir(folder)
        digests = {name: pack(members[name]).digest for name in names if name in members}
    print(f"\n{json.dumps(digests)}", flush=True)
    # A thread that the file has started must not hold this up.
    os._exit(0)


def _calls_as_it_loads(module: types.ModuleType, file: Path) -> bool:
    """Whether the present call comes from its top level, and from outside any main block."""
    frames = traceback.walk_stack(sys._getframe())
    lines = [line for frame, line in frames if frame.f_locals is vars(module)]
    try:
        statements: list[ast.stmt] = syntax.when_imported(syntax.parse(file)) if lines else []
    except InputError:
        return True
    return any(s.lineno <= line <= (s.end_lineno or 0) for s in statements for line in lines)
