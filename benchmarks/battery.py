"""The battery on a plain NumPy HMC: python benchmarks/battery.py PART ...

right     The right sampler, with one seed after another.
bugs      The same with one planted mistake at a time, at a level of 1e-4.
effects   The size of what the mistakes named by --only do, from ten times as many runs.
kernels   A single transition of it, with those mistakes that a transition can make.
examples  The samplers of examples/samplers. Needs BlackJAX and emcee.
"""

import argparse
import json
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from measuring import HERE, Rows, measure, print_table

from sbcflow._battery.evidence import DRAWS, Evidence
from sbcflow._battery.models import USUAL
from sbcflow._battery.running import Running

LONG = 40
SAMPLERS = HERE / "planted" / "samplers.py"
OF_A_TRANSITION = (
    *("no accept step", "momentum 10% too wide", "momentum 2% too wide", "uniform momentum"),
    *("no first half step", "no last half step", "kinetic energy doubled", "no kinetic energy"),
)
BUGS = dict.fromkeys((*OF_A_TRANSITION, "adaptation never stops", "rejections not kept"), "hmc")
BUGS["no Hastings term"] = "mala"
OUTCOME = ("Verdict", "Model", "Largest bias in sds", "Largest error of an sd", "CPU")
_RUN = """
import json, sys, sbcflow
result = sbcflow.battery(**json.loads(sys.argv[1]))
print(result.verdict, result.summary.to_json(), sep="\\n")
"""


def timed(**settings: Any) -> tuple[str, pd.DataFrame, float]:
    """The verdict, the summary and the CPU time, in a new process so that its workers count."""
    cost = measure("-c", _RUN, json.dumps(settings))
    verdict, summary = cost.output.splitlines()
    return verdict, pd.DataFrame(json.loads(summary)), cost.cpu


def outcome(**settings: Any) -> list[str]:
    """The errors are those of the first model that does not pass, or else the largest of all."""
    verdict, summary, seconds = timed(**settings)
    rows, model = summary.dropna(subset="bias"), ""
    if verdict != "pass":
        rows = rows[rows.verdict == ("fail" if verdict == "fail" else "slow")][:1]
        model = "".join(rows.model)
    bias, error = rows.bias.abs().max(), max(rows.sd_ratio - 1, key=abs, default=np.nan)
    return [verdict, model, f"{bias:.2f}", f"{error:+.0%}", f"{seconds:.0f} s"]


def right(options: argparse.Namespace) -> Rows:
    yield "Seeds", "Pass", "Inconclusive", "Fail", "Median CPU", "Most CPU"
    runs = [
        timed(sampler=f"{SAMPLERS}:hmc", seed=seed, cores=options.cores)
        for seed in range(1, options.seeds + 1)
    ]
    verdicts, seconds = Counter(run[0] for run in runs), [run[2] for run in runs]
    counts = (str(verdicts[each]) for each in ("pass", "inconclusive", "fail"))
    yield str(len(runs)), *counts, f"{np.median(seconds):.0f} s", f"{max(seconds):.0f} s"


def bugs(options: argparse.Namespace) -> Rows:
    yield "Mistake", *OUTCOME
    for bug, function in BUGS.items():
        planted = {"sampler": f"{SAMPLERS}:{function}", "options": {"bug": bug}}
        yield bug, *outcome(**planted, level=1e-4, cores=options.cores)


def effects(options: argparse.Namespace) -> Rows:
    yield "Mistake", "Largest bias in sds", "Largest error of an sd", "On"
    for bug in options.only:
        running = Running(f"{SAMPLERS}:{BUGS.get(bug, 'hmc')}", False, {"bug": bug}, seed=2)
        errors = {}
        for name in USUAL:
            known = running.describe(name, DRAWS[0])
            runs = [running.run(name, index, DRAWS[0]) for index in range(LONG)]
            errors[name] = Evidence(name, known["names"], known["axes"], False, 0, 0, runs).errors
        worst = max(errors, key=lambda name: abs(errors[name][1] - 1))
        bias = max(abs(each) for each, _ in errors.values())
        yield bug, f"{bias:.2f}", f"{errors[worst][1] - 1:+.1%}", worst


def kernels(options: argparse.Namespace) -> Rows:
    yield "Mistake", *OUTCOME
    for bug in (None, *OF_A_TRANSITION):
        planted = {"kernel": f"{SAMPLERS}:hmc_step", "options": {"bug": bug}}
        yield bug or "none", *outcome(**planted, level=1e-4, cores=options.cores)


def examples(options: argparse.Namespace) -> Rows:
    yield "Example", *OUTCOME
    for file in sorted((HERE.parent / "examples" / "samplers").glob("*.py")):
        yield file.name, *outcome(sampler=f"{file}:sample", cores=options.cores)


def main() -> None:
    parts = {part.__name__: part for part in (right, bugs, effects, kernels, examples)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--seeds", type=int, default=50, help="for the right sampler")
    parser.add_argument("--only", nargs="+", choices=["none", *BUGS], default=["none"])
    parser.add_argument("--cores", type=int, default=1)
    options = parser.parse_args()
    for part in options.parts:
        print_table(parts[part](options))


if __name__ == "__main__":
    main()
