"""Array aliases shared by the whole library."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Array = NDArray[Any]
# Named numbers, arrays and, in fixed data, nested mappings.
Values = dict[str, Any]
