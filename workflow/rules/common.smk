import re
import sys
from pathlib import Path

# A checkout works without being installed.
checkout_source = Path(str(workflow.current_basedir)).parents[1] / "src"
if checkout_source.is_dir():
    sys.path.insert(0, str(checkout_source))

INSTALL = (
    "Install it beside Snakemake, from the same repository and tag as this workflow "
    f"({workflow.current_basedir}):\n  pip install 'git+<URL of the repository>@<tag>'"
)
try:
    from sbcflow._console.hooks import Hooks
    from sbcflow._plan.startup import make_plan
    from sbcflow._plan.tasks import Tasks
    from sbcflow._resources import RULES, environment_file, launch
    from sbcflow._snakemake import Workflow
    from sbcflow._store import derivations, layout, looks
except ImportError as error:
    sys.exit(f"Error: this workflow needs the sbcflow package ({error}). {INSTALL}")

this_workflow = Workflow(workflow, globals().get("is_guest", False))
if not this_workflow.has_rules_of(RULES):
    sys.exit(f"Error: the sbcflow package that is installed is another release. {INSTALL}")

plan = make_plan(this_workflow, config)
files, tasks, hooks = plan.files, Tasks(plan), Hooks(plan, this_workflow)

# Settings travel on standard input, so no text of the user's is ever parsed by the shell.
RUN_STEP = "exec >{log:q} 2>&1; exec {params.command:q} < <(printf %s {params.order:q})"
# Behind a look that has stopped the experiment, a job is not worth starting Python for.
RUN_UNLESS_STOPPED = (
    f"grep -qs {looks.STOPPED} /dev/null {{input.gate:q}} && exec touch {{output:q}}; {RUN_STEP}"
)
# Where the data decide on the truths, the graph is made before that is known.
RUN_FOR_POSTERIOR = (
    f"grep -qs {derivations.FROM_THE_PRIOR} /dev/null {{input.derivation:q}} "
    f"&& exec touch {{output:q}}; {RUN_STEP}"
)


wildcard_constraints:
    key="[0-9a-f]{16}",
    timeout=r"\d[\d.e+-]*",
    # Empty, unless an experiment may stop early.
    gate="(_[0-9a-f]{16})?",
    stage=r"\d+",
    start=r"\d+",
    stop=r"\d+",
    experiment="|".join(map(re.escape, plan.experiments)),
    figure="|".join(map(re.escape, plan.figures)) or "(?!)",
    report="|".join(plan.reports),


onstart:
    hooks.start()


onsuccess:
    hooks.succeed()


onerror:
    hooks.fail()


def experiment(wildcards):
    return plan.experiments[wildcards.experiment]


def batch(wildcards):
    return range(int(wildcards.start), int(wildcards.stop))


# Snakemake does not track params that are made from `input`. That is wanted here: the keys in
# the paths decide what reruns, so moving a folder or an environment refits nothing.
def order(task):
    return lambda wildcards, input, output, threads: tasks.order(
        task(wildcards), input, output, threads
    )


def command(wildcards, input):
    return launch("_steps.job:main", "python" if this_workflow.uses_conda else sys.executable)


def environment(task):
    return lambda wildcards: task(wildcards).environment


def threads_of(task):
    return lambda wildcards: task(wildcards).resources.threads


def memory(task):
    return lambda wildcards, attempt: attempt * task(wildcards).resources.mem_mb


def minutes(task):
    return lambda wildcards, attempt: attempt * task(wildcards).resources.runtime
