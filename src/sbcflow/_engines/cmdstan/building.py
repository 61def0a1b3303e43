"""Compiles a Stan program with the user's CmdStan."""

import fcntl
import json
import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import cmdstanpy

from sbcflow._engines.cmdstan.installation import executable_info, home
from sbcflow._errors import InputError, SbcflowError
from sbcflow._protocol import Variable
from sbcflow._stan.flat_priors import flat_parameters
from sbcflow._stan.language.parsing import read
from sbcflow._stan.language.printing import aligned_text
from sbcflow._stan.source import Staged, stage

_SERVER = Path(__file__).with_name("server.hpp")
_SHARED = b"""shared: $(CMDSTAN_MAIN_O) $(PRECOMPILED_MODEL_HEADER)
shared: $(SUNDIALS_TARGETS) $(TBB_TARGETS) $(MPI_TARGETS)
"""
# make splits and expands file names, so every program is compiled under this one.
_PLAIN_NAME = "sbcflow_program.stan"
_PLAIN_PATH = re.compile(r"[\w/.+-]+", re.ASCII)
# A linker gives its reasons before the line that says "error".
_FAILURE = re.compile(r"error|undefined (?:reference|symbol)|\bld: ", re.IGNORECASE)


def compile_program(source: Path, executable: Path, options: Mapping[str, Any]) -> dict[str, Any]:
    """Returns stanc's list of declarations, and how to show the file names in its messages."""
    # The one whose version is on record, whichever cmdstanpy would have chosen.
    cmdstanpy.set_cmdstan_path(str(home()))
    with tempfile.TemporaryDirectory(prefix="sbcflow-build-", dir=_plain_scratch()) as scratch:
        staged = stage(source, Path(scratch), options.get("include_paths", ()), _PLAIN_NAME)
        flat = []
        # A mistake is for stanc to tell.
        with suppress(InputError, RecursionError):
            program = read(source, options.get("include_paths", ()))
            flat = flat_parameters(program)
            if program.outdated:
                staged.main.write_text(aligned_text(program, str(source)), encoding="utf-8")
        info = _info(staged, source, "user_header" in options)
        for name, entry in info["inputs"].items():
            if is_misread(declared(entry)):
                raise InputError(
                    f"{source}: CmdStan misreads complex numbers in an array of tuples, such as "
                    f"'{name}'. Declare a tuple of arrays, or separate variables."
                )
        stanc = {"include-paths": [str(staged.main.parent)], **options.get("stanc_options", {})}
        header, has_server = None, _can_serve(info, options)
        if has_server:
            header = shutil.copyfile(_SERVER, Path(scratch, _SERVER.name))
        elif "user_header" in options:
            header = Path(scratch, "sbcflow_header.hpp")
            header.write_bytes(b'#include "%s"\n' % os.fsencode(options["user_header"]))
            # A header may open the namespace that is named after the model's own file.
            if re.fullmatch(r"[A-Za-z]\w*", source.stem, re.ASCII):
                stanc.setdefault("name", f"{source.stem}_model")
        cpp = dict(options.get("cpp_options", {}))
        try:
            with cmdstanpy.disable_logging(), _guarding_shared_files(options):
                built = cmdstanpy.compile_stan_file(staged.main, False, stanc, cpp, header)
        except ValueError as error:
            raise _build_error(source, staged.reworded(str(error)), any(options.values())) from None
        shutil.move(built, executable)
    return {
        # Under MPI, `map_rect` keeps the first data set's values for all others.
        "has_server": has_server and "STAN_MPI=true" not in executable_info(executable),
        "info": info,
        "flat": flat,
        "shown_as": {f"{staged.main.parent}/": "", _PLAIN_NAME: source.name},
    }


def declared(entry: Mapping[str, Any]) -> Variable:
    """From an entry of stanc's list."""
    kind = entry["type"]
    members = tuple(map(declared, kind)) if isinstance(kind, list) else ()
    return Variable(kind == "int", entry["dimensions"], kind == "complex", members)


def is_misread(variable: Variable, in_array: bool = False) -> bool:
    """stanc 2.35 steps through complex numbers in an array of tuples two at a time."""
    inner = in_array or variable.dimensions > 0
    return (in_array and variable.complex) or any(is_misread(m, inner) for m in variable.members)


def _can_serve(info: Mapping[str, Any], options: Mapping[str, Any]) -> bool:
    """The server reads only ints and reals, and a user's C++ may keep data between data sets."""
    if "user_header" in options:
        return False
    variables = map(declared, [*info["inputs"].values(), *info["parameters"].values()])
    return not any(each.complex or each.members for each in variables)


@contextmanager
def _guarding_shared_files(options: Mapping[str, Any]) -> Iterator[None]:
    """Where make may first build files that every program needs, no other program is compiled."""
    has_flags = options.get("cpp_options") or "use-opencl" in options.get("stanc_options", ())
    question = [os.environ.get("MAKE", "make"), "--question", "-f", "makefile", "-f", "-", "shared"]
    with Path(cmdstanpy.cmdstan_path(), "makefile").open() as makefile:
        with suppress(OSError):
            fcntl.flock(makefile, fcntl.LOCK_SH)
            answer = subprocess.run(
                question, input=_SHARED, cwd=cmdstanpy.cmdstan_path(), capture_output=True
            )
            if has_flags or answer.returncode:
                fcntl.flock(makefile, fcntl.LOCK_EX)
        yield


def _build_error(source: Path, said: str, has_options: bool) -> SbcflowError:
    if not said.startswith("Failed to compile"):
        return InputError(f"{source}: cmdstanpy refuses the `compile` options: {said}.")
    lines = said.replace(_PLAIN_NAME, source.name).splitlines()
    first = next((index for index, line in enumerate(lines) if _FAILURE.search(line)), -30)
    suspects = "the `compile` options, and " if has_options else ""
    return SbcflowError(
        f"{source}: the program is valid, but CmdStan could not build it:\n"
        + "\n".join(line[:300] for line in lines[first:][:30])
        + f"\nCheck {suspects}the C++ toolchain with `make build` in {cmdstanpy.cmdstan_path()}."
    )


def _plain_scratch() -> str:
    usual = str(Path(tempfile.gettempdir()).resolve())
    return usual if _PLAIN_PATH.fullmatch(usual) else "/tmp"


def _info(staged: Staged, source: Path, has_header: bool) -> Any:
    """It also finds mistakes before the slow C++ step."""
    stanc = Path(cmdstanpy.cmdstan_path(), "bin", "stanc")
    flags = ["--info", f"--include-paths={staged.main.parent}"]
    if has_header:
        flags.append("--allow-undefined")
    answer = subprocess.run(
        [stanc, *flags, staged.main], capture_output=True, encoding="utf-8", errors="replace"
    )
    if answer.returncode:
        said = staged.reworded(answer.stderr)
        if "without specifying a definition" in said:
            said += "\nIf it is defined in C++, name that file under `compile: {user_header: }`."
        raise InputError(
            f"{source}: Stan cannot compile this program. Correct it as stanc says:\n{said}"
        )
    return json.loads(answer.stdout)
