import sys

import load_sbcflow  # noqa: F401

from sbcflow._steps.job import main
from sbcflow._steps.rank import rank_experiment

# Arrow imports pandas if it can, which would be a third of this job's start-up.
sys.modules["pandas"] = None  # type: ignore[assignment]

main(rank_experiment)
