"""What a cluster run says of its scheduler: what it would be sent, and why it gave up on a job."""

import re
import textwrap
from collections import Counter

from sbcflow._errors import SbcflowError, listing
from sbcflow._pipeline.batching import SHORTEST_JOB_SECONDS
from sbcflow._pipeline.graph import TimeStep
from sbcflow._pipeline.snakemake_internals.scheduler import Arrangement, Submission
from sbcflow._pipeline.submissions import Nodes

_SITE_SETTINGS = (
    "Check the account, the queue and their limits. With the Slurm profile, name them by "
    "`--default-resources slurm_account=A slurm_partition=P`; with the generic profile, in its "
    "scheduler.sh. An experiment's `resources` set the time and memory that its jobs ask for."
)
# How the executor plugins wrap what the scheduler said.
_QUOTED = re.compile(r"message was '(.*?)'\.\n\s*sbatch call|\(exit code -?\d+\):(.*)", re.S)
_LIMITS = {"TIMEOUT": ("time", "runtime"), "OUT_OF_MEMORY": ("memory", "mem_mb")}


def submissions_text(arrangement: Arrangement, nodes: Nodes) -> list[str]:
    """The lines that end a dry run."""
    count = len(arrangement.submissions)
    lines = [f"The run would submit {count:,} {'job' if count == 1 else 'jobs'} to the cluster."]
    if count:
        lines.append("   jobs  minutes      MB  experiment: steps")
    for row, alike in Counter(map(_row, arrangement.submissions)).items():
        lines.append(f"{alike:7,}  {row}")
    notes = []
    if untimed := sorted({n.user.name for n in nodes.values() if isinstance(n, TimeStep)}):
        notes.append(
            f"The steps of {listing(untimed)} have not been timed yet, so this list takes them to "
            f"be quick. A step that needs more than {2 * SHORTEST_JOB_SECONDS // 60} minutes in "
            "all will be spread over more jobs. For the exact list, first run the target `timings` "
            "with the same profile."
        )
    if arrangement.held:
        notes.append("After an early stop, the later jobs of that experiment are not submitted.")
    return lines + textwrap.wrap(" ".join(notes), 100)


def job_failure(was_accepted: bool, message: str) -> SbcflowError | None:
    """From an executor's message. None where the job itself will have said what went wrong."""
    if not was_accepted:
        quoted = _QUOTED.search(message)
        said = (quoted[1] or quoted[2] or "") if quoted else message
        said = textwrap.indent(said.strip() or "(Any message of its own is printed above.)", "  ")
        return SbcflowError(f"The scheduler refused a job:\n{said}\n{_SITE_SETTINGS}")
    for status, (resource, key) in _LIMITS.items():
        if f"'{status}'" in message:
            return SbcflowError(
                f"The scheduler ended a job that used more {resource} than it had asked for. "
                f"Raise `{key}` under the experiment's `resources`, and run the same command "
                "again. The fits that were made are kept."
            )
    return None


def _row(submission: Submission) -> str:
    asked = submission.resources()
    steps = ", ".join(submission.rules)
    return f"{asked['runtime']!s:>7}  {asked['mem_mb']!s:>6}  {submission.name}: {steps}"
