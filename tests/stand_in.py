"""Runs the R-INLA adapter. It is for a process of its own, since each embeds R only once."""

import os

from sbcflow._engines.spatial import RInla


def fit(data, draws, seed, options=None, misbehaviour=""):
    os.environ["STAND_IN"] = misbehaviour
    return RInla().fitter(None, "inla", options or {}, False).fit(data, draws, seed)


def seen(expression):
    """Evaluated among what the stand-in was last given."""
    from rpy2 import robjects

    from sbcflow._engines.spatial.r_values import from_r

    return from_r(robjects.r(f"with(INLA::inla.seen, {expression})"))
