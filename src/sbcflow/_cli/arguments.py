"""The `sbcflow` command."""

import argparse
import re
import shlex
import signal
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from sbcflow import __version__
from sbcflow._cli.console.streams import harden_output
from sbcflow._collector import collect_seldom
from sbcflow._config.load import load_config
from sbcflow._config.paths import at_home
from sbcflow._config.schema import config_schema, experiment_schema, validated
from sbcflow._engines.registry import ENGINES
from sbcflow._errors import SAME_COMMAND, InputError, SettingError, as_shown
from sbcflow._inputs.limits import MOST_DRAWS
from sbcflow._mappings import merge
from sbcflow._resources import SHIPPED_CONFIGS
from sbcflow._results.result_types import Summary
from sbcflow._specs import SummarySpec

FAILED_VERDICT = 3
NOTHING_JUDGED = "This run judged no experiment, which --strict counts as a failure."

_EXPERIMENT_FLAGS = (
    *("simulator", "truths", "observe", "first_fit", "guide", "data", "engine", "replications"),
    *("draws", "thin", "timeout", "max_unfitted", "quantities", "observed", "fit"),
    *("filter", "derived"),
)


def run_command(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        collect_seldom()
        # As an exception, so that scratch files and child processes are cleared away.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    words = list(sys.argv[1:] if argv is None else argv)
    harden_output()
    split = words.index("--") if "--" in words else len(words)
    parser = _parser()
    arguments = parser.parse_args(words[:split])
    arguments.extra = words[split + 1 :]
    if arguments.extra and "retry_failed" not in arguments:
        parser.error("only paper, run and check take arguments after --")
    try:
        summaries = arguments.command(arguments) or []
    except KeyboardInterrupt:
        print(
            "Interrupted." + " The same command resumes." * ("retry_failed" in arguments),
            file=sys.stderr,
        )
        return 1
    except Exception as error:
        shown = as_shown(error)
        # Jobs name files in full; here they are shown as the user would type them.
        message = re.sub(f"(?<=[ '\\n]){re.escape(str(Path.cwd()))}/", "", f"Error: {shown}")
        if "engine" in arguments and "--" not in words:
            message = message.replace(SAME_COMMAND, shlex.join(["sbcflow", *words]))
        print(message, file=sys.stderr)
        return shown.exit_status
    if not getattr(arguments, "strict", False):
        return 0
    if not summaries:
        print(NOTHING_JUDGED, file=sys.stderr)
    return 0 if {summary["verdict"] for summary in summaries} == {"pass"} else FAILED_VERDICT


# Each command imports its own module, so that none waits for another's libraries.
def _workflow(arguments: argparse.Namespace, files: list[Path], **given: Any) -> list[Summary]:
    overrides = given | ({"results": arguments.out} if arguments.out else {})
    config = load_config(files, overrides)
    flags = {key: getattr(arguments, key, None) for key in ("stop_early", "budget")}
    if for_all := {key: value for key, value in flags.items() if value is not None}:
        each = dict.fromkeys(config.resolved["experiments"], for_all)
        config = load_config((), merge(config.stated, {"experiments": each}))
    if arguments.extra or arguments.command is _paper:
        from sbcflow._cli.with_snakemake import run_with_snakemake

        return run_with_snakemake(config, arguments.cores, arguments.retry_failed, arguments.extra)
    from sbcflow._cli.locally import run_locally

    return run_locally(config, arguments.cores, arguments.retry_failed)


def _paper(arguments: argparse.Namespace) -> list[Summary]:
    file = SHIPPED_CONFIGS["paper"]
    files, given = [file.with_name("quick.yaml") if arguments.quick else file], _engines(arguments)
    if most := arguments.replications:
        experiments = load_config(files).resolved["experiments"]
        given["experiments"] = {
            name: {"replications": min(most, each["replications"])}
            for name, each in experiments.items()
        }
    return _workflow(arguments, files, **given)


def _run(arguments: argparse.Namespace) -> list[Summary]:
    return _workflow(arguments, [arguments.config], **_engines(arguments))


def _engines(arguments: argparse.Namespace) -> dict[str, Any]:
    """The config's `engines`, for a command whose --engine is for all its Stan programs."""
    return {"engines": {"stan": arguments.engine}} if arguments.engine else {}


def _check(arguments: argparse.Namespace) -> list[Summary]:
    from sbcflow._cli.check import experiments

    flags = _experiment_flags(arguments)
    algorithms, samplers = arguments.algorithm or [], arguments.sampler or []
    stated = experiments(arguments.model, algorithms, arguments.chains, flags, samplers)
    return _workflow(arguments, [], seed=arguments.seed, experiments=stated)


def _battery(arguments: argparse.Namespace) -> list[dict[str, str]]:
    from sbcflow._cli.battery import run_battery

    settings = {key: getattr(arguments, key) for key in ("level", "seed", "cores", "timeout")}
    result = run_battery(arguments.sampler, arguments.kernel, arguments.models, {}, **settings)
    print(result)
    return [{"verdict": result.verdict}]


def _derive(arguments: argparse.Namespace) -> None:
    from sbcflow._cli.derive import derive

    derive({"model": arguments.model} | _experiment_flags(arguments))


def _simulate(arguments: argparse.Namespace) -> None:
    from sbcflow._cli.simulate import simulate

    flags, out = _experiment_flags(arguments), at_home(arguments.out)
    simulate(arguments.model, flags, arguments.seed, arguments.cores, out)


def _experiment_flags(arguments: argparse.Namespace) -> dict[str, Any]:
    flags = {k: v for k, v in vars(arguments).items() if k in _EXPERIMENT_FLAGS and v is not None}
    if "derived" in flags:
        for name in (
            name for name, count in Counter(n for n, _ in flags["derived"]).items() if count > 1
        ):
            raise InputError(f"Two derived quantities are called '{name}'. Write NAME=FILE:F.")
        flags["derived"] = dict(flags["derived"])
    return flags


def _named_function(text: str) -> tuple[str, str]:
    """It has the function's own name, unless it is written NAME=FILE:F."""
    name, _, reference = text.partition("=")
    return (
        (name, reference) if reference and name.isidentifier() else (text.rpartition(":")[2], text)
    )


def _analyze(arguments: argparse.Namespace) -> list[Summary]:
    from sbcflow._cli.analyze import analyze

    out = at_home(arguments.out or "results")
    spec = SummarySpec(arguments.level, arguments.max_unfitted)
    given = arguments.ranks, arguments.fits, arguments.draws, arguments.ranks_count, arguments.axes
    return analyze(*given, spec, out)


def _replay(arguments: argparse.Namespace) -> None:
    from sbcflow._cli.replay import replay

    replay(arguments.folder, arguments.replication)


def _clean(arguments: argparse.Namespace) -> None:
    from sbcflow._cli.clean import clean

    clean(at_home(arguments.folder))


def _init(arguments: argparse.Namespace) -> None:
    from sbcflow._cli.setup import init

    init(arguments.folder)


def _doctor(_: argparse.Namespace) -> None:
    from sbcflow._cli.setup import doctor

    doctor()


def _setting(schema: dict[str, Any]) -> Callable[[str], Any]:
    """Reads a flag's value by the config's rules."""

    def convert(text: str) -> Any:
        try:
            return validated(text, schema)
        except SettingError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def _parser() -> argparse.ArgumentParser:
    top, each = config_schema()["properties"], experiment_schema()["properties"]
    fitting = [engine for engine in ENGINES.values() if engine.takes_model]
    algorithms = ", ".join(dict.fromkeys(name for engine in fitting for name in engine.algorithms))
    engines = ", ".join(dict.fromkeys(engine.choice or engine.name for engine in fitting))
    parser = argparse.ArgumentParser(
        prog="sbcflow",
        description="Simulation-based calibration: is the posterior right, and if not, how?",
        epilog="Exit status: 0 finished, 1 the run broke, 2 bad input, 3 failed under --strict.",
    )
    parser.add_argument("--version", action="version", version=f"sbcflow {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    judging = argparse.ArgumentParser(add_help=False)
    judging.add_argument("--out", metavar="DIR", help="the results folder (default: results)")
    judging.add_argument(
        "--strict", action="store_true", help="exit with status 3 unless every experiment passes"
    )
    running = argparse.ArgumentParser(add_help=False, parents=[judging])
    cores = _setting({"type": "integer", "minimum": 1})
    running.add_argument("--cores", type=cores, metavar="N", help="cores to use (default: all)")
    running.add_argument(
        "--retry-failed", action="store_true", help="repeat the fits that failed in an earlier run"
    )

    def command(function: Any, summary: str, *parents: argparse.ArgumentParser) -> Any:
        sub = commands.add_parser(
            function.__name__.lstrip("_"),
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            epilog="Whatever follows -- goes to Snakemake." if running in parents else None,
            parents=list(parents),
            allow_abbrev=False,
        )
        sub.set_defaults(command=function)
        return sub.add_argument

    stopping = argparse.ArgumentParser(add_help=False)
    stopping.add_argument(
        "--stop-early",
        action=argparse.BooleanOptionalAction,
        help="stop as soon as a check has clearly failed",
    )
    stopping.add_argument(
        "--budget",
        type=_setting(each["budget"]),
        metavar="T",
        help="judge the fits that are done after this much time, such as 90s, 30m or 2h",
    )

    modelling = argparse.ArgumentParser(add_help=False)
    modelling.add_argument(
        "--data",
        action="append",
        metavar="FILE",
        help="the model's data, as JSON, YAML, CSV, R, Excel, Parquet or npz; may be repeated",
    )
    modelling.add_argument(
        "--engine",
        type=_setting(each["engine"]),
        metavar="E",
        help=f"{engines} (default: the first)",
    )
    truths = each["truths"]["enum"]

    add = command(_check, "check one model, with no config", running, stopping, modelling)
    add(
        "model",
        help="a Stan file; a PyMC, Bambi or NumPyro model.py:function; or with --simulator, "
        "fit.py:function or fit.R:function",
    )
    add(
        "--simulator",
        metavar="FILE",
        help="draws parameters and data: a Stan file, sim.py:function, sim.R:function or "
        "simulations.npz (default: derived from the model)",
    )
    add(
        "--truths",
        choices=truths,
        help="where true values come from (default: the posterior, if there is no simulator and "
        "the data hold the outcomes)",
    )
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
    for flags, metavar, text in (
        (("-n", "--replications"), "N", "how many data sets to simulate (default: 1000)"),
        (
            ("--draws",),
            "L",
            "how many posterior draws each true value is ranked among (default: 127)",
        ),
        (
            ("--thin",),
            "T",
            "how to thin chains: auto (by their effective sample size; default), none, or k for "
            "every kth draw",
        ),
        (("--timeout",), "S", "seconds allowed per fit (default: adapts to the first fit)"),
        (
            ("--max-unfitted",),
            "P",
            "the share of fits that may fail before a pass becomes inconclusive (default: 0.05)",
        ),
    ):
        add(
            *flags, type=_setting(each[flags[-1][2:].replace("-", "_")]), metavar=metavar, help=text
        )
    algorithm = _setting(each["algorithm"])
    add(
        "--algorithm",
        type=lambda text: [algorithm(name.strip()) for name in text.split(",")],
        metavar="A[,B]",
        help=f"{algorithms} (default: the first); several are compared on the same data sets",
    )
    add(
        "--sampler",
        action="append",
        type=_setting(each["sampler"]),
        metavar="FILE:F",
        help="your own sample(target, draws, rng), which is given the model's log density",
    )
    add("--guide", metavar="FILE:F", help="for NumPyro's svi, your own guide")
    chains = _setting(config_schema()["$defs"]["chains"])
    add("--chains", type=chains, metavar="K", help="chains per fit (default: 1)")
    add(
        "--no-fit",
        dest="fit",
        action="store_false",
        default=None,
        help="only check that the model and the simulator agree",
    )
    add(
        "--quantities",
        nargs="+",
        metavar="NAME",
        help="the variables to rank (default: all that the simulator and the fit both give)",
    )
    add("--observed", nargs="+", metavar="NAME", help="which of the simulator's variables are data")
    add("--filter", metavar="FILE:F", help="keep(data), in Python or R: which data sets to keep")
    add(
        "--derived",
        action="append",
        type=_named_function,
        metavar="[NAME=]FILE:F",
        help="f(params, data), in Python or R: a further quantity to rank",
    )
    seed = {"type": _setting(top["seed"]), "default": top["seed"]["default"], "help": "default: 1"}
    add("--seed", **seed)

    add = command(_simulate, "write data sets for any other program to fit", modelling)
    add("model", nargs="?", help="a Stan file, or a PyMC, Bambi or NumPyro model.py:function")
    add(
        "--simulator",
        metavar="FILE",
        help="draws parameters and data, as for check (default: derived from the model)",
    )
    add("--observed", nargs="+", metavar="NAME", help="which of the simulator's variables are data")
    replications = _setting(each["replications"])
    add("-n", "--replications", type=replications, metavar="N", help="default: 1000")
    add("--out", default="simulations", metavar="DIR", help="a new folder (default: simulations)")
    add("--cores", type=cores, metavar="N", help="cores to use (default: all)")
    add("--seed", **seed)

    add = command(_battery, "check your own sampler on ten shipped models")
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
    add("--strict", action="store_true", help="exit with status 3 unless the sampler passes")
    for key in ("level", "seed"):
        add(
            f"--{key}",
            type=_setting(top[key]),
            default=top[key]["default"],
            help="default: %(default)s",
        )
    add("--cores", type=cores, metavar="N", help="cores to use (default: all, up to 4)")
    add("--timeout", default=60, metavar="S", help="seconds allowed for 2,000 draws (default: 60)")

    add = command(_derive, "print the simulator that is derived from a model", modelling)
    add("model", help="a Stan file")
    add(
        "--truths",
        choices=truths,
        help="where true values come from (default: the prior, if it can be drawn from)",
    )

    choosing = argparse.ArgumentParser(add_help=False)
    stan = top["engines"]["properties"]["stan"]["enum"]
    choosing.add_argument("--engine", choices=stan, help="what runs the Stan programs")

    add = command(_run, "run the experiments of a config", running, stopping, choosing)
    add("config", type=Path, help="a YAML or JSON file")

    summary = "run the experiments and draw the figures of Talts et al"
    add = command(_paper, summary, running, choosing)
    add("--quick", action="store_true", help="at a small N")
    add(
        "-n",
        "--replications",
        type=_setting(each["replications"]),
        metavar="N",
        help="the most data sets to simulate in any experiment (default: the paper's numbers)",
    )

    add = command(_analyze, "judge fits or ranks that were made elsewhere", judging)
    add(
        "ranks",
        type=Path,
        metavar="path",
        help="a folder from `simulate`; a table of ranks; an .npz of truths, draws and any data; "
        "or with --fits, a table of true values",
    )
    add(
        "--fits",
        nargs="+",
        metavar="PATH",
        help="the fits' folder, or a pattern such as 'fits/nuts_*.nc' (default: beside the truths)",
    )
    add(
        "--axes",
        metavar="A,B",
        help="the order of the first axes of the draws in an .npz, such as draw,replication or "
        "replication,chain,draw",
    )
    draws = _setting(each["draws"] | {"maximum": MOST_DRAWS})
    add(
        "--draws",
        type=draws,
        metavar="L",
        help="how many draws each true value was ranked among, or is to be",
    )
    add(
        "--ranks-count",
        choices=("below", "above"),
        default="below",
        help="which draws a rank counts: those below the truth (default) or above it",
    )
    for key in ("level", "max_unfitted"):
        flag, default = f"--{key.replace('_', '-')}", top[key]["default"]
        add(flag, type=_setting(top[key]), default=default, help="default: %(default)s")

    add = command(_replay, "write out one replication and refit it with the engine's output shown")
    add("folder", type=Path, help="an experiment's folder, such as results/model")
    add("replication", type=_setting({"type": "integer", "minimum": 0}), help="counted from 0")

    add = command(_clean, "delete the cached work that no current result uses")
    add("folder", nargs="?", default="results", help="a results folder (default: results)")

    command(_init, "write a starter project")("folder", type=Path)
    command(_doctor, "show which engines can run, and how to get the others")
    return parser
