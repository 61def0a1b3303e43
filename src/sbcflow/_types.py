"""Type aliases shared by the whole library. Lazy, so that planning a run needs no NumPy."""

from typing import TYPE_CHECKING, Any, TypeAlias

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Floats: TypeAlias = NDArray[np.float64]
    Ints: TypeAlias = NDArray[np.int64]
    Array: TypeAlias = NDArray[Any]
else:
    Floats = Ints = Array = Any

# Named numbers, arrays and, in fixed data, nested mappings.
Values = dict[str, Any]
# A section of the validated config, from which the plan makes specifications.
Settings = dict[str, Any]
