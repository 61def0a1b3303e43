"""The public Python interface."""

import json
import os
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from sbcflow._analysis.expectations import is_unfitted
from sbcflow._analysis.remarks import scoped_verdict
from sbcflow._commands.functions import with_references
from sbcflow._config.load import load_config
from sbcflow._config.schema import defaults
from sbcflow._errors import InputError, SbcflowError, suggest
from sbcflow._resources import ROOT, launch
from sbcflow._specs import Panel, Plots
from sbcflow._store import layout, results
from sbcflow._tracer.sitecustomize import WORKER

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

__all__ = ["Experiment", "InputError", "SbcflowError", "load", "run", "snakefile"]


class Experiment:
    """The stored results of one experiment, from its folder."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._folder = Path(folder).absolute()
        self._summary = results.read_summary(self._folder)

    def __repr__(self) -> str:
        return f"<Experiment {self._folder.name!r}: {scoped_verdict(self._summary)}>"

    @property
    def verdict(self) -> str:
        """`pass`, `fail`, `inconclusive`, or `untested` if no quantity could be ranked."""
        return str(self._summary["verdict"])

    @property
    def cause(self) -> str | None:
        """Of a failure, where the agreement check points to one: `model` or `sampler`."""
        return self._summary.get("cause")

    @property
    def explanation(self) -> str:
        """What the agreement check says of the verdict; empty where it did not run."""
        return str(self._summary.get("explanation", ""))

    @property
    def warnings(self) -> list[str]:
        return list(self._summary["warnings"])

    @property
    def provenance(self) -> dict[str, Any]:
        """The settings, input hashes and versions in run.json."""
        return results.read_run(self._folder)

    @property
    def summary(self) -> "pd.DataFrame":
        """A row per quantity and check."""
        import pandas as pd

        rows = results.summary_rows(self._summary)
        # Left out rather than None, so that a column with no value at all is still of numbers.
        known = [{key: value for key, value in row.items() if value is not None} for row in rows]
        return pd.DataFrame(known, columns=results.SUMMARY_COLUMNS)

    @property
    def ranks(self) -> "pd.DataFrame":
        """A row per replication and quantity."""
        return self._table(layout.RANKS)

    @property
    def checks(self) -> "pd.DataFrame":
        """The ranks of the built-in checks, with the columns of `ranks`."""
        return self._table(layout.CHECKS)

    @property
    def fits(self) -> "pd.DataFrame":
        """A row per replication: its status and diagnostics."""
        return self._table(layout.FITS)

    def plot(
        self,
        quantity: str,
        kind: Literal["histogram", "ecdf", "ecdf_difference", "prior_posterior"] = "histogram",
    ) -> "Figure":
        """One plot of one quantity, as a Matplotlib figure."""
        from sbcflow._analysis.panels import RANK_PLOTS, draw_panel
        from sbcflow._plots.style import panel_grid

        if kind not in RANK_PLOTS:
            raise InputError(f"There is no plot '{kind}'. {suggest(kind, RANK_PLOTS)}")
        if is_unfitted(self._summary) and quantity not in set(self.summary.quantity):
            raise InputError(
                f"Nothing was fitted in {self._folder}, so it has only the agreement check's "
                f"ranks. {suggest(quantity, self.summary.quantity)}"
            )
        settings = Plots(**defaults("plots"))
        panel = Panel(self._folder.name, kind, (quantity,), None)
        with panel_grid(1) as (figure, (axes,)):
            draw_panel(axes, self._folder, panel, quantity, settings)
        return figure

    def _table(self, name: str) -> "pd.DataFrame":
        frame: pd.DataFrame = results.read_table(self._folder, name).to_pandas()
        return frame


def load(folder: str | os.PathLike[str] = "results") -> dict[str, Experiment]:
    """The finished experiments in a results folder, by name."""
    summaries = sorted(Path(folder).glob(f"*/{layout.DETAILS}"))
    if not summaries:
        raise InputError(
            f"{folder} holds no finished experiment. Name the results folder of a run."
        )
    return {path.parent.name: Experiment(path.parent) for path in summaries}


def run(
    config: str | os.PathLike[str] | Mapping[str, Any],
    *,
    out: str | os.PathLike[str] | None = None,
    cores: int | None = None,
    retry_failed: bool = False,
) -> dict[str, Experiment]:
    """Do what `sbcflow run` does, and return the config's experiments by name.

    `config` is a file or the same as a mapping, whose paths are relative to the working directory
    and whose functions may be the functions themselves.
    """
    if WORKER in os.environ:
        raise InputError(
            "sbcflow.run was called by a file that it runs. Put the call under "
            '`if __name__ == "__main__":`.'
        )
    overrides = {"results": os.fspath(out)} if out else {}
    if isinstance(config, Mapping):
        loaded = load_config((), with_references(config) | overrides)
    else:
        loaded = load_config([Path(config)], overrides)
    folder = Path(loaded.resolved["results"])
    # In a process of its own: Snakemake changes directory and cannot share a notebook's event loop.
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile("w+") as errors:
        file = Path(scratch, "config.json")
        file.write_text(json.dumps(loaded.stated), encoding="utf-8")
        command = [*launch("_cli:main"), "run", str(file), f"--out={folder}"]
        command += [] if cores is None else [f"--cores={cores}"]
        command += ["--retry-failed"] * retry_failed
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors, text=True) as process:
            for line in process.stdout or ():
                print(line, end="")
        if process.returncode:
            errors.seek(0)
            kind = InputError if process.returncode == InputError.exit_status else SbcflowError
            raise kind(errors.read().strip().removeprefix("Error: "))
    experiments = loaded.resolved["experiments"]
    built = [name for name in experiments if experiments[name]["target"] == layout.DEFAULT_TARGET]
    return {name: Experiment(folder / name) for name in built}


def snakefile() -> str:
    """The path of the workflow, for a Snakemake `module`."""
    return str(ROOT / "Snakefile")
