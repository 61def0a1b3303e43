"""The simulator as a whole program: the one that is run, and one that also reports its density."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.simulator_generation import instruments, recursion
from sbcflow._stan.simulator_generation.choices import Choices
from sbcflow._stan.simulator_generation.drawing import Drawing
from sbcflow._stan.simulator_generation.nodes import Checked, is_rejection
from sbcflow._stan.simulator_generation.priors import constrained
from sbcflow._stan.simulator_generation.reading import Reading
from sbcflow._stan.simulator_generation.retries import retried
from sbcflow._stan.simulator_generation.schedule import Schedule, Step
from sbcflow._stan.simulator_generation.terms import is_factor
from sbcflow._stan.simulator_generation.variants import lifted, unconstrained, used_functions
from sbcflow._types import Values


class Simulator:
    """For truths from the posterior it keeps the model's parameters, and is run at given ones."""

    def __init__(self, reading: Reading, choices: Choices) -> None:
        self.reading, self._model, self._scope = reading, reading.model, reading.model.scope
        model, posterior = reading.model, reading.posterior
        # Whether elements that nothing draws keep their real values. In a mixture, that would
        # hide a component that leaves some out.
        fills = choices.pick([False] if reading.has_recipe("mixture") else [False, True])
        self.fills, self._fills_parameters = fills or reading.has_gaps, fills
        # The names under which the outcomes are drawn, and under which the real ones are read.
        self.new = {n: model.free_name(f"{n}_new") if posterior else n for n in reading.outcomes}
        real = [name for name in reading.outcomes if name not in model.missing]
        self._real = {n: n if posterior else model.free_name(f"{n}_observed") for n in real}
        self._stand_ins = {name: self._scope.fresh(name) for name in real}
        self._drawing = Drawing(model, self._stand_ins, redraws=not posterior)
        unknown = [*model.parameters, *model.transformed]
        given = {*model.data, *model.fixed}
        if posterior:
            given.update(unknown)
        self._given = given - reading.tainted
        self._outputs = [*self.new] if posterior else [*unknown, *self.new]
        self._hidden = [name for name in reading.forward_names if name not in self._outputs]
        shared = [*self._outputs, *self._hidden]
        schedule = Schedule(unconstrained(self._statements()), shared, self._given, self._scope)
        self.steps = list(schedule.steps(self._drawing, choices))
        self._body = self._generated(self.steps)

    @property
    def aliases(self) -> dict[str, str]:
        """The names that it reads real outcomes by, where those are not the model's."""
        used = t.names_in(*self._body)
        return {alias: n for n, alias in self._real.items() if alias != n and alias in used}

    def given(self, data: Values) -> Values:
        """What its programs read."""
        return data | {alias: data[name] for alias, name in self.aliases.items()}

    def program(
        self,
        instrument: Callable[[t.Body], t.Body] = instruments.without_checks,
        generated: t.Body = (),
    ) -> t.Tree:
        """It ends with any of the model's `generated` quantities."""
        return self._program(instrument(self._body) + generated)

    def drawing(self, names: Sequence[str]) -> t.Body:
        """Only the statements for those, with their declarations."""
        steps = (step for step in self.steps if set(step.names) & set(names))
        drawn = tuple(each for step in steps for each in self._written(step))
        declared = tuple(t.Declare(self._type(name), name) for name in names)
        body = declared + instruments.without_checks(drawn)
        return self._scope.tidied(t.Tree(generated_quantities=body)).generated_quantities

    def first_steps(self, count: int) -> t.Tree:
        """A program that leaves the rest undrawn."""
        return self._program(instruments.without_checks(self._generated(self.steps[:count])))

    def _program(self, body: t.Body) -> t.Tree:
        program = lifted(self._model, self.reading.outcomes)
        if self.reading.posterior:
            program = replace(
                program,
                transformed_parameters=unconstrained(program.transformed_parameters),
                model=(),
            )
        else:
            fixed = flow.computing(self._model.before, self._given & t.names_in(*body))
            given = [each for each in program.data if flow.writes(each).isdisjoint(self.new)]
            given += [t.Declare(self._type(name), alias) for alias, name in self.aliases.items()]
            data = flow.computing(tuple(given), t.names_in(*fixed, *body))
            program = t.Tree(program.functions, data, fixed)
        functions = program.functions + self._drawing.truncations.definitions()
        program = replace(program, functions=functions, generated_quantities=body)
        return self._scope.tidied(used_functions(program))

    def _type(self, name: str) -> t.Type:
        return self._scope.types[name].unconstrained

    def _statements(self) -> t.Body:
        """The draws, what they need, and what rejects them."""
        reading, body = self.reading, self.reading.forwards()
        drawn = self._model.unknown | reading.tainted
        rejections = [
            leaf
            for leaf, controls in flow.leaves(body)
            if is_rejection(leaf) and controls & drawn and not reading.posterior
        ]
        body = flow.pruned(body, lambda leaf: not is_factor(leaf) or leaf in rejections)
        return body if reading.posterior else constrained(body, self._model, self._fills_parameters)

    def _generated(self, steps: list[Step]) -> t.Body:
        model, posterior, hidden = self._model, self.reading.posterior, self._hidden
        drawn = retried(
            tuple(each for step in steps for each in self._written(step)), self._outputs, model
        )
        constants = () if posterior else (Checked((), self._constants()),)
        outer, inner = (
            tuple(t.Declare(self._type(name), name) for name in names)
            for names in (self._outputs, hidden)
        )
        body = outer + flow.enclosed(inner + drawn + constants)
        # Beside the model's own blocks, which compute these from the real data.
        again = self.reading.tainted & {*model.fixed, *model.transformed} if posterior else ()
        names = {name: self._scope.fresh(f"{name}_new") for name in sorted(again)} | self.new
        return t.rename(body, names | {self._stand_ins[n]: real for n, real in self._real.items()})

    def _written(self, step: Step) -> t.Body:
        model, body = self._model, self._drawing.written_out(step.body)
        if step.order is recursion.refreshed:
            body = instruments.with_counted_loops(body)
        if step.order:
            body = instruments.lagged(body, step.names, model)
        own = [name for name in step.names if name in self.new or name in model.parameters]
        real = [name for name in own if self.fills and name in self._real]
        # A missing value may be marked by NaN.
        own = [name for name in own if not (name in real and self.reading.has_gaps)]
        return (
            *(t.Assign(t.Name(name), "=", t.Name(self._stand_ins[name])) for name in real),
            *flow.enclosed(body),
            *(instruments.all_drawn(name, model) for name in own),
        )

    def _constants(self) -> t.Body:
        """The terms that depend on the outcomes alone, such as a Jacobian."""
        body, tainted = self.reading.body, self.reading.tainted
        wanted = [
            leaf
            for leaf, controls in flow.leaves(body)
            if flow.is_term(leaf) and tainted & (flow.reads(leaf) | controls)
        ]
        known = {*self._given, *self._outputs, *self._hidden}
        return flow.enclosed(unconstrained(flow.sliced(body, wanted.__contains__, known)))
