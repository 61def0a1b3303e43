"""The subcommands of `sbcflow` and their flags, whose values are read by the config's rules."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sbcflow import __version__
from sbcflow._config.schema import config_schema, experiment_schema, validated
from sbcflow._engines.base import Engine
from sbcflow._engines.registry import ENGINES
from sbcflow._errors import InputError, SettingError
from sbcflow._inputs.documents import parse_yaml
from sbcflow._inputs.limits import MOST_DRAWS
from sbcflow._limits import TIMES_THE_FIRST, USUAL_SECONDS

# The subcommands that run the workflow, and so can be resumed, and handed to Snakemake.
WORKFLOWS = ("check", "run", "paper")
EFFORT = {"type": "integer", "minimum": 1, "maximum": 100}
CORES = {"type": "integer", "minimum": 1}

_LEVEL = "the greatest chance of a false alarm"
_SEED = "the seed of all random numbers"
_MAX_UNFITTED = "the share of fits that may fail before a pass becomes inconclusive"

# A subcommand's `add_argument`.
_Add = Callable[..., object]


def build_parser() -> argparse.ArgumentParser:
    whole = argparse.ArgumentParser(
        prog="sbcflow",
        description="Simulation-based calibration: is the posterior right, and if not, how?",
        epilog="Exit status: 0 finished, 1 the run broke, 2 bad input, 3 no pass under --strict.",
    )
    whole.add_argument("--version", action="version", version=f"sbcflow {__version__}")
    commands = whole.add_subparsers(required=True, dest="command", metavar="COMMAND")
    for name, summary, add_flags in (
        ("check", "check one model, with no config", _check),
        ("simulate", "write data sets for any other program to fit", _simulate),
        ("battery", "check your own sampler on ten shipped models", _battery),
        ("derive", "print the simulator that is derived from a model", _derive),
        ("run", "run the experiments of a config", _run),
        ("paper", "run the experiments and draw the figures of Talts et al", _paper),
        ("analyze", "judge fits or ranks that were made elsewhere", _analyze),
        ("replay", "save one replication, and refit it with the engine's output shown", _replay),
        ("clean", "delete the cached work that no current result uses", _clean),
        ("init", "write a starter project", _init),
        ("doctor", "show which engines can run, and how to get the others", None),
    ):
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog="Whatever follows -- goes to Snakemake." if name in WORKFLOWS else None,
            allow_abbrev=False,
        )
        if add_flags:
            add_flags(command.add_argument)
    return whole


def _check(add: _Add) -> None:
    add(
        "model",
        help="a Stan file; a PyMC, Bambi or NumPyro model.py:function; or with --simulator, "
        "fit.py:function or fit.R:function",
    )
    _model_flags(add)
    _simulation_flags(add)
    _truths(add, "the posterior, if there is no simulator and the data hold the outcomes")
    add(
        "--observe",
        metavar="FILE",
        help="for posterior SBC, a program that draws new data given the parameters",
    )
    add(
        "--first-fit",
        nargs="+",
        metavar="FILE",
        help="for posterior SBC, your own fit to the real data: CmdStan's CSV files, or NetCDF",
    )
    add("--filter", metavar="FILE:F", help="keep(data), in Python or R: which data sets to keep")
    _fit_flags(add)
    add(
        "--quantities",
        nargs="+",
        metavar="NAME",
        help="the variables to rank (default: all that the simulator and the fit both give)",
    )
    add(
        "--derived",
        action="append",
        type=_named_function,
        metavar="[NAME=]FILE:F",
        help="f(params, data), in Python or R: a further quantity to rank",
    )
    add(
        "--max-unfitted",
        type=_setting("max_unfitted"),
        metavar="P",
        help=f"{_MAX_UNFITTED} (default: 0.05)",
    )
    _stopping_flags(add)
    _workflow_flags(add)


def _fit_flags(add: _Add) -> None:
    algorithms = ", ".join(dict.fromkeys(name for each in _fitting() for name in each.algorithms))
    algorithm = _setting("algorithm")
    add(
        "--algorithm",
        type=lambda text: [algorithm(name.strip()) for name in text.split(",")],
        metavar="A[,B]",
        help=f"{algorithms} (default: the first); several are compared on the same data sets",
    )
    add(
        "--sampler",
        action="append",
        type=_setting("sampler"),
        metavar="FILE:F",
        help="your own sample(target, draws, rng), which is given the model's log density",
    )
    add("--guide", metavar="FILE:F", help="for NumPyro's svi, your own guide")
    chains = _read_by(config_schema()["$defs"]["chains"])
    add("--chains", type=chains, metavar="K", help="chains per fit (default: 1)")
    add(
        "--option",
        dest="options",
        action="append",
        type=_option,
        metavar="KEY=VALUE",
        help="a setting of the algorithm, such as adapt_delta=0.95; may be repeated",
    )
    add(
        "--draws",
        type=_setting("draws"),
        metavar="L",
        help="how many posterior draws each true value is ranked among (default: 127)",
    )
    add(
        "--thin",
        type=_setting("thin"),
        metavar="T",
        help="how to thin chains: auto (by their effective sample size; default), none, or k for "
        "every kth draw",
    )
    add(
        "--timeout",
        type=_setting("timeout"),
        metavar="S",
        help=f"seconds allowed per fit (default: {TIMES_THE_FIRST} times what the first took, and "
        f"at least {USUAL_SECONDS:g})",
    )
    add(
        "--no-fit",
        dest="fit",
        action="store_false",
        default=None,
        help="only check that the model and the simulator agree",
    )


def _simulate(add: _Add) -> None:
    add("model", nargs="?", help="a Stan file, or a PyMC, Bambi or NumPyro model.py:function")
    _model_flags(add)
    _simulation_flags(add)
    add("--out", default="simulations", metavar="DIR", help="a new folder (default: simulations)")
    _cores(add, "all")


def _battery(add: _Add) -> None:
    add("sampler", help="file.py:function, a sample(target, draws, rng)")
    add(
        "--kernel",
        action="store_true",
        help="the function makes one transition, as step(target, x, rng)",
    )
    add(
        "--models",
        nargs="+",
        metavar="NAME",
        help="the models to run (default: usual, which is all but the hard ones, funnel and modes)",
    )
    add(
        "--effort",
        default=1,
        metavar="K",
        help="take K times as many draws, to find smaller errors "
        f"(1 to {EFFORT['maximum']}, default: 1)",
    )
    add("--strict", action="store_true", help="exit with status 3 unless the sampler passes")
    _with_default(add, "level", "P", _LEVEL)
    _with_default(add, "seed", "K", _SEED)
    _cores(add, "all, up to 4")
    add("--timeout", default=60, metavar="S", help="seconds allowed for 2,000 draws (default: 60)")


def _derive(add: _Add) -> None:
    add("model", help="a Stan file")
    _model_flags(add)
    _truths(add, "the prior, if it can be drawn from")


def _run(add: _Add) -> None:
    add("config", type=Path, help="a YAML or JSON file")
    _stan_engine(add)
    _stopping_flags(add)
    _workflow_flags(add)


def _paper(add: _Add) -> None:
    add("--quick", action="store_true", help="at a small N")
    _replications(
        add, "the most data sets to simulate in any experiment (default: the paper's numbers)"
    )
    _stan_engine(add)
    _workflow_flags(add)


def _analyze(add: _Add) -> None:
    add(
        "ranks",
        type=Path,
        metavar="path",
        help="a folder from `simulate`; a table of ranks; an .npz of true values, draws and any "
        "data; or with --fits, a table of true values",
    )
    add(
        "--fits",
        nargs="+",
        metavar="PATH",
        help="the fits' folder, or a pattern such as 'fits/nuts_*.nc' (default: beside the true "
        "values)",
    )
    add(
        "--axes",
        metavar="A,B",
        help="the order of the first axes of the draws in an .npz, such as draw,replication or "
        "replication,chain,draw",
    )
    add(
        "--draws",
        type=_read_by(experiment_schema()["properties"]["draws"] | {"maximum": MOST_DRAWS}),
        metavar="L",
        help="how many draws each true value was ranked among, or is to be",
    )
    add(
        "--ranks-count",
        choices=("below", "above"),
        default="below",
        help="which draws a rank counts: those below the true value (default) or above it",
    )
    _with_default(add, "level", "P", _LEVEL)
    _with_default(add, "max_unfitted", "P", _MAX_UNFITTED)
    _verdict_flags(add)


def _replay(add: _Add) -> None:
    add("folder", type=Path, help="an experiment's folder, such as results/model")
    add("replication", type=_read_by({"type": "integer", "minimum": 0}), help="counted from 0")


def _clean(add: _Add) -> None:
    add("folder", nargs="?", default="results", help="a results folder (default: results)")


def _init(add: _Add) -> None:
    add("folder", type=Path)


def _model_flags(add: _Add) -> None:
    add(
        "--data",
        action="append",
        metavar="FILE",
        help="the model's data, as JSON, YAML, CSV, R, Excel, Parquet or npz; may be repeated",
    )
    engines = ", ".join(dict.fromkeys(each.choice or each.name for each in _fitting()))
    add("--engine", type=_setting("engine"), metavar="E", help=f"{engines} (default: the first)")


def _simulation_flags(add: _Add) -> None:
    add(
        "--simulator",
        metavar="FILE",
        help="draws parameters and data: a Stan file, sim.py:function, sim.R:function or "
        "simulations.npz (default: derived from the model)",
    )
    add("--observed", nargs="+", metavar="NAME", help="which of the simulator's variables are data")
    _replications(add, "how many data sets to simulate (default: 1000)")
    _with_default(add, "seed", "K", _SEED)


def _stopping_flags(add: _Add) -> None:
    add(
        "--stop-early",
        action=argparse.BooleanOptionalAction,
        help="stop as soon as a check has clearly failed",
    )
    add(
        "--budget",
        type=_setting("budget"),
        metavar="T",
        help="judge the fits that are done after this much time, such as 90s, 30m or 2h",
    )


def _workflow_flags(add: _Add) -> None:
    _verdict_flags(add)
    _cores(add, "all")
    add("--retry-failed", action="store_true", help="repeat the fits that failed in an earlier run")


def _verdict_flags(add: _Add) -> None:
    add("--out", metavar="DIR", help="the results folder (default: results)")
    add("--strict", action="store_true", help="exit with status 3 unless every experiment passes")


def _truths(add: _Add, default: str) -> None:
    choices = experiment_schema()["properties"]["truths"]["enum"]
    add("--truths", choices=choices, help=f"where true values come from (default: {default})")


def _replications(add: _Add, text: str) -> None:
    add("-n", "--replications", type=_setting("replications"), metavar="N", help=text)


def _stan_engine(add: _Add) -> None:
    choices = config_schema()["properties"]["engines"]["properties"]["stan"]["enum"]
    add("--engine", choices=choices, help="what runs the Stan programs")


def _cores(add: _Add, default: str) -> None:
    add("--cores", type=_read_by(CORES), metavar="N", help=f"cores to use (default: {default})")


def _with_default(add: _Add, key: str, metavar: str, text: str) -> None:
    """For a setting at the config's top level."""
    schema = config_schema()["properties"][key]
    add(
        f"--{key.replace('_', '-')}",
        type=_read_by(schema),
        default=schema["default"],
        metavar=metavar,
        help=f"{text} (default: %(default)s)",
    )


def _fitting() -> list[Engine]:
    return [engine for engine in ENGINES.values() if engine.takes_model]


def _named_function(text: str) -> tuple[str, str]:
    """It has the function's own name, unless it is written NAME=FILE:F."""
    name, _, reference = text.partition("=")
    if reference and name.isidentifier():
        return name, reference
    return text.rpartition(":")[2], text


def _option(text: str) -> tuple[str, Any]:
    """The value is read as it would be in a config."""
    key, _, value = text.partition("=")
    if not key or not value:
        raise argparse.ArgumentTypeError(f"write '{text}' as KEY=VALUE, such as adapt_delta=0.95")
    try:
        return key, parse_yaml(value, Path(key))
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _setting(key: str) -> Callable[[str], Any]:
    return _read_by(experiment_schema()["properties"][key])


def _read_by(schema: dict[str, Any]) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            return validated(text, schema)
        except SettingError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert
