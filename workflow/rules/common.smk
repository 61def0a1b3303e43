import re
import sys
from pathlib import Path

# A checkout works without being installed.
checkout_source = Path(str(workflow.current_basedir)).parents[1] / "src"
if checkout_source.is_dir():
    sys.path.insert(0, str(checkout_source))

from sbcflow._console.hooks import Hooks
from sbcflow._plan.from_snakemake import job_order, make_plan, uses_conda
from sbcflow._resources import ROOT
from sbcflow._store import layout

plan = make_plan(workflow, config)
hooks = Hooks(plan, workflow)

# Settings travel on standard input, so no text of the user's is ever parsed by the shell.
RUN_STEP = "exec >{log:q} 2>&1; printf %s {params.order:q} | {params.command:q}"


wildcard_constraints:
    key="[0-9a-f]{16}",
    start=r"\d+",
    stop=r"\d+",
    experiment="|".join(map(re.escape, plan.experiments)),
    figure="|".join(map(re.escape, plan.config["figures"])) or "(?!)",
    report="report|audit",


onstart:
    hooks.start()


onsuccess:
    hooks.succeed()


onerror:
    hooks.fail()


def inputs(step):
    def named_inputs(wildcards):
        task = plan.task(step, wildcards)
        return task.inputs | {name: ancient(paths) for name, paths in task.cached.items()}

    return named_inputs


# Snakemake does not track params that are made from `input`. That is wanted here: the keys in
# the paths decide what reruns, so moving a folder or an environment refits nothing.
def order(step):
    return lambda wildcards, input, output: job_order(
        plan, plan.task(step, wildcards), input, output
    )


def command(script):
    python = "python" if uses_conda(workflow) else sys.executable
    return lambda wildcards, input: [python, str(ROOT / "scripts" / f"{script}.py")]


def environment(step):
    return lambda wildcards: plan.task(step, wildcards).environment


def threads_of(step):
    return lambda wildcards: plan.task(step, wildcards).resources["threads"]


def growing(step, resource):
    return lambda wildcards, attempt: attempt * plan.task(step, wildcards).resources[resource]


def log_file(name):
    return plan.path(layout.LOGS, f"{name}.log")
