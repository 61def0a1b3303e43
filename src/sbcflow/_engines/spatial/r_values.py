"""Conversions between NumPy and R. Importing this module embeds R in the process.

They are explicit because rpy2's own converters know no sparse matrices and are switched on
for the whole process.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from rpy2 import robjects
from scipy import sparse


def to_r(value: Any) -> Any:
    """Mappings become lists, sparse matrices dgCMatrix, and all numbers doubles."""
    if isinstance(value, Mapping):
        return robjects.ListVector({name: to_r(item) for name, item in value.items()})
    if isinstance(value, str):
        return robjects.StrVector([value])
    if isinstance(value, bool):
        return robjects.BoolVector([value])
    if sparse.issparse(value):
        entries = value.tocoo()
        return robjects.r("Matrix::sparseMatrix")(
            i=to_r(entries.row + 1),
            j=to_r(entries.col + 1),
            x=to_r(entries.data),
            dims=to_r(entries.shape),
        )
    array = np.asarray(value, dtype=float)
    vector = robjects.FloatVector(array.ravel(order="F"))
    if array.ndim > 1:
        vector.do_slot_assign("dim", robjects.IntVector(array.shape))
    return vector


def from_r(value: Any) -> Any:
    """Named lists become dicts, a string a str, and numbers an array of the same shape."""
    if isinstance(value, robjects.ListVector):
        return {name: from_r(item) for name, item in zip(value.names, value, strict=True)}
    if isinstance(value, robjects.StrVector):
        return str(value[0])
    # The copy outlives R's memory; as.double turns an integer NA into NaN.
    flat = np.array(robjects.baseenv["as.double"](value).memoryview(), dtype=float)
    if "dim" not in value.list_attrs():
        return flat
    return flat.reshape(tuple(value.do_slot("dim")), order="F")
