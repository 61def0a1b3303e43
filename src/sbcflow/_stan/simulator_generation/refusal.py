"""Why a simulator cannot be derived, and what to write instead."""

from collections.abc import Sequence

from sbcflow._errors import listing
from sbcflow._stan.language import tree as t
from sbcflow._stan.simulator_generation.findings import ModelFinding, in_order

# Each is made to fit the kind of truths where it is shown.
OWN_DATA, OWN_TRUTHS = "data", "truths"
OWN_SIMULATOR = "Write a simulator (--simulator)."


class Refusal(Exception):
    def __init__(self, at: t.Place | None, reason: str, remedy: str = OWN_DATA) -> None:
        super().__init__(reason)
        self.at, self.reason, self.remedy = at, reason, remedy
        # They are said first, since they are about the model and not about sbcflow.
        self.findings: list[ModelFinding] = []

    def advice(self, posterior: bool) -> str:
        if self.remedy == OWN_DATA and posterior:
            return (
                "Write `observe`, which draws new data given the parameters (--observe), "
                "or a whole simulator (--simulator)."
            )
        if self.remedy == OWN_DATA:
            return "Write a simulator (--simulator), or with real data `observe` (--observe)."
        if self.remedy == OWN_TRUTHS:
            return (
                "Use posterior SBC, which takes its true values from a fit to real data "
                "(--truths posterior), or write a simulator (--simulator)."
            )
        return self.remedy

    def message(self, file: str, posterior: bool) -> str:
        own = f"no simulator can be derived, since {self.reason}. {self.advice(posterior)}"
        return after_findings(self.findings, file, f"{self.at or file}: {own}")


def after_findings(findings: Sequence[ModelFinding], file: str, message: str) -> str:
    lines = (f"{each.at or file}: {each.sentences}" for each in in_order(findings))
    return "\n".join([*lines, message])


class Incomplete(Refusal):
    """Some elements are not drawn, which another way of reading the model may mend."""


class Overflowing(Refusal):
    """Drawing new data fails, which it may not at points nearer to the posterior."""


class Improper(Refusal):
    def __init__(self, at: t.Place | None, names: Sequence[str]) -> None:
        verb = "have improper priors" if len(names) > 1 else "has an improper prior"
        super().__init__(at, f"{listing(names)} {verb}, which cannot be drawn from", OWN_TRUTHS)


class NoOutcome(Refusal):
    def __init__(self) -> None:
        super().__init__(
            None,
            "no statement that runs gives the data a distribution",
            "To check the prior alone, use --truths prior.",
        )
