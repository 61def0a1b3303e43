"""Numbers as people spell them."""

import re

# Possessive, or a long run of digits would be tried in every split.
INTEGER = re.compile(r"[-+]?[0-9]++(_[0-9]++)*+\Z")
REAL = re.compile(
    r"[-+]?(([0-9]++(_[0-9]++)*+\.?[0-9]*+|\.[0-9]++)(e[-+]?[0-9]++)?|\.?inf|infinity|\.?nan)\Z",
    re.IGNORECASE,
)
_MISSING = {"", "na", "n/a", "#n/a", "<na>", "null", "none", "missing"}


def parse_number(text: str) -> int | float | None:
    """The value of `5`, `10_000`, `1e4`, `NaN` or `-Inf`; None for anything else."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    # Longer integers fit no array, and Python refuses to convert very long ones.
    if len(text) < 19 and INTEGER.match(text):
        return int(text)
    if not REAL.match(text):
        return None
    # YAML writes `.inf` and `.nan`.
    return float(text.replace(".", "") if text[-1].isalpha() else text)


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def are_labels(value: object) -> bool:
    return isinstance(value, list) and any(isinstance(item, str) for item in value)
