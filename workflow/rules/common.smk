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
    from sbcflow._cli.console.hooks import Hooks
    from sbcflow._pipeline import graph
    from sbcflow._pipeline.rules import Bridge
    from sbcflow._pipeline.snakemake_internals.workflow import Workflow
    from sbcflow._resources import RULES
except ImportError as error:
    sys.exit(f"Error: this workflow needs the sbcflow package ({error}). {INSTALL}")

this_workflow = Workflow(workflow, globals().get("is_guest", False))
if not this_workflow.has_rules_of(RULES):
    sys.exit(f"Error: the sbcflow package that is installed is another release. {INSTALL}")

# Each step's inputs and outputs are declared in sbcflow/_pipeline/graph.py, which the local runner
# reads too. `bridge.step` hands them to a rule.
bridge = Bridge(this_workflow, config)
plan, hooks = bridge.plan, Hooks(bridge)

if bridge.container:

    containerized: bridge.container


wildcard_constraints:
    key="[0-9a-f]{16}",
    limits=r"[\w.+-]+?",
    text="[0-9a-f]{16}",
    used_by=r"[\w-]+",
    block=r"\d+",
    stage=r"\d+",
    step="[a-z_]+",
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
