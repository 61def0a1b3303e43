"""Compiles a program with the compiler that stanli holds."""

import json
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path

import stanli

from sbcflow._engines.stan.flat_priors import flat_parameters
from sbcflow._engines.stan.language import tree as t
from sbcflow._engines.stan.language.densities import density_name, with_constants
from sbcflow._engines.stan.language.parsing import read
from sbcflow._engines.stan.language.printing import aligned_text, program_text
from sbcflow._engines.stan.shapes import Shape
from sbcflow._engines.stan.source import stage
from sbcflow._engines.stanli.built import OUTLINE, TRY_CMDSTAN, mir_file
from sbcflow._engines.stanli.supplied import with_supplied
from sbcflow._engines.stanli.workarounds import worked_around
from sbcflow._errors import InputError


def compile_program(source: Path, folder: Path, include_paths: Sequence[str]) -> None:
    program = checked_program(source, include_paths)
    runnable = with_supplied(worked_around(program))
    for constants in (False, True):
        whole = with_constants(runnable, runnable.functions) if constants else runnable
        for generated, each in ((True, whole), (False, replace(whole, generated_quantities=()))):
            mir = _compiled(program_text(each), source)
            mir_file(folder, constants, generated).write_text(mir, encoding="utf-8")
    outline = {
        "data": {name: asdict(Shape.of(d.type)) for name, d in t.declared(program.data).items()},
        "calls": calls_in(program),
        "flat": flat_parameters(program),
    }
    (folder / OUTLINE).write_text(json.dumps(outline), encoding="utf-8")


def checked_program(source: Path, include_paths: Sequence[str]) -> t.Tree:
    """A mistake is told in the compiler's words, which say more than our parser's."""
    try:
        program: t.Tree | InputError = read(source, include_paths)
    except InputError as error:
        program = error
    if isinstance(program, t.Tree) and program.outdated:
        _compiled(aligned_text(program, str(source)), source)
        return program
    with tempfile.TemporaryDirectory() as scratch:
        staged = stage(source, Path(scratch), include_paths)
        try:
            _compiled(staged.main.read_text(encoding="utf-8"), source, [staged.main.parent])
        except InputError as error:
            raise InputError(staged.reworded(str(error))) from None
    if isinstance(program, InputError):
        raise program
    return program


def _compiled(text: str, source: Path, folders: Sequence[Path] = ()) -> str:
    try:
        return str(stanli.stan_to_mir(text, folders))
    except RuntimeError as error:
        message = str(error).replace("'string'", f"'{source}'").strip()
        hint = "" if "error in '" in message else f"\n{TRY_CMDSTAN}"
        raise InputError(f"{source} does not compile.\n{message}{hint}") from None


def calls_in(program: t.Tree) -> dict[str, list[str]]:
    places: dict[str, dict[str, None]] = defaultdict(dict)
    for node in t.walk(program):
        if isinstance(node, t.Call):
            places[node.function.replace("_lup", "_lp")][str(node.at)] = None
        elif isinstance(node, t.Tilde):
            places[density_name(node.distribution)][str(node.at)] = None
            for tail in ("lcdf", "lccdf") if node.truncation else ():
                places[f"{node.distribution}_{tail}"][str(node.at)] = None
    return {name: list(each) for name, each in places.items()}
