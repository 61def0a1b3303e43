"""From a model and its data to checked programs, or to the reason why there are none."""

import tempfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from pathlib import Path

from sbcflow._engines.base import Engine
from sbcflow._errors import (
    OUT_OF_MEMORY,
    EngineFaultError,
    EngineGapError,
    InputError,
    listing,
    suggest,
)
from sbcflow._protocol import BrokenConstraint, Derivation, FitError, Request
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.kinds import UntypedError
from sbcflow._stan.language.printing import aligned_text, program_text
from sbcflow._stan.shapes import Shape
from sbcflow._stan.simulator_generation import check, remarks
from sbcflow._stan.simulator_generation.blame import refusal_of
from sbcflow._stan.simulator_generation.choices import Choices
from sbcflow._stan.simulator_generation.findings import ModelFinding, in_order
from sbcflow._stan.simulator_generation.jacobians import missing_jacobians
from sbcflow._stan.simulator_generation.model import Model
from sbcflow._stan.simulator_generation.narrowing import narrowed, require_stated_edges
from sbcflow._stan.simulator_generation.observed import OldAndNewData
from sbcflow._stan.simulator_generation.own_generators import doubt_of, with_generators
from sbcflow._stan.simulator_generation.ranked import ranked_variables
from sbcflow._stan.simulator_generation.reading import Reading
from sbcflow._stan.simulator_generation.real_data import outside_truncations, unused_elements
from sbcflow._stan.simulator_generation.refusal import (
    OWN_DATA,
    OWN_SIMULATOR,
    OWN_TRUTHS,
    Improper,
    Incomplete,
    NoOutcome,
    Overflowing,
    Refusal,
    after_findings,
)
from sbcflow._stan.simulator_generation.simulators import Simulator
from sbcflow._stan.simulator_generation.templates import observe_template, simulator_template
from sbcflow._stan.simulator_generation.terms import is_tail
from sbcflow._stan.simulator_generation.totals import wrong_totals
from sbcflow._stan.simulator_generation.trial_programs import TrialPrograms
from sbcflow._stan.simulator_generation.untested_terms import censored_reals
from sbcflow._stan.simulator_generation.variants import lifted, likelihood_of, with_new_data
from sbcflow._types import Values

_MOST_WAYS = 24
_MEND = "Fix that line. If it is meant, write `observe` (--observe) or a simulator (--simulator)."


def derive(program: t.Tree, request: Request, engines: Sequence[Engine]) -> Derivation:
    """The programs are checked on the first of `engines` that can run them."""
    source, declared = request.source, t.declared(program.data)
    absent = (each for name, each in declared.items() if name not in request.data)
    missing = [each.name for each in absent if not Shape.of(each.type).is_empty(request.data)]
    for name in request.observed:
        if name not in declared:
            hint = suggest(name, declared)
            raise InputError(f"`observed` lists '{name}', which {source} does not read. {hint}")
    if missing and request.truths == "posterior":
        raise InputError(
            f"{source}: posterior SBC needs the real data, which lack {listing(missing)}. "
            "Add them to `data`, or use --truths prior."
        )
    posterior = request.truths == "posterior" or not (request.truths or missing)
    try:
        return _on_any_engine(program, request, engines, missing, posterior)
    except Refusal as refusal:
        if isinstance(refusal, NoOutcome) and not request.truths:
            return derive(program, replace(request, truths="prior"), engines)
        raise InputError(
            _explained(refusal, program, request, engines, missing, posterior)
        ) from None
    except UntypedError:
        unknown = Refusal(None, "the type of an expression cannot be found out", OWN_SIMULATOR)
        raise InputError(unknown.message(str(source), posterior)) from None
    except MemoryError:
        raise InputError(_out_of_memory(program, request)) from None


def _explained(
    refusal: Refusal,
    program: t.Tree,
    request: Request,
    engines: Sequence[Engine],
    missing: list[str],
    posterior: bool,
) -> str:
    """With the other kind of truths where that would work, or else a program to fill in."""
    remedies = [each.remedy for each in refusal.findings if each.remedy]
    if refusal.remedy == OWN_TRUTHS and remedies:
        refusal.remedy = remedies[0]
    message, advice = refusal.message(str(request.source), posterior), refusal.advice(posterior)
    if posterior and not request.observe and not isinstance(refusal, NoOutcome):
        with suppress(Refusal, UntypedError, InputError, EngineFaultError):
            other = _on_any_engine(program, request, engines[:1], missing, posterior=False)
            if len(other.findings) >= len(in_order(refusal.findings)):
                return f"{message} Or use --truths prior, for which one can be derived."
    if refusal.remedy == OWN_TRUTHS or not ("simulator" in advice or "`observe`" in advice):
        return message
    with suppress(Refusal, UntypedError):
        model = Model(program, missing, request.observed, inlines=True)
        if "`observe`" in advice and not missing and not request.observe:
            message += f"\n{observe_template(model)}"
        else:
            message += f"\n{simulator_template(model)}"
    return message


