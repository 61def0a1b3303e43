"""Runs of a CmdStan executable on one data set: files in, a table or a cause of failure out.

cmdstanpy words the command lines. Its fit objects are bypassed: for a small model, building one
costs as much as the sampling.
"""

import os
import re
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import dropwhile, takewhile
from pathlib import Path
from typing import Any

import cmdstanpy
import numpy as np
from cmdstanpy.cmdstan_args import CmdStanArgs

from sbcflow._engines.cmdstan.program import Program
from sbcflow._engines.stan.data import constraint_error, stan_data, to_json
from sbcflow._errors import InputError
from sbcflow._protocol import FitError, MissingData
from sbcflow._types import Floats, Values

# Enough for every double to survive the trip through text.
_DIGITS = 17
_UNREADABLE = re.compile(r"processing stage=data initialization; variable name=(\w+)")
_REJECTION = re.compile(r"Exception: .*|Log probability evaluates to .*|Gradient evaluated at .*")
_UNEXPLAINED = re.compile(r"(?<!following issue:\n)(?<!initial value.\n)^Exception: (.*)", re.M)
_STATE, _DENSITIES = "state.csv", "density.csv"
# cmdstanpy's switch for its logging is not made for threads.
_LOGGING_LOCK = threading.Lock()
# Parsing numbers is most of this process's work, so columns that nothing reads are skipped.
_UNUSED = {"accept_stat__", "stepsize__", "n_leapfrog__"}


@dataclass(frozen=True)
class Output:
    columns: list[str]
    # One row per draw.
    table: Floats
    console: str
    file: Path

    def column(self, name: str) -> Floats:
        return self.table[:, self.columns.index(name)]

    def adaptation(self) -> dict[str, Any]:
        """The `step_size` and any `inv_metric` that NUTS has adapted."""
        with self.file.open(encoding="utf-8", errors="replace") as file:
            after = dropwhile(lambda line: not line.startswith("# Step size ="), file)
            lines = [line[1:] for line in takewhile(lambda line: line.startswith("#"), after)]
        found: dict[str, Any] = {"step_size": float(lines[0].partition("=")[2])} if lines else {}
        if len(lines) > 2:
            rows = np.loadtxt(lines[2:], delimiter=",", ndmin=2)
            found["inv_metric"] = rows[0] if "Diagonal" in lines[1] else rows
        return found


