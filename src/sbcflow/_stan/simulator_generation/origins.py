"""Traces a variate back to the data or the parameters that it is a function of."""

from collections.abc import Iterable

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.simulator_generation.inversion import Solution, solutions
from sbcflow._stan.simulator_generation.model import Model

# For each statement that computes a variable, the one that would undo it.
Reversal = dict[t.Statement, Solution]


class Origins:
    def __init__(self, model: Model, posterior: bool, promotes: bool = False) -> None:
        """With real data, transformed data that cannot be undone count as data themselves.

        If it `promotes`, they all do.
        """
        self._model, self._posterior, self._promotes = model, posterior, promotes
        self._reversals: dict[str, Reversal] = {}
        self._writers = flow.writers(model.body)

    def subject(self, variate: t.Expression, value: t.Expression) -> Solution | None:
        """Of several, the one that the data lack, or else the first."""
        found = [s for s in solutions(variate, value, self._model) if self.sources(_root(s))]
        named = {*self._model.missing, *self._model.stated}
        return min(found, key=lambda s: named.isdisjoint(self.sources(_root(s))), default=None)

    def sources(self, name: str) -> set[str]:
        """The data or parameters that drawing it decides."""
        model = self._model
        if name in model.data or name in model.parameters:
            return {name}
        found = {n for each in self._reversal(name).values() for n in self.sources(_root(each))}
        is_data = self._posterior and name in model.fixed and model.holds_observations([name])
        return {name} if is_data and not found else found

    def has_choice(self, name: str) -> bool:
        return name in self._model.fixed and bool(self._reversal(name))

    def reversals(self, names: Iterable[str]) -> Reversal:
        """All that lie between those variables and their sources."""
        found: Reversal = {}
        for name in names:
            own = self._reversal(name)
            found |= own | self.reversals(map(_root, own.values()))
        return found

    def is_linear(self, name: str) -> bool:
        return all(each.linear for each in self.reversals([name]).values())

    def _reversal(self, name: str) -> Reversal:
        if name not in self._reversals:
            # Meanwhile it has none, so that a variable is never traced back to itself.
            self._reversals[name] = {}
            if not (self._promotes and name in self._model.fixed):
                self._reversals[name] = self._solved(name)
        return self._reversals[name]

    def _solved(self, name: str) -> Reversal:
        found, kinds = {}, self._model.scope.kinds
        for leaf, _ in self._writers[name]:
            if isinstance(leaf, t.Declare) and not leaf.value:
                continue
            match leaf:
                case t.Declare(_, _, t.Expression() as value):
                    solution = self.subject(value, t.Name(name))
                case t.Assign(left, "=", value):
                    solution = self.subject(value, left)
                case _:
                    solution = None
            if not solution or _root(solution) == name or (self._posterior and solution.conditions):
                return {}
            if (kinds.of(solution.subject).base == "int") != (kinds.variables[name].base == "int"):
                return {}
            found[leaf] = solution
        return found


def _root(solution: Solution) -> str:
    return str(t.root_of(solution.subject))