def _out_of_memory(program: t.Tree, request: Request) -> str:
    declared = t.declared(
        program.transformed_parameters
        + program.data
        + program.transformed_data
        + program.parameters
    )
    sizes = {name: Shape.of(each.type).elements(request.data) for name, each in declared.items()}
    largest = max(sizes, key=lambda name: sizes[name] or 0)
    return (
        f"{declared[largest].at}: memory ran out while sbcflow tried the model. Its largest "
        f"variable is {largest}, with {sizes[largest] or 0:,} elements. Check the sizes in the "
        "data, or use a smaller data set."
    )


def _on_any_engine(
    program: t.Tree,
    request: Request,
    engines: Sequence[Engine],
    missing: list[str],
    posterior: bool,
) -> Derivation:
    engine, *others = engines
    if not program.parameters:
        raise InputError(
            f"{request.source} has no parameters. If it is a simulator, name the model first."
        )
    opaque = with_generators(program.functions, only_opaque=True) if not request.observe else ()
    model = Model(program, missing, request.observed, inlines=not request.observe, own_draws=opaque)
    findings = list(missing_jacobians(model))
    try:
        with tempfile.TemporaryDirectory(prefix="sbcflow-") as scratch:
            trials = TrialPrograms(
                engine,
                request.source,
                Path(scratch),
                request.compile,
                request.options,
                request.data,
            )
            findings += outside_truncations(model, trials)
            if request.observe:
                derivation = _observed(model, request, trials)
            else:
                derivation = _by_any_generator(program, model, trials, posterior, findings)
        stored = [each.stored(request.source) for each in in_order(findings)]
        return replace(derivation, findings=stored)
    except Refusal as refusal:
        refusal.findings += findings + censored_reals(model)
        raise
    except (EngineGapError, EngineFaultError):
        if not others:
            raise
    except (InputError, FitError) as error:
        _raise_if_out_of_memory(error)
        named = str(error).startswith(str(request.source))
        message = str(error) if named else f"{request.source}: {error}"
        raise InputError(after_findings(findings, str(request.source), message)) from None
    return _on_any_engine(program, request, others, missing, posterior)


def _observed(model: Model, request: Request, trials: TrialPrograms) -> Derivation:
    assert request.observe
    of_both = OldAndNewData(model, request.observe, trials)
    both, notes = narrowed(model, of_both.program(), of_both.new, of_both.draw, trials)
    require_stated_edges(model, both, of_both.new, of_both.draw, trials)
    ranked, generated, unranked = ranked_variables(
        model, of_both.new, trials.points(model.program)[0], trials
    )
    return Derivation(
        "posterior",
        _texts({"model": both, "first": model.program}, generated, trials),
        {name: of_both.new[old] for old, name in of_both.returned.items()},
        ranked,
        notes=[*notes, *unranked],
    )


def _by_any_generator(
    program: t.Tree,
    model: Model,
    trials: TrialPrograms,
    posterior: bool,
    findings: list[ModelFinding],
) -> Derivation:
    """The program's own come last, since only a run can show that they match its densities."""
    known = len(findings)
    try:
        return _derived(model, trials, posterior, findings)
    except Refusal as refusal:
        own = with_generators(program.functions, only_opaque=False)
        if own == set(model.own_draws) or len(findings) > known or isinstance(refusal, Improper):
            raise
        with suppress(Refusal):
            other = Model(program, model.missing, model.stated, inlines=True, own_draws=own)
            return _derived(other, trials, posterior, findings)
        raise


