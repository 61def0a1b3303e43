import load_sbcflow  # noqa: F401
import without_pandas  # noqa: F401

from sbcflow._steps.figure import draw_figure
from sbcflow._steps.job import main

main(draw_figure)
