"""The statements that stand for draws and rejections until the simulator is written out."""

from dataclasses import dataclass
from typing import Literal

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.simulator_generation.scope import Scope

_REJECT = "reject"


@dataclass(frozen=True)
class Random(flow.Effect):
    # The variables, or parts of them, that it gives values to.
    subjects: tuple[t.Expression, ...]
    # As the model has it.
    original: t.Body

    def writes(self) -> set[str]:
        return set(filter(None, map(t.root_of, self.subjects)))

    def shown_name(self, scope: Scope) -> str:
        """What a message calls the variable that it draws."""
        return scope.plain(min(self.writes()))

    def _besides_subjects(self, *nodes: t.Node) -> set[str]:
        indices = {each: t.Collection("{}", flow.indices_of(each)) for each in self.subjects}
        return t.names_in(*t.substitute(nodes, indices))


@dataclass(frozen=True)
class Site(Random):
    """A draw from one of Stan's distributions. The variate can be solved for the subject."""

    variate: t.Expression
    distribution: str
    arguments: tuple[t.Expression, ...]
    # With the density scaled to make up for it.
    truncation: t.Span | None = None
    # What is done to the draw, with `{}` in its place, or `{0}` if it has several.
    finish: str = "{}"

    def reads(self) -> set[str]:
        others = filter(None, (*self.arguments, self.truncation))
        return self._besides_subjects(self.variate) | t.names_in(*others)


@dataclass(frozen=True)
class Recipe(Random):
    """A draw that takes several statements."""

    body: t.Body
    kind: Literal["mixture", "enumeration", "own", ""] = ""

    def reads(self) -> set[str]:
        own = {each.name for each in t.walk(*self.body) if isinstance(each, t.Declare | t.For)}
        # What it checks are its own draws, in other words.
        drawing = t.rewrite(self.body, lambda node: () if isinstance(node, Checked) else node)
        return self._besides_subjects(*drawing) - own - {t.TARGET.name}


@dataclass(frozen=True)
class Checked(t.Statement):
    """Adds the log density of a draw to the target. Only the program that is checked has these."""

    subjects: tuple[t.Expression, ...]
    body: t.Body
    # If so it adds up a recipe's probabilities instead, and only a program for that has it.
    is_total: bool = False


def draws_in(*body: t.Statement) -> list[Random]:
    return [leaf for leaf, _ in flow.leaves(body) if isinstance(leaf, Random)]


def names_drawn(*body: t.Statement) -> set[str]:
    return {name for draw in draws_in(*body) for name in draw.writes()}


def rejection(scope: Scope, at: t.Place | None = None) -> t.Jump:
    """With a fresh name in it, so that no two rejections are equal."""
    return t.Jump(_REJECT, t.Name(scope.fresh(_REJECT)), at=at)


def is_rejection(node: t.Node) -> bool:
    return isinstance(node, t.Jump) and node.word == _REJECT
