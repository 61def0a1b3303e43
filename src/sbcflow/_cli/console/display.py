"""Shows progress: as live bars on a terminal, and as plain lines in a log."""

import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from typing import Protocol, TextIO

from sbcflow._cli.console.progress import Status
from sbcflow._errors import SbcflowError, as_printed

# Takes a line of text.
Show = Callable[[str], None]
Draw = Callable[[Status], None]
# While it lasts, what another library logs to the first stream goes to the second.
Divert = Callable[[TextIO, TextIO], AbstractContextManager[None]]

# The shortest and the longest pause between looks, and the pause as a share of the time so far:
# a long run needs fewer lines, and a cluster's file system fewer visits.
_BAR_PAUSES, _LINE_PAUSES = (0.25, 10, 0.005), (5, 60, 0.05)


class _Counter(Protocol):
    total: int

    def status(self) -> Status: ...


def print_now(line: str) -> None:
    print(line, flush=True)


def not_diverting(stream: TextIO, other: TextIO) -> AbstractContextManager[None]:
    return nullcontext()


class Display(threading.Thread):
    def __init__(
        self,
        progress: _Counter,
        show: Show,
        divert: Divert = not_diverting,
        on_look: Callable[[], None] = lambda: None,
    ) -> None:
        super().__init__(daemon=True)
        self._progress, self._show, self._on_look = progress, show, on_look
        self._finished, self._open = threading.Event(), ExitStack()
        is_terminal = show is print_now and sys.stdout.isatty()
        is_live = is_terminal and os.environ.get("TERM") not in ("dumb", "unknown")
        self._pauses = _BAR_PAUSES if is_live else _LINE_PAUSES
        self._draw = self._open.enter_context(
            _bars(divert) if is_live and progress.total else _lines(show)
        )

    def run(self) -> None:
        began, (shortest, longest, share) = time.monotonic(), self._pauses
        while self._progress.total:
            if self._finished.wait(min(max(shortest, share * (time.monotonic() - began)), longest)):
                return
            with suppress(OSError, ValueError, SbcflowError):
                self._on_look()
                status = self._progress.status()
                for text in status.news:
                    self._show(as_printed(text))
                self._draw(status)

    def stop(self) -> None:
        """May be called again."""
        self._finished.set()
        self.join()
        self._open.close()


@contextmanager
def _lines(show: Show) -> Iterator[Draw]:
    last = ""

    def draw(status: Status) -> None:
        nonlocal last
        of_all = "" if status.total is None else f" of {status.total:,}"
        line = f"{status.done:,}{of_all} {status.unit} done"
        if status.outlook:
            line += f", {status.outlook}"
        if line != last:
            last = line
            show(line)

    yield draw


@contextmanager
def _bars(divert: Divert) -> Iterator[Draw]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, TaskID, TextColumn
    from rich.progress import Progress as Bars
    from rich.table import Column

    name = Column(max_width=32, no_wrap=True, overflow="ellipsis")
    bars = Bars(
        TextColumn("{task.description}", markup=False, table_column=name),
        BarColumn(),
        MofNCompleteColumn(),
        TextColumn("{task.fields[outlook]}", markup=False),
        console=Console(file=sys.stdout, soft_wrap=True),
        auto_refresh=False,
        transient=True,
        redirect_stderr=sys.stderr.isatty(),
    )
    overall = bars.add_task("All", total=None, outlook="preparing")
    running: dict[str, TaskID] = {}

    def draw(status: Status) -> None:
        bars.update(
            overall,
            description=f"All {status.unit}",
            completed=status.done,
            total=status.total,
            outlook=status.outlook,
        )
        for ended in running.keys() - status.running.keys():
            bars.remove_task(running.pop(ended))
        for experiment, (done, total) in status.running.items():
            if experiment not in running:
                running[experiment] = bars.add_task(as_printed(experiment), outlook="")
            bars.update(running[experiment], completed=done, total=total)
        bars.refresh()

    terminal = sys.stderr
    with bars, divert(terminal, sys.stderr):
        yield draw
