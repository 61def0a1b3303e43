"""Compiles a program with the compiler that stanli holds."""

import json
import tempfile
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cache, partial
from pathlib import Path

import stanli

from sbcflow._engines.stanli.branching import assigns_at_random, branches
from sbcflow._engines.stanli.built import (
    DENSITY,
    OUTLINE,
    OUTPUTS,
    PARAMETERS,
    TIGHT,
    TRY_CMDSTAN,
    Form,
)
from sbcflow._engines.stanli.inlining import without_wrong_inlining
from sbcflow._engines.stanli.reference import (
    interpreted_density,
    only_outputs,
    only_parameters,
    solved_tightly,
)
from sbcflow._engines.stanli.supplied import with_supplied
from sbcflow._engines.stanli.workarounds import as_one_branch, for_the_interpreter, worked_around
from sbcflow._errors import InputError
from sbcflow._stan.flat_priors import flat_parameters
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.densities import density_name, with_constants
from sbcflow._stan.language.flow import draws_in
from sbcflow._stan.language.kinds import UntypedError
from sbcflow._stan.language.parsing import read
from sbcflow._stan.language.printing import aligned_text, program_text
from sbcflow._stan.shapes import Shape
from sbcflow._stan.source import stage

_SOLVERS = ("ode_", "integrate_ode", "dae")


def compile_program(source: Path, folder: Path, include_paths: Sequence[str]) -> None:
    program = checked_program(source, include_paths)
    compiled = cache(partial(_compiled, source=source))
    called = {call.function for call in t.find(t.Call, program)}
    called -= {function.name for function in program.functions}
    solves_equations = any(name.startswith(_SOLVERS) for name in called)
    versions = {"": program}
    if solves_equations:
        versions[TIGHT] = solved_tightly(program)
    for prefix, version in versions.items():
        for file, form in _forms(version).items():
            (folder / f"{prefix}{file}").write_text(compiled(program_text(form)), encoding="utf-8")
        # Stan allows a few functions, such as those that adjust the Jacobian, in no other block.
        with suppress(InputError, UntypedError):
            reference = with_supplied(for_the_interpreter(interpreted_density(version)))
            code = compiled(program_text(reference))
            (folder / f"{prefix}{DENSITY}").write_text(code, encoding="utf-8")
    outline = {
        "name": source.name,
        "branches": branches(program) or assigns_at_random(program),
        "nests_draws": any(draws_in(*call.arguments) for call in draws_in(program)),
        "solves_equations": solves_equations,
        "data": {name: asdict(Shape.of(d.type)) for name, d in t.declared(program.data).items()},
        "calls": calls_in(program),
        "flat": flat_parameters(program),
    }
    (folder / OUTLINE).write_text(json.dumps(outline), encoding="utf-8")


def _forms(program: t.Tree) -> dict[str, t.Tree]:
    """By the name of the file."""
    runnable = without_wrong_inlining(with_supplied(worked_around(program)))
    forms = {PARAMETERS: only_parameters(runnable), OUTPUTS: only_outputs(runnable)}
    for constants in (False, True):
        whole = with_constants(runnable, runnable.functions) if constants else runnable
        for generated, each in ((True, whole), (False, replace(whole, generated_quantities=()))):
            forms[Form(constants, generated).file] = each
            if program.model and branches(program):
                forms[Form(constants, generated, as_one_branch=True).file] = as_one_branch(each)
    return forms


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
            if node.truncation:
                for tail in ("lcdf", "lccdf"):
                    places[f"{node.distribution}_{tail}"][str(node.at)] = None
    return {name: list(each) for name, each in places.items()}
