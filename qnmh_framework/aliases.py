"""Type aliases shared by the whole package."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]
type Indices = NDArray[np.integer[Any]]
type Flags = NDArray[np.bool_]
type Value = Any  # a number, an array, or a stand-in for either
type Data = object  # a user's series in any container that ``data`` can read
type Seed = int | np.random.Generator | None
