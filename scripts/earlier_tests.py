import load_sbcflow  # noqa: F401

from sbcflow._steps.earlier_tests import run_earlier_tests
from sbcflow._steps.job import main

main(run_earlier_tests)
