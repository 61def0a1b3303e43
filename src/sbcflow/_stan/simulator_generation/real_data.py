"""What a model does with its real data, where that may well be a mistake."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from sbcflow._errors import InputError, listing
from sbcflow._inputs.references import element_name
from sbcflow._protocol import FitError
from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.densities import distribution_of
from sbcflow._stan.simulator_generation.distributions import is_discrete
from sbcflow._stan.simulator_generation.findings import ModelFinding
from sbcflow._stan.simulator_generation.model import Model
from sbcflow._stan.simulator_generation.reading import Reading
from sbcflow._stan.simulator_generation.recognition import with_normalisers
from sbcflow._stan.simulator_generation.refusal import Refusal
from sbcflow._stan.simulator_generation.sites import scaled_by
from sbcflow._stan.simulator_generation.terms import summands_of_term
from sbcflow._stan.simulator_generation.trial_programs import TrialPrograms
from sbcflow._stan.simulator_generation.variants import lifted, unconstrained, used_functions
from sbcflow._types import Array, Ints, Values

# Of the log density, in the search for elements that it does not depend on.
_MOST_EVALUATIONS = 200
_COUNTS = "sbcflow_truncated"


@dataclass(frozen=True)
class _Truncation:
    at: t.Place | None
    variate: t.Expression
    span: t.Span
    # Whether a normaliser of counts states it, which is easily off by one.
    may_be_off_by_one: bool


def outside_truncations(model: Model, trials: TrialPrograms) -> Iterator[ModelFinding]:
    found: list[_Truncation] = []
    counting = _counting(model.body[len(model.before) :], model, found)
    if not found:
        return
    known = {*model.data, *model.fixed, _COUNTS}
    body = flow.sliced(counting, lambda leaf: _COUNTS in flow.writes(leaf), known)
    # For each: the values, those outside, the last of those, and the limit that it breaks.
    start = model.scope.code(
        f"array[{len(found)}] vector[4] {_COUNTS} = rep_array(rep_vector(0, 4), {len(found)});"
    )
    fixed = flow.computing(model.before, t.names_in(*body))
    data = flow.computing(model.program.data, t.names_in(*fixed, *body))
    generated = start + flow.enclosed(unconstrained(body))
    program = t.Tree(model.program.functions, data, fixed, generated_quantities=generated)
    try:
        counter = trials.simulator(model.scope.tidied(used_functions(program)))
        counts = counter.simulate(trials.data, 0)[_COUNTS]
    except (FitError, InputError, Refusal):
        return
    for truncation, (total, outside, value, limit) in zip(found, counts, strict=True):
        if outside:
            yield _outside(truncation, model, f"{outside:,.0f} of the {total:,.0f}", value, limit)


def unused_elements(
    reading: Reading, drawn: list[Values], point: Values, trials: TrialPrograms
) -> tuple[list[ModelFinding], list[str]]:
    """Also the outcomes that may have other elements which are never drawn.

    `drawn` has the outcomes of several simulations, under the model's names.
    """
    fitter = trials.fitter(lifted(reading.model, reading.outcomes))

    def density(changed: Values) -> float:
        with suppress(FitError, InputError):
            return (fitter.log_density(trials.data | changed, [point], 1) or [np.nan])[0]
        return np.nan

    def is_read(name: str, real: Array, places: Ints) -> bool:
        return any(density({name: each}) != usual for each in _changed(real, places))

    usual, findings, partly_real = density({}), [], []
    for name in reading.outcomes:
        if name not in reading.model.data or name not in trials.data:
            partly_real.append(name)
            continue
        real = np.asarray(trials.data[name])
        stays = np.all([(each[name] == real) | (real != real) for each in drawn], axis=0)
        unused = []
        if stays.any() and np.isfinite(usual):
            unused = _unread_among(np.flatnonzero(stays), partial(is_read, name, real))
        indices = (tuple(map(int, np.unravel_index(p, real.shape))) for p in unused)
        elements = [element_name(name, index) for index in indices]
        if elements:
            findings.append(never_used(elements, name, reading))
        if len(unused) < stays.sum():
            partly_real.append(name)
    return findings, partly_real


def never_used(elements: list[str], outcome: str, reading: Reading) -> ModelFinding:
    at = reading.place_of_draw(outcome)
    if len(elements) == 1:
        brief = fact = f"{elements[0]} is never used"
    else:
        brief = f"{len(elements):,} elements of {outcome} are never used"
        fact = f"{listing(elements)} are never used"
    advice = "Unless that is meant, check the indices on this line, and the bounds of any loop."
    return ModelFinding(at, brief, f"{fact} by the model. {advice}")


def _unread_among(places: Ints, is_read: Callable[[Ints], bool]) -> list[int]:
    """In order. They are found by halving each group in which some are read."""
    pending, unread = [places], []
    for _ in range(_MOST_EVALUATIONS):
        if not pending:
            break
        group = pending.pop()
        if not is_read(group):
            unread += group.tolist()
        elif len(group) > 1:
            pending += np.array_split(group, 2)
    return sorted(unread)


def _changed(real: Array, places: Ints) -> Iterator[Array]:
    """In several ways, since a density may be flat nearby, or only compare a value with another."""
    steps: list[float] = [1, -1_000_003, 1_000_003]
    if real.dtype.kind == "f":
        steps.append(np.nan)
    for step in steps:
        changed = real.astype(np.result_type(real, np.int64))
        changed.flat[places] = np.nan_to_num(changed.flat[places]) + step
        yield changed


def _counting(body: t.Body, model: Model, found: list[_Truncation]) -> t.Body:
    """With a count beside each truncation of real data, if those alone decide that it runs."""
    done: list[t.Statement] = []
    for each in with_normalisers(body):
        match each:
            case t.If(head) | t.While(head) | t.For(_, head) if not _is_given(head, model):
                done.append(each)
                continue
        done.append(flow.inside(each, lambda inner: _counting(inner, model, found)))
        for truncation in _truncations(each):
            variate, span = truncation.variate, truncation.span
            # A density over its own tail is a hazard.
            is_hazard = t.root_of(variate) in t.names_in(span)
            if _is_given(variate, model) and _is_given(span, model) and not is_hazard:
                found.append(truncation)
                done += _count(truncation, len(found), model)
    return tuple(done)


def _is_given(value: t.Node, model: Model) -> bool:
    sources = flow.upstream(model.graph, t.names_in(value))
    return sources.isdisjoint(model.unknown) and sources.isdisjoint(model.missing)


def _truncations(statement: t.Statement) -> Iterator[_Truncation]:
    if isinstance(statement, t.Tilde) and statement.truncation:
        yield _Truncation(statement.at, statement.variate, statement.truncation, False)
    parts = summands_of_term(statement)
    for added, call in parts:
        span = next(filter(None, (scaled_by(call, other) for other in parts)), None)
        if added and span and isinstance(call, t.Call):
            is_whole = is_discrete(str(distribution_of(call)))
            yield _Truncation(statement.at, call.arguments[0], span, is_whole)


def _count(truncation: _Truncation, row: int, model: Model) -> t.Body:
    scope, own, index = model.scope, f"{_COUNTS}[{row}]", model.scope.fresh("i")

    def element(whole: t.Expression) -> str:
        return f"{whole}[{index}]" if scope.kinds.of(whole).rank else f"{whole}"

    value = element(truncation.variate)
    code = f"{own}[1] += 1;"
    for sign, end in (("<", truncation.span.low), (">", truncation.span.high)):
        if end:
            noting = f"{own}[2] += 1; {own}[3] = {value}; {own}[4] = {element(end)};"
            code += f"if ({value} {sign} {element(end)}) {{ {noting} }}"
    length = scope.length(truncation.variate) if scope.kinds.of(truncation.variate).rank else 1
    return scope.code(f"for ({index} in 1:{length}) {{ {code} }}")


def _outside(
    truncation: _Truncation, model: Model, share: str, value: float, limit: float
) -> ModelFinding:
    name = model.scope.plain(t.root_of(truncation.variate) or model.scope.shown(truncation.variate))
    side = "starts" if value < limit else "ends"
    advice = "Check the limits, and the data."
    if truncation.may_be_off_by_one and value == limit - 1:
        advice = "The limit may be off by one: `_lccdf(k | ...)` is the chance of more than k."
    return ModelFinding(
        truncation.at,
        f"real values of {name} lie outside the truncation on {{line}}",
        f"{share} real values of {name} lie outside the truncation. For example, one is "
        f"{value:g}, and its distribution {side} at {limit:g}. {advice}",
    )
