"""Names for the array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Bools = NDArray[np.bool_]
Flags = NDArray[np.int8]  # 0 or 1 for each edge, as in MultiBinary
Array = NDArray[Any]
Observation = dict[str, Array]
