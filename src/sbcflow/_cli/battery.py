"""`sbcflow battery`, and the function of that name."""

import tempfile
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sbcflow._battery import models
from sbcflow._battery.evidence import LOOKS
from sbcflow._battery.result import Battery
from sbcflow._battery.schedule import Request, gather
from sbcflow._cli.arguments import CORES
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
    **settings: Any,
) -> Battery:
    """`settings` are the `level`, the `seed`, the `cores`, the `timeout` and the `effort`."""
    require_main_process("battery")
    role = "kernel" if is_kernel else "sampler"
    schemas = {
        "effort": {"type": "integer", "minimum": 1, "maximum": 100},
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
        return Battery(request, *gather(request))
