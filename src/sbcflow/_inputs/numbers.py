"""Numbers as people spell them."""

import math
import re

INTEGER = re.compile(r"[-+]?[0-9]+(_[0-9]+)*\Z")
REAL = re.compile(
    r"[-+]?(([0-9]+(_[0-9]+)*\.?[0-9]*|\.[0-9]+)(e[-+]?[0-9]+)?|\.?inf|infinity|\.?nan)\Z",
    re.IGNORECASE,
)


def parse_number(text: str) -> int | float | None:
    """The value of `5`, `10_000`, `1e4`, `NaN` or `-Inf`; None for anything else."""
    text = text.strip().replace("\N{MINUS SIGN}", "-")
    # Longer integers fit no array, and Python refuses to convert very long ones.
    if INTEGER.match(text) and len(text) < 19:
        return int(text)
    if not REAL.match(text):
        return None
    return float(text.replace(".", "") if text[-1].isalpha() else text)


def is_whole(value: object) -> bool:
    return isinstance(value, float) and math.isfinite(value) and value.is_integer()
