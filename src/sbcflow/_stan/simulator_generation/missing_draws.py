"""The lines that a user's simulator needs, for the parameters of the model that it lacks."""

from collections.abc import Collection

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.kinds import UntypedError
from sbcflow._stan.language.printing import program_text
from sbcflow._stan.simulator_generation.choices import Choices
from sbcflow._stan.simulator_generation.model import Model
from sbcflow._stan.simulator_generation.reading import Reading
from sbcflow._stan.simulator_generation.refusal import Refusal
from sbcflow._stan.simulator_generation.simulators import Simulator

_MOST_LINES = 40


def lines_for(program: t.Tree, absent: Collection[str], observed: Collection[str]) -> str:
    """Their draws and what follows from them, or failing that what the model says of them."""
    try:
        outcomes = [name for name in t.declared(program.data) if name in observed]
        model, choices = Model(program, outcomes, (), inlines=True), Choices()
        following = flow.downstream(model.graph, absent)
        names = [name for name in (*model.parameters, *model.transformed) if name in following]
        body = Simulator(Reading(model, False, choices), choices).drawing(names)
    except (Refusal, UntypedError):
        whole = program.parameters + program.transformed_parameters + program.model
        body = flow.pruned(whole, lambda leaf: _is_about(leaf, absent))
    lines = program_text(t.Tree(generated_quantities=body)).strip().splitlines()[1:-1]
    if len(lines) > _MOST_LINES:
        lines = [*lines[:_MOST_LINES], "  ..."]
    return "\n".join(lines)


def _is_about(leaf: t.Statement, names: Collection[str]) -> bool:
    return not (flow.reads(leaf) | flow.writes(leaf)).isdisjoint(names)
