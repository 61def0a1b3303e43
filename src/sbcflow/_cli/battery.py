"""`sbcflow battery`, and the function of that name."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from sbcflow._battery import models
from sbcflow._battery.evidence import LOOKS, Evidence
from sbcflow._battery.result import Battery
from sbcflow._battery.schedule import Request, gather
from sbcflow._cli.arguments import CORES, EFFORT
from sbcflow._cli.console.display import Display, print_now
from sbcflow._cli.console.progress import Status
from sbcflow._cli.from_python import passing, require_main_process, valid_argument
from sbcflow._cli.locally import usable_cores
from sbcflow._config.paths import at_home
from sbcflow._config.schema import config_schema
from sbcflow._errors import InputError
from sbcflow._inputs.references import split_function
from sbcflow._inputs.text import require_file


def run_battery(
    function: Any,
    is_kernel: bool,
    names: Sequence[str] | None,
    options: Mapping[str, Any],
    shows_progress: bool,
    **settings: Any,
) -> Battery:
    """`settings` are the `level`, the `seed`, the `cores`, the `timeout` and the `effort`."""
    require_main_process("battery")
    role = "kernel" if is_kernel else "sampler"
    schemas = {
        "effort": EFFORT,
        "cores": CORES,
        "timeout": {"type": "number", "exclusiveMinimum": 0},
    }
    if not isinstance(options, Mapping) or not all(isinstance(key, str) for key in options):
        raise InputError("`options` must be a dict of the sampler's keyword arguments.")
    if settings["cores"] is None:
        settings["cores"] = min(usable_cores(), LOOKS[0])
    checked = {key: valid_argument(key, value, schemas.get(key)) for key, value in settings.items()}
    with tempfile.TemporaryDirectory(prefix="sbcflow-") as folder, passing(Path(folder)) as objects:
        stated = valid_argument(
            role, objects.function(function, role), config_schema()["$defs"]["function"]
        )
        file, name = split_function(stated)
        require_file(file := at_home(file))
        reference = f"{file.absolute()}:{name}"
        request = Request(reference, str(name), is_kernel, options, models.chosen(names), **checked)
        progress = _Progress(len(request.models))
        with _shown(progress) if shows_progress else nullcontext():
            return Battery(request, *gather(request, progress.watch))


class _Progress:
    def __init__(self, total: int) -> None:
        self.total = total
        self._begun: dict[str, Evidence] = {}
        self._outlook = ""

    def watch(self, evidence: Evidence) -> None:
        # A new dict, since another thread may be reading the old one.
        self._begun = self._begun | {evidence.model: evidence}
        runs = evidence.wanted
        self._outlook = f"now runs {runs.start + 1} to {runs.stop} on {evidence.model}"
        if evidence.lengthened:
            self._outlook += ", lengthened since it mixes slowly"

    def status(self) -> Status:
        done = sum(each.outcome != "unsettled" for each in self._begun.values())
        return Status(done, self.total, "models", running={}, outlook=self._outlook, news=[])


@contextmanager
def _shown(progress: _Progress) -> Iterator[None]:
    display = Display(progress, print_now)
    display.start()
    try:
        yield
    finally:
        display.stop()
