"""Runs a subcommand of `sbcflow`, and turns its outcome into an exit status."""

import argparse
import re
import shlex
import signal
import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from sbcflow._cli.arguments import WORKFLOWS, build_parser
from sbcflow._cli.console.streams import harden_output
from sbcflow._collector import collect_seldom
from sbcflow._config.load import load_config
from sbcflow._config.paths import at_home
from sbcflow._errors import SAME_COMMAND, InputError, as_shown
from sbcflow._mappings import merge
from sbcflow._resources import SHIPPED_CONFIGS
from sbcflow._results.result_types import Summary
from sbcflow._specs import SummarySpec

FAILED_VERDICT = 3
NOTHING_JUDGED = "This run judged no experiment, which --strict counts as a failure."

_EXPERIMENT_FLAGS = (
    *("simulator", "truths", "observe", "first_fit", "guide", "data", "engine", "replications"),
    *("draws", "thin", "timeout", "max_unfitted", "quantities", "observed", "fit"),
    *("filter", "derived", "options"),
)


def run_command(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        collect_seldom()
        # As an exception, so that scratch files and child processes are cleared away.
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    words = list(sys.argv[1:] if argv is None else argv)
    harden_output()
    split = words.index("--") if "--" in words else len(words)
    parser = build_parser()
    arguments = parser.parse_args(words[:split])
    arguments.extra = words[split + 1 :]
    is_workflow = arguments.command in WORKFLOWS
    if arguments.extra and not is_workflow:
        parser.error("only paper, run and check take arguments after --")
    try:
        summaries = _COMMANDS[arguments.command](arguments) or []
    except KeyboardInterrupt:
        advice = " The same command resumes." if is_workflow else ""
        print(f"Interrupted.{advice}", file=sys.stderr)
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
    if arguments.extra or arguments.command == "paper":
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

    settings = {
        key: getattr(arguments, key) for key in ("level", "seed", "cores", "timeout", "effort")
    }
    result = run_battery(
        arguments.sampler, arguments.kernel, arguments.models, {}, shows_progress=True, **settings
    )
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
        for name, count in Counter(name for name, _ in flags["derived"]).items():
            if count > 1:
                raise InputError(f"Two derived quantities are called '{name}'. Write NAME=FILE:F.")
        flags["derived"] = dict(flags["derived"])
    if "options" in flags:
        flags["options"] = dict(flags["options"])
        if arguments.chains and "chains" in flags["options"]:
            raise InputError("--chains and --option both give the number of chains. Keep one.")
    return flags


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


_COMMANDS: dict[str, Callable[[argparse.Namespace], Sequence[Mapping[str, Any]] | None]] = {
    "check": _check,
    "simulate": _simulate,
    "battery": _battery,
    "derive": _derive,
    "run": _run,
    "paper": _paper,
    "analyze": _analyze,
    "replay": _replay,
    "clean": _clean,
    "init": _init,
    "doctor": _doctor,
}
