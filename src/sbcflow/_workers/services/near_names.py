"""Whether a simulated name was probably meant to be one of the fixed data's."""

import difflib
import re
from collections.abc import Sequence

_MARK = "sim|simulated|rep|obs|observed|new|tilde|pred|gen|fake|data"
_MARKED = re.compile(rf"^(?:{_MARK})_?|_?(?:{_MARK})_?$|_$")


def near_name(simulated: str, fixed: Sequence[str], loosely: bool) -> str | None:
    """As `y_sim` is of `y`; if `loosely`, also after a slip in spelling or in case."""
    spelt = str.lower if loosely else str
    bare = _MARKED.sub("", spelt(simulated))
    alike = [name for name in fixed if bare and _MARKED.sub("", spelt(name)) == bare]
    if loosely:
        alike += difflib.get_close_matches(simulated, fixed, n=1, cutoff=0.8)
    return alike[0] if alike else None
