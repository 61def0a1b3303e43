import load_sbcflow  # noqa: F401

from sbcflow._steps.job import main
from sbcflow._steps.prepare import compile_program

main(compile_program)
