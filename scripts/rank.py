import load_sbcflow  # noqa: F401
import without_pandas  # noqa: F401

from sbcflow._steps.job import main
from sbcflow._steps.rank import rank_experiment

main(rank_experiment)
