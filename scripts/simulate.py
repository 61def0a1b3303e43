import load_sbcflow  # noqa: F401

from sbcflow._steps.job import main
from sbcflow._steps.simulate import simulate_batch

main(simulate_batch)
