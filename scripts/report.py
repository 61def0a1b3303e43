import load_sbcflow  # noqa: F401

from sbcflow._steps.job import main
from sbcflow._steps.report import report_experiments

main(report_experiments)
