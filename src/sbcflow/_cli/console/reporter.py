"""All that either runner says of a run: what it replaces, how far it is, and how it came out."""

import os
import textwrap
from collections.abc import Collection, Sequence
from itertools import chain
from pathlib import Path

from sbcflow._cache import latest_run, layout
from sbcflow._cache.atomic import read_json
from sbcflow._cache.unfinished import note_started
from sbcflow._cli.console.disk_space import DiskSpace
from sbcflow._cli.console.display import Display, Divert, Show, not_diverting, print_now
from sbcflow._cli.console.notices import notice
from sbcflow._cli.console.outcomes import outcomes_text
from sbcflow._cli.console.progress import Progress
from sbcflow._errors import as_printed, damaged
from sbcflow._pipeline.graph import Figure, Fit, Rank, Report, Summarize, batches_of
from sbcflow._pipeline.node import Node
from sbcflow._pipeline.plan import Plan
from sbcflow._results.result_types import Summary
from sbcflow._specs import Spec


class Reporter:
    def __init__(self, plan: Plan, shown: Path, directory: Path, show: Show = print_now) -> None:
        """`shown` is the results folder as a user in that `directory` would type it."""
        self._plan, self._shown, self._directory, self._show = plan, shown, directory, show
        self._display: Display | None = None
        self._disk: DiskSpace | None = None
        self._progress: Progress | None = None
        # The batches that this run makes for each experiment.
        self._missing: dict[Rank, list[Node[Spec]]] = {}

    def start(
        self,
        needed: Sequence[Node[Spec]],
        forced: Collection[str] = (),
        divert: Divert = not_diverting,
        deadline: float | None = None,
    ) -> None:
        """`forced` names the steps whose finished batches will be made again.

        `deadline` is the time of `time.monotonic` at which a budget ends.
        """
        ranks = [node for node in needed if isinstance(node, Rank)]
        for rank in ranks:
            keys = {rank.spec.unnamed_key, *(part.key for part in rank.spec.parts(Spec))}
            note_started(self._plan.folder, rank.label, keys)
            if text := notice(rank, self._as_typed):
                self._say(text)
        self._missing = {rank: self._missing_batches(rank, forced) for rank in ranks}
        self._disk = DiskSpace(self._plan.folder, set(chain(*self._missing.values())))
        self._progress = Progress(self._missing, deadline)
        self._display = Display(self._progress, self._show, divert, self.check_disk)
        self._display.start()

    def revise(self) -> None:
        """After a timing or a cut, which may have divided the batches anew."""
        self._missing = {
            r: b for r, b in self._missing.items() if r.label in self._plan.experiments
        }
        for rank, before in self._missing.items():
            self._missing[rank] = self._missing_batches(rank, known=set(before))
        if self._progress:
            self._progress.follow(self._missing)

    def check_disk(self) -> None:
        if self._disk and (warning := self._disk.warning()):
            self._say(f"Warning: {warning}")

    def stop(self) -> None:
        if self._display:
            self._display.stop()

    def show_outcomes(self, nodes: Sequence[Node[Spec]]) -> list[Summary]:
        """Of the experiments that are judged by those jobs, and are up to date."""
        judged = {node.label for node in nodes if isinstance(node, Summarize) and node.is_made()}
        ranks = [Rank.of(self._plan, name) for name in self._plan.experiments if name in judged]
        ranks = [rank for rank in ranks if rank.is_made()]
        summaries = [_read(self._plan.folder / rank.label / layout.DETAILS) for rank in ranks]
        if summaries:
            pages = (node for node in nodes if isinstance(node, Report) and node.is_made())
            reports = {page.file.path: page.spec for page in pages}
            figures = (node for node in nodes if isinstance(node, Figure) and node.is_made())
            pictures = [figure.files["png"].path for figure in figures]
            text = outcomes_text(self._shown, summaries, reports, self._reuse(ranks), pictures)
            for line in text.split("\n"):
                self._show(line)
        return summaries

    def _missing_batches(
        self, rank: Rank, forced: Collection[str] = (), known: Collection[Node[Spec]] = ()
    ) -> list[Node[Spec]]:
        batches = batches_of(self._plan, rank.spec, rank.spec.stages[-1])
        nodes = (file.maker for files in batches.values() for file in files)
        return [
            node for node in nodes if node in known or node.name in forced or not node.is_made()
        ]

    def _reuse(self, ranks: Sequence[Rank]) -> str:
        used: dict[Path, int] = {}
        for rank in ranks:
            fit = Fit.at(self._plan, rank.spec.fit, range(1), rank.spec.limits)
            folder = fit.file.on_disk.parent
            used[folder] = max(used.get(folder, 0), rank.last_stage().fits)
        total, new = sum(used.values()), 0
        # Without a display, no job has run.
        if self._display:
            for folder, count in used.items():
                new += min(latest_run.new_fits(self._plan.folder, folder), count)
        return f"{new:,} new, {total - new:,} reused from earlier runs" if total else ""

    def _as_typed(self, path: Path) -> str:
        is_near = path.is_relative_to(self._directory)
        return os.path.relpath(path, self._directory) if is_near else str(path)

    def _say(self, text: str) -> None:
        lines = textwrap.wrap(as_printed(text), 100, break_long_words=False, break_on_hyphens=False)
        for line in lines:
            self._show(line)


def _read(summary: Path) -> Summary:
    try:
        content: Summary = read_json(summary)
    except ValueError:
        raise damaged(summary) from None
    return content
