"""A run's progress in a notebook: one bar in place of the lines that count fits."""

import html
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_COUNT = re.compile(r"([\d,]+) of ([\d,]+) [a-z ]+ done\b.*")


@contextmanager
def showing() -> Iterator[Callable[[str], None]]:
    """Takes the lines of a run. Outside a notebook they are printed."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if not hasattr(shell, "kernel"):
        yield lambda line: print(line, flush=True)
        return
    display = sys.modules["IPython"].display.display
    handle = display(_bar("", "Preparing"), raw=True, display_id=True)

    def show(line: str) -> None:
        if count := _COUNT.fullmatch(line):
            done, total = (number.replace(",", "") for number in count.groups())
            handle.update(_bar(f' value="{done}" max="{total}"', line), raw=True)
        else:
            print(line)

    try:
        yield show
    finally:
        handle.update({"text/plain": "", "text/html": ""}, raw=True)


def _bar(attributes: str, text: str) -> dict[str, str]:
    return {
        "text/plain": text,
        "text/html": f"<progress{attributes}></progress> {html.escape(text)}",
    }
