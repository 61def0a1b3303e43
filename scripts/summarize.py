import load_sbcflow  # noqa: F401
import without_pandas  # noqa: F401

from sbcflow._steps.job import main
from sbcflow._steps.summarize import summarize_experiment

main(summarize_experiment)