@dataclass(frozen=True)
class Workspace:
    """A scratch folder that holds one data set."""

    program: Program
    folder: Path
    given: frozenset[str]
    seed: int
    verbose: bool
    threads_per_chain: int
    # What each run so far has printed.
    consoles: dict[str, str] = field(default_factory=dict)

    def generated_quantities_error(self) -> str | None:
        """Unlike a rejected proposal, it comes with no lines of explanation."""
        texts = (self.consoles[name] for name in sorted(self.consoles))
        lines = (line for text in texts for line in _UNEXPLAINED.findall(text))
        return next(map(self.presentable, lines), None)

    def run(
        self,
        method: Any,
        inits: Values | float | None = None,
        chain: int = 1,
        name: str = "draws",
        diagnostics: bool = False,
    ) -> Output:
        """`method` is one of cmdstanpy's argument objects, such as SamplerArgs.

        Runs with different chains or names share no file, and may overlap.
        """
        csv, start = f"{name}{chain}.csv", self.folder / f"inits{chain}.json"
        if isinstance(inits, dict):
            start.write_text(to_json(inits), encoding="utf-8")
        try:
            with _LOGGING_LOCK, cmdstanpy.disable_logging():
                arguments = CmdStanArgs(
                    self.program.executable.name,
                    str(self.program.executable),
                    chain_ids=[chain],
                    method_args=method,
                    data=str(self.folder / "data.json"),
                    seed=self.seed,
                    inits=str(start) if isinstance(inits, dict) else inits,
                    sig_figs=_DIGITS,
                )
        except ValueError as error:
            raise InputError(f"options: cmdstanpy refuses them. {error}") from None
        command = arguments.compose_command(0, csv, diagnostic_file=_STATE if diagnostics else None)
        return self._execute(command, csv)

    def diagnostics(self) -> Output:
        """Of the last run that asked for them: coordinates, momenta and slopes."""
        return Output(*_read_csv(self.folder / _STATE), "", self.folder / _STATE)

    def log_prob(self, columns: Sequence[str], rows: Floats) -> Floats:
        """cmdstanpy's own log_prob takes one point a process, and no seed."""
        # CmdStan's reader accepts only what looks like the output of a run.
        lines = ["# method = sample", ",".join(["lp__", *columns])]
        lines += [",".join(map(repr, [0.0, *row])) for row in rows.tolist()]
        (self.folder / "points.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        command = self._log_prob_command("constrained_params=points.csv")
        return self._execute(command, _DENSITIES).column("lp__")

    def unconstrained_log_prob(self, rows: Floats) -> list[float]:
        """Of one point, or of a table of them up to the first that the model rejects."""
        (self.folder / "points.json").write_text(to_json({"params_r": rows}), encoding="utf-8")
        file = self.folder / _DENSITIES
        file.write_text("")
        status, console, errors = self._spawn(
            self._log_prob_command("unconstrained_params=points.json"), file
        )
        if status and "Error during log_prob calculation" not in errors:
            raise FitError(self.presentable(_cause(status, console, errors)))
        with file.open(encoding="utf-8", errors="replace") as lines:
            return [float(line.partition(",")[0]) for line in lines if line[0] not in "#l\n"]

    def _log_prob_command(self, points: str) -> list[str]:
        return [
            str(self.program.executable),
            *("log_prob", points, "jacobian=1"),
            *("data", "file=data.json"),
            *("random", f"seed={self.seed}"),
            *("output", f"file={_DENSITIES}", f"sig_figs={_DIGITS}"),
        ]

    def _execute(self, command: list[str], csv: str) -> Output:
        status, console, errors = self._spawn(command, self.folder / csv)
        self.consoles[csv] = console + errors
        if status == 0:
            columns, table = _read_csv(self.folder / csv)
            if len(table):
                return Output(columns, table, console, self.folder / csv)
        raise data_error(self.presentable(_cause(status, console, errors)), self.given)

    def _spawn(self, command: list[str], csv: Path) -> tuple[int, str, str]:
        # Files rather than pipes, so that CmdStan's many short lines do not wake this process.
        with (
            csv.with_suffix(".out").open("w+", encoding="utf-8", errors="replace") as console,
            csv.with_suffix(".err").open("w+", encoding="utf-8", errors="replace") as errors,
        ):
            try:
                process = subprocess.Popen(
                    command,
                    cwd=self.folder,
                    env=os.environ | {"STAN_NUM_THREADS": str(self.threads_per_chain)},
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE if self.verbose else console,
                    stderr=errors,
                    encoding="utf-8",
                    errors="replace",
                )
            except OSError as error:
                raise cannot_run(self.program, error) from None
            with process:
                for line in process.stdout or ():
                    console.write(line)
                    print(line, end="", flush=True)
            console.seek(0)
            errors.seek(0)
            said, complained = console.read(), errors.read()
        if self.verbose:
            print(complained, end="", file=sys.stderr, flush=True)
        return process.returncode, said, complained

    def presentable(self, message: str) -> str:
        """With the user's file names in place of scratch paths."""
        return self.program.presentable(message.replace(f"{self.folder}/", ""))


@contextmanager
def workspace(
    program: Program, data: Values, seed: int, verbose: bool = False, threads_per_chain: int = 1
) -> Iterator[Workspace]:
    with tempfile.TemporaryDirectory(prefix="cmdstan-") as scratch:
        folder = Path(scratch).absolute()
        # CmdStan itself says which are missing, and lets one of size zero be.
        text = to_json(stan_data(data, program.declarations))
        (folder / "data.json").write_text(text, encoding="utf-8")
        yield Workspace(program, folder, frozenset(data), seed, verbose, threads_per_chain)


def cannot_run(program: Program, error: OSError) -> InputError:
    return InputError(
        f"{program.executable}: cannot be run ({error.strerror}). Put it back, or build it again."
    )


def data_error(cause: str, given: Collection[str]) -> FitError:
    """The most exact error for CmdStan's words, where the data may be at fault."""
    # CmdStan words an absent array as it does one of the wrong shape.
    if (variable := _UNREADABLE.search(cause)) and variable[1] not in given:
        return MissingData(variable[1])
    return constraint_error(cause, given) or FitError(cause)


def ended_by(status: int) -> str:
    if status < 0:
        return f"CmdStan was ended by signal {-status} ({signal.strsignal(-status)})."
    return f"CmdStan ended with status {status}."


def last_rejection(console: str) -> str | None:
    """Why the program last refused a point, which CmdStan counts as information, not error."""
    reasons = _REJECTION.findall(console)
    return str(reasons[-1]).strip() if reasons else None


def _read_csv(path: Path) -> tuple[list[str], Floats]:
    with path.open(encoding="utf-8", errors="replace") as file:
        lines = [line for line in file if line[0] not in "#\n"]
    if len(lines) < 2:
        return [], np.empty((0, 0))
    wanted = {i: name for i, name in enumerate(lines[0].rstrip().split(",")) if name not in _UNUSED}
    return list(wanted.values()), np.loadtxt(lines[1:], delimiter=",", ndmin=2, usecols=[*wanted])


def _cause(status: int, console: str, errors: str) -> str:
    lines = [line.strip() for line in errors.splitlines()]
    if status < 0:
        lines.insert(0, ended_by(status))
    elif (rejection := last_rejection(console)) and rejection not in errors:
        lines.append(f"Last rejection: {rejection}")
    cause = " ".join(dict.fromkeys(line for line in lines if line))
    return cause or " ".join(["CmdStan gave no draws:", *console.strip().splitlines()[-2:]])
