"""The symmetric rank-one update: the worked example of a secant update."""

import attrs
import numpy as np

from ..aliases import Array
from .secant import SecantUpdate


@attrs.frozen(kw_only=True)
class SR1(SecantUpdate):
    r""":math:`B \leftarrow B + v v' / v's`, with :math:`v = z - B s`; registered as ``sr1``."""

    def update(self, matrix: Array, step: Array, change: Array) -> Array:
        miss = change - matrix @ step
        if abs(miss @ step) <= 1e-8 * np.sqrt((step @ step) * (miss @ miss)):
            return matrix
        return matrix + np.outer(miss, miss) / (miss @ step)
