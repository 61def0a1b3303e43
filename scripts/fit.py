import load_sbcflow  # noqa: F401

from sbcflow._steps.job import main
from sbcflow._steps.fit import fit_batch

main(fit_batch)
