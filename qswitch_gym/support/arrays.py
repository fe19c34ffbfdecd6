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


def records(fields: list[Any], align: bool = False) -> np.dtype[Any]:
    """A dtype whose fields read as attributes, in a kernel and also without the compiler."""
    for name, *_ in fields:
        assert not hasattr(np.record, name), f"NumPy's own attribute {name} would hide the field"
    return np.dtype((np.record, np.dtype(fields, align=align)))
