"""Type aliases shared by the whole package."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.integer[Any]]
Flags: TypeAlias = NDArray[np.bool_]
Value: TypeAlias = Any  # a number, an array, or a stand-in for either
Data: TypeAlias = object  # a user's series in any container that ``data`` can read
Seed: TypeAlias = int | np.random.Generator | None
