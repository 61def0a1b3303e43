"""Whole numbers with a likelihood of the model's own, drawn by adding up its probabilities."""

from collections.abc import Iterator

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.densities import variates_in
from sbcflow._stan.language.kinds import INT
from sbcflow._stan.simulator_generation.instruments import STEPS, TOTAL, UNCERTAIN, counted_step
from sbcflow._stan.simulator_generation.nodes import Checked, Recipe
from sbcflow._stan.simulator_generation.sites import Sites
from sbcflow._stan.simulator_generation.terms import as_terms, is_factor, redirected

_LARGEST = 100_000
# Over all the outcomes of a data set whose totals are measured.
_MOST_SUMMED = 20_000


def candidates(loop: t.For, sites: Sites) -> Iterator[tuple[t.Expression, int]]:
    """Each element that might be the outcome of one turn of that loop, and its least value."""
    model, inner = sites.model, {each.name for each in t.find(t.For, *loop.body)}
    if flow.has_loop_exit(loop.body):
        return
    elements = []
    for each in dict.fromkeys(t.find(t.Indexed, *_sliced_to_terms(loop.body))):
        indices, root = t.names_in(*each.indices), t.root_of(each)
        is_of_this_turn = loop.name in indices and indices.isdisjoint(inner)
        is_outcome = root in model.data and sites.is_outcome({str(root)}, True)
        if is_of_this_turn and is_outcome and model.scope.kinds.of(each) == INT:
            elements.append(each)
    for each in [e for e in elements if t.root_of(e) in model.missing] or elements:
        lower = model.data[str(t.root_of(each))].type.bound("lower")
        starts = [int(lower.text)] if isinstance(lower, t.Literal) else [0, 1]
        yield from ((each, start) for start in starts)


def enumerated(loop: t.For, subject: t.Expression, start: int, sites: Sites) -> t.Body:
    """The new body of the loop."""
    scope, region = sites.model.scope, _sliced_to_terms(loop.body)
    left, mass, total, drawn = map(scope.fresh, ("left", "log_mass", "total", "drawn"))

    def walk(condition: str, count: str) -> t.Body:
        before, repeat, *first = scope.code(
            f"""{subject} = {start - 1}; while ({condition}) {{ }}
            {subject} += 1; {mass} = 0;
            if ({subject} > {_LARGEST}) reject("the probabilities do not reach 1");"""
        )
        assert isinstance(repeat, t.While)
        terms = redirected(scope.copy(region), mass)
        turn = (*first, *terms, *scope.code(f"{count} exp({mass});"))
        return before, t.While(repeat.condition, (*turn, counted_step()))

    head = scope.code(f"real {left} = uniform_rng(0, 1); real {mass};")
    check = (
        *scope.code(f"target += {mass}; {UNCERTAIN} += {mass} != 0;"),
        *scope.code(f"int {drawn} = {subject}; real {total} = 0;"),
        *walk(f"{total} < 1 - 1e-8", f"{total} +="),
        *scope.code(f'if (!({total} < 1 + 1e-6)) reject("the probabilities exceed 1");'),
        *scope.code(f"{subject} = {drawn};"),
    )
    at = next(leaf.at for leaf, _ in flow.leaves(region) if is_factor(leaf))
    if _is_sure_outcome(subject, region, sites):
        # The draw that follows then ends at once, whatever the total is.
        adding = _total(subject, start, region, sites) + scope.code(f"{left} = 1e-300;")
        head += (Checked((), adding, is_total=True, at=at),)
    body = (*head, *walk(f"{left} > 0", f"{left} -="), Checked((subject,), check))
    recipe = Recipe((subject,), as_terms(scope.copy(region)), body, "enumeration", at=at)
    rest = flow.pruned(loop.body, lambda leaf: not is_factor(leaf))
    match flow.pruned(loop.body, is_factor):
        # A value that has no term stands for a missing one, and stays.
        case (t.If(test, _, ()),) if subject in t.walk(test):
            if t.root_of(subject) not in sites.model.missing:
                return *rest, t.If(test, (recipe,))
    return *rest, recipe


def _is_sure_outcome(subject: t.Expression, region: t.Body, sites: Sites) -> bool:
    """And whether those terms are of it alone. A covariate may be a candidate too."""
    model, name = sites.model, t.root_of(subject)
    as_written = [each.variate for each in t.find(t.Tilde, *model.program.model)]
    as_written += variates_in(*model.program.model)
    is_named = name in (*model.missing, *model.stated, *map(t.root_of, as_written))
    # Only a count's own probability has its factorial.
    factorials = (c for c in t.find(t.Call, *region) if c.function in ("lgamma", "lchoose"))
    is_named |= subject in t.walk(*factorials)
    others = (each for each in variates_in(*region) if t.names_in(each) and each != subject)
    return is_named and not any(others) and not t.find(t.Tilde, *region)


def _total(subject: t.Expression, start: int, region: t.Body, sites: Sites) -> t.Body:
    """It stays NaN unless it reaches 1, the declared bound, or terms that no longer count."""
    scope = sites.model.scope
    upper = sites.model.data[str(t.root_of(subject))].type.bound("upper")
    mass, so_far = scope.fresh("log_mass"), scope.fresh("so_far")
    # Terms that lack their normaliser may well reach one at the first value.
    is_whole = f"abs({so_far} - 1) < 1e-8 && {subject} > {start}"
    ends = f"({is_whole}) || exp({mass}) < 1e-12 * {so_far}"
    if upper and not scope.kinds.of(upper).rank:
        ends = f"{subject} >= {upper}"
    *before, loop, turn, end = scope.code(
        f"""real {so_far} = 0; real {mass}; {subject} = {start - 1};
        while (is_nan({TOTAL}) && {STEPS} < {_MOST_SUMMED}) {{ }}
        {{ {STEPS} += 1; {subject} += 1; {mass} = 0; }}
        {{ {so_far} += exp({mass}); if ({ends}) {TOTAL} = {so_far}; }}"""
    )
    assert isinstance(loop, t.While)
    terms = redirected(scope.copy(region), mass)
    return *before, t.While(loop.condition, (turn, *terms, end))


def _sliced_to_terms(body: t.Body) -> t.Body:
    """The terms, and the locals that they need."""
    own = {each.name for each in t.find(t.Declare, *body)}
    return flow.sliced(body, is_factor, set(flow.graph_of(body)) - own)
