"""Python's garbage collector, in processes that are ours alone."""

import atexit
import gc


def collect_seldom() -> None:
    """Imports make many objects and little garbage. Going over them, above all at exit, takes a
    quarter of a run that has nothing to do.
    """
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