def _derived(
    model: Model, trials: TrialPrograms, posterior: bool, findings: list[ModelFinding]
) -> Derivation:
    """It adds to `findings`."""
    choices, refusals, simulators = Choices(), list[Refusal](), []
    for _ in islice(choices.ways(), _MOST_WAYS):
        try:
            simulators.append(Simulator(Reading(model, posterior, choices), choices))
            return _checked(simulators[-1], trials, findings)
        except Improper as refusal:
            refusals = [refusal]
            break
        except Refusal as refusal:
            refusals.append(refusal)
    first = min(refusals, key=lambda refusal: isinstance(refusal, Incomplete))
    if simulators and (totals := list(wrong_totals(simulators[0], trials))):
        findings += totals
        if not isinstance(first, Improper):
            raise Refusal(totals[0].at, "data cannot be drawn from such probabilities", _MEND)
    if isinstance(first, Overflowing) and not trials.thorough:
        return _derived(model, replace(trials, thorough=True), posterior, findings)
    if first.remedy == OWN_TRUTHS and not _has_new_data(model):
        first.remedy = OWN_DATA
    raise first


def _raise_if_out_of_memory(error: Exception) -> None:
    if OUT_OF_MEMORY in str(error) or "bad_alloc" in str(error):
        raise MemoryError


def _has_new_data(model: Model) -> bool:
    """Whether posterior SBC is worth advising."""
    choices = Choices()
    for _ in islice(choices.ways(), _MOST_WAYS):
        with suppress(Refusal):
            Reading(model, True, choices)
            return True
    return False


def _checked(
    simulator: Simulator, trials: TrialPrograms, findings: list[ModelFinding]
) -> Derivation:
    reading, model = simulator.reading, simulator.reading.model
    if reading.posterior:
        programs = {
            "model": with_new_data(model, likelihood_of(reading.body), simulator.new),
            "first": model.program,
        }
        checking = check.from_the_posterior
        # What stops the model itself is not the simulator's fault.
        trials.points(model.program)
    else:
        programs, checking = {"model": lifted(model, reading.outcomes)}, check.from_the_prior
    try:
        draws = checking(simulator, programs["model"], trials)
    except (FitError, EngineGapError, check.MismatchError) as error:
        _raise_if_out_of_memory(error)
        # stanli gives up on generated quantities that fail at the points where it tries them.
        if isinstance(error, EngineGapError) and (error.function or "unsupported" in str(error)):
            raise
        if (
            isinstance(error, BrokenConstraint)
            and error.name in trials.data.keys() - reading.outcomes
        ):
            raise
        raise refusal_of(simulator, str(error) or None, trials) from None
    for factor in reading.unexplained:
        is_cut = reading.waived or any(remarks.out_of_bounds(simulator, draws))
        if is_cut or is_tail(factor, added=False):
            reason = "this term may make up for a truncation, but of no density that is next to it"
            raise Refusal(
                factor.at, reason, "Truncate that density with T[ , ], or write `observe`."
            )
    unused, partly_real = _elements_left_real(simulator, draws, trials)
    notes = remarks.notes(simulator, draws, partly_real)
    if reading.posterior:
        observe = partial(trials.observer(simulator.program()).observe, trials.data)
        programs["model"], walls = narrowed(
            model, programs["model"], simulator.new, observe, trials
        )
        notes += walls
    point = trials.points(model.program)[0] if reading.posterior else draws[0]
    ranked, generated, unranked = ranked_variables(model, reading.outcomes, point, trials)
    texts = _texts(programs, generated, trials)
    # Under posterior SBC, the first fit gives their true values.
    whole = simulator.program(generated=() if reading.posterior else generated)
    texts["simulator"] = remarks.heading(simulator, trials.source) + program_text(whole)
    findings += [*reading.findings, *unused]
    # Only a mixture can pass the check with another total, since its weights may share a factor.
    if reading.has_recipe("mixture"):
        findings += wrong_totals(simulator, trials)
    return Derivation(
        "posterior" if reading.posterior else "prior",
        texts,
        {name: name for name in simulator.new.values()},
        ranked,
        simulator.aliases,
        [*notes, *unranked],
        doubt=doubt_of(reading.body),
    )


def _texts(programs: dict[str, t.Tree], generated: t.Body, trials: TrialPrograms) -> dict[str, str]:
    return {
        role: aligned_text(replace(each, generated_quantities=generated), str(trials.source))
        for role, each in programs.items()
    }


def _elements_left_real(
    simulator: Simulator, draws: list[Values], trials: TrialPrograms
) -> tuple[list[ModelFinding], list[str]]:
    reading, point = simulator.reading, draws[0]
    if not simulator.fills or not (reading.posterior or simulator.aliases):
        return [], []
    if reading.posterior:
        point = trials.points(reading.model.program)[0]
    point = check.values_of(point, reading.model.parameters)
    drawn = [{old: each.get(new, ()) for old, new in simulator.new.items()} for each in draws]
    return unused_elements(reading, drawn, point, trials)
