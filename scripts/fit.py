import load_sbcflow  # noqa: F401

from sbcflow._steps.fit import fit_batch
from sbcflow._steps.job import main

main(fit_batch)
