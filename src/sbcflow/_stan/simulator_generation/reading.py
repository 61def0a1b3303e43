"""A model read as draws: what its outcomes are, and what is left over."""

from collections.abc import Iterator
from dataclasses import replace

from sbcflow._errors import listing
from sbcflow._stan.language import flow
from sbcflow._stan.language import tree as t
from sbcflow._stan.language.densities import variates_in
from sbcflow._stan.simulator_generation import bounds
from sbcflow._stan.simulator_generation.choices import Choices
from sbcflow._stan.simulator_generation.conditions import Conditions
from sbcflow._stan.simulator_generation.model import Model
from sbcflow._stan.simulator_generation.nodes import Random, Recipe, Site, draws_in, is_rejection
from sbcflow._stan.simulator_generation.origins import Origins
from sbcflow._stan.simulator_generation.recognition import Recogniser
from sbcflow._stan.simulator_generation.refusal import OWN_DATA, OWN_TRUTHS, NoOutcome, Refusal
from sbcflow._stan.simulator_generation.sites import Sites
from sbcflow._stan.simulator_generation.supports import compares
from sbcflow._stan.simulator_generation.terms import is_factor, is_tail
from sbcflow._stan.simulator_generation.untested_terms import untested_term


class Reading:
    def __init__(self, model: Model, posterior: bool, choices: Choices) -> None:
        self.model, self.posterior = model, posterior
        self._origins = Origins(model, posterior)
        variates = t.names_in(*variates_in(*model.body))
        if posterior and any(map(self._origins.has_choice, variates)):
            self._origins = Origins(model, posterior, choices.pick([False, True]))
        body = Recogniser(Sites(model, self._origins, not posterior), choices).body(model.body)
        self.drawn = list(
            dict.fromkeys(n for draw in draws_in(*body) for n in sorted(draw.writes()))
        )
        sources = {source for name in self.drawn for source in self._origins.sources(name)}
        self.outcomes = [name for name in model.data | model.fixed if name in sources]
        # Transformed data that are taken as the outcome, and so no longer computed.
        self.promoted = set(self.outcomes) & set(model.fixed)
        self.body = flow.pruned(
            body, lambda leaf: isinstance(leaf, Random) or not flow.writes(leaf) & self.promoted
        )
        self.tainted = model.following(self.outcomes)
        self.notes: list[str] = []
        # Terms of the parameters that are no density, and are taken as part of the prior.
        self.unexplained: list[t.Statement] = []
        # Whether the prior, as opposed to the likelihood, reads the outcomes.
        self.has_tainted_prior = bool(model.declaration_reading(self.outcomes))
        # Rejections of outcomes whatever the parameters, which new data are not held to.
        self.waived = [
            leaf
            for leaf, controls in flow.leaves(self.body)
            if posterior and is_rejection(leaf) and controls & self.tainted
        ]
        self._untested = {leaf: untested_term(leaf, model) for leaf, _ in self._leftovers()}
        self.findings = list(filter(None, self._untested.values()))
        self._review()
        conditions = Conditions(self.body, model, self._origins, self.tainted)
        # Whether the real data mark some elements as missing.
        self.has_gaps = conditions.review(keeps_real=not self.has_recipe("mixture"))
        if posterior:
            self._require_no_cut()

    def _is_tainted(self, *nodes: t.Node) -> bool:
        return not self.tainted.isdisjoint(t.names_in(*nodes))

    def place_of_draw(self, name: str) -> t.Place | None:
        """Of the first one that gives values to that variable."""
        return next((draw.at for draw in draws_in(*self.body) if name in draw.writes()), None)

    def has_recipe(self, kind: str) -> bool:
        return any(recipe.kind == kind for recipe in t.find(Recipe, *self.body))

    @property
    def forward_names(self) -> list[str]:
        """The variables that are drawn, or that follow from those by undoing a statement."""
        undone = self._origins.reversals(self.drawn).values()
        return list(dict.fromkeys([*self.drawn, *(str(t.root_of(s.subject)) for s in undone)]))

    def forwards(self) -> t.Body:
        """The body, with what was computed from an outcome now giving that outcome."""
        undone: dict[t.Statement, t.Body] = {}
        for leaf, solution in self._origins.reversals(self.drawn).items():
            declared = (replace(leaf, value=None),) if isinstance(leaf, t.Declare) else ()
            undone[leaf] = declared + solution.statements(self.model)
        return t.substitute(self.body, undone)

    def _leftovers(self) -> Iterator[tuple[t.Statement, bool]]:
        """The factors that depend on a parameter, and whether each depends on an outcome."""
        for leaf, controls in flow.leaves(self.body):
            names = flow.reads(leaf) | controls
            if is_factor(leaf) and names & self.model.unknown:
                yield leaf, bool(names & self.tainted)

    def _review(self) -> None:
        self._require_fixed_sizes()
        kept = self._kept_as_prior()
        if self.posterior and not self.outcomes:
            for leaf in kept:
                if self._reads_observations(leaf):
                    raise self._refusal_of(leaf)
            raise NoOutcome
        self._require_named_outcomes()
        self._add_notes(kept)

    def _kept_as_prior(self) -> list[t.Statement]:
        """The leftovers that a user should hear of. It refuses any that may not stay."""
        model, kept = self.model, []
        for leaf, is_tainted in self._leftovers():
            variate = model.variate(leaf)
            if not self.posterior:
                if not is_rejection(leaf):
                    raise self._refusal_of(leaf)
            elif model.is_prior(leaf) and not self._is_tainted(variate):
                self.has_tainted_prior |= is_tainted
                if is_tainted or model.holds_observations(t.names_in(variate)):
                    kept.append(leaf)
            elif is_tainted and not is_tail(leaf):
                raise self._refusal_of(leaf)
            elif not is_rejection(leaf):
                kept.append(leaf)
                if not is_tail(leaf):
                    self.unexplained.append(leaf)
        return kept

    def _require_named_outcomes(self) -> None:
        """What the data lack, or the user states, must be drawn."""
        model = self.model
        for name in model.missing:
            if name not in self.outcomes:
                reason = f"'{name}' is not in the data, and no statement gives it a distribution"
                remedy = "Add it to `data`, which may be several files: --data a.csv --data b.json."
                raise Refusal(model.data[name].at, reason, remedy)
        for name in model.stated:
            if name not in self.outcomes:
                raise Refusal(model.data[name].at, f"no statement gives '{name}' a distribution")

    def _add_notes(self, kept: list[t.Statement]) -> None:
        if self.waived:
            at = self.waived[0].at
            self.notes.append(
                f"What line {at.line if at else '?'} of the model rejects is not part "
                "of a density, so simulated data need not keep to it. If they should, truncate "
                "their distribution with T[ , ]."
            )
        priors = (leaf for leaf in kept if not self._untested[leaf])
        if lines := dict.fromkeys(leaf.at.line for leaf in priors if leaf.at):
            self.notes.append(
                f"No new data are simulated from line{'s' * (len(lines) > 1)} {listing(lines)} of "
                "the model. Such a term is taken as part of the prior, which is not tested."
            )
        if self.promoted:
            self.notes.append(
                f"The new data are values of {listing(sorted(self.promoted))}, so the transformed "
                "data that compute those from the real data are not part of the check."
            )

    def _refusal_of(self, factor: t.Statement) -> Refusal:
        model = self.model
        if is_rejection(factor):
            return Refusal(factor.at, "what it rejects depends on both a parameter and an outcome")
        shown = model.scope.shown(factor.value if isinstance(factor, t.Assign) else factor)
        if (root := t.root_of(model.variate(factor))) in model.fixed and not self.posterior:
            reason = f"'{root}' is computed from the data in a way that cannot be undone"
            return Refusal(factor.at, reason, OWN_TRUTHS)
        if self.posterior and model.is_prior(factor):
            return Refusal(factor.at, f"`{shown}` is a density of data and parameters together")
        if model.is_prior(factor) or not self._reads_observations(factor):
            reason = f"`{shown}` is not a prior that one parameter can be drawn from"
            return Refusal(factor.at, reason, OWN_DATA if self.posterior else OWN_TRUTHS)
        remedy = OWN_TRUTHS if is_tail(factor) and not self.posterior else OWN_DATA
        return Refusal(factor.at, f"`{shown}` is not a density that data can be drawn from", remedy)

    def _reads_observations(self, factor: t.Statement) -> bool:
        controls = next(c for leaf, c in flow.leaves(self.body) if leaf is factor)
        return self.model.holds_observations(flow.reads(factor) | controls)

    def _require_no_cut(self) -> None:
        """Such a bound cuts the distribution of new data, by a share that nothing makes up for."""
        for declaration, side in bounds.joint_constraints(self.model, self.tainted):
            name, limit = declaration.name, bounds.bound_of(declaration.type, side)
            draws = [draw for draw in draws_in(*self.body) if name in draw.writes()]
            sign = ">=" if side == bounds.LOWER else "<="
            if not draws or not all(
                isinstance(draw, Site) and limit and compares(draw, sign, limit) for draw in draws
            ):
                raise Refusal(
                    declaration.at,
                    f"new data may break the constraint on '{name}'",
                    "Remove it if it always holds, or truncate the density with T[ , ], or write "
                    "`observe` (--observe).",
                )

    def _require_fixed_sizes(self) -> None:
        model = self.model
        for each in (*model.data.values(), *(model.fixed[name] for name in self.promoted)):
            if self._is_tainted(*each.type.shape):
                raise Refusal(each.at, f"the size of '{each.name}' depends on an outcome")
        if not self.posterior and (reader := model.declaration_reading(self.outcomes)):
            reason = f"the declaration of '{reader.name}' depends on the outcomes"
            raise Refusal(reader.at, reason, OWN_TRUTHS)
        for name in (*model.parameters, *self.outcomes):
            stated = model.scope.types[name]
            if stated.base == "tuple" or stated.base.startswith("complex"):
                at = (model.data | model.fixed | model.parameters)[name].at
                raise Refusal(at, f"'{name}' is a tuple or complex", "Write a simulator.")
