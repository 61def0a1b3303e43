import load_sbcflow  # noqa: F401

from sbcflow._steps.job import main
from sbcflow._steps.prepare import store_data

main(store_data)
