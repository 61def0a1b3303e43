"""What a reader is shown in place of a stored name. Needs no NumPy."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from sbcflow._inputs.references import variable_of
from sbcflow._results.result_types import QuantityRow

VERDICT_ORDER = ("fail", "inconclusive", "untested", "pass")


class Family(NamedTuple):
    """Rows that are shown together."""

    title: str
    # What a check tests.
    purpose: str = ""


_CORRELATIONS = Family(
    "Dependence checks",
    "These find draws in which the quantities are right one by one, but are correlated too little "
    "or too much.",
)
_CHECKS = {
    "agreement__": Family(
        "Agreement check",
        "Each true value is ranked in the model's own density, given the data and the other true "
        "values. These ranks run from 0 to 511. They need no fit, so they test the model and not "
        "the sampler, and can fail where a variable's own ranks still pass. The rows on the "
        "width of a prior are aimed at that, but a wrong likelihood can fail them too.",
    ),
    "data__": Family(
        "Data check",
        "True values and draws should lie equally far from what a regression predicts from the "
        "data. This finds a fit that ignores some of its data.",
    ),
    "lp__": Family(
        "Log density",
        "The model's log density at the true values is ranked among its values at the draws. "
        "This tests all parameters at once.",
    ),
    "log_ratio__": Family(
        "Density of the approximation",
        "The model's log density minus the approximation's is ranked. It is high where the "
        "approximation has too little mass.",
    ),
    "dependence__": _CORRELATIONS,
    "distance__": _CORRELATIONS,
}
_WHOLE_CHECKS = {
    "data__": "the data check",
    "lp__": "the log density",
    "log_ratio__": "the density of the approximation",
    "dependence__": "the dependence check for too little correlation",
    "distance__": "the dependence check for too much correlation",
}
_OF_CORRELATIONS = {"dependence__": "too little correlation", "distance__": "too much correlation"}
_MODIFIERS = re.compile(r"(.*?)(, jointly)?(, under the prior)?(, outwards)?", re.DOTALL)


def family_of(row: QuantityRow) -> Family:
    if row["kind"] == "quantity":
        return Family(variable_of(row["quantity"]))
    name = row["quantity"].partition("(")[0]
    return _CHECKS.get(name, Family(name))


def name_within_family(row: QuantityRow) -> str:
    shown = row.get("label", row["quantity"])
    if row["kind"] == "quantity":
        return shown
    check, _, subject = shown.removesuffix(")").partition("(")
    if check != "agreement__" or not (parts := _MODIFIERS.fullmatch(subject)):
        return subject or _OF_CORRELATIONS.get(check, family_of(row).title)
    name, jointly, prior, outwards = parts.groups()
    if outwards:
        name = f"width of the prior of {name}"
    if jointly:
        name += ", with correlated parameters"
    if prior:
        name += ", drawn from the prior"
    return name


def title_of(row: QuantityRow, with_subject: bool = True) -> str:
    """For the middle of a sentence."""
    name, check = name_within_family(row), row["quantity"].partition("(")[0]
    if row["kind"] == "quantity":
        return name
    if check == "agreement__":
        article = "the " if name.startswith("width of") else ""
        return f"the agreement on {article}{name}"
    if check in _OF_CORRELATIONS and not with_subject:
        return "the dependence checks"
    if check == "data__" and with_subject:
        return f"{_WHOLE_CHECKS[check]} on {name}"
    return _WHOLE_CHECKS.get(check, name)


def as_subject(row: QuantityRow) -> str:
    """For the start of a sentence, where a quantity's name keeps its case."""
    title = title_of(row)
    return title if row["kind"] == "quantity" else title[0].upper() + title[1:]


def sentences(text: str) -> list[str]:
    return re.split(r"(?<=\.) (?=[A-Z`])", text)


def labeller(labels: Mapping[str, str]) -> Callable[[str], str]:
    """A function that writes `z[north]` for `z[1]` throughout a text."""
    if not labels:
        return str
    variables = "|".join(map(re.escape, dict.fromkeys(map(variable_of, labels))))
    element = re.compile(rf"(?<![\w|.])(?:{variables})\[[\d,]+\]")
    return lambda text: element.sub(lambda match: labels.get(match[0], match[0]), text)


def urgency(row: QuantityRow) -> tuple[float, ...]:
    """A disagreement says most, and then a parameter, however small another check's p-value."""
    return (
        VERDICT_ORDER.index(row["verdict"]),
        -row.get("departure", 0),
        row["kind"] == "check",
        row.get("p_value", 1),
    )
