"""A prior that keeps only its bounds and its draws, so that the target is the likelihood."""

import math

import numpy as np

from ..aliases import Array
from ..models.parameters import Parameters
from .prior import Prior, PriorPoint, PriorPoints


class FlatPrior(Prior):
    """Its log density is 0 inside the support, in any coordinates."""

    def __init__(self, parameters: Parameters) -> None:
        super().__init__(parameters)
        self.adaptable = np.zeros(self.size, bool)  # centring weighs the data against a prior

    def evaluate(self, position: Array) -> PriorPoint:
        point = super().evaluate(position)
        point.log_density = 0.0 if math.isfinite(point.log_density) else -math.inf
        point.gradient = np.zeros(self.size)
        return point

    def evaluate_batch(self, positions: Array) -> PriorPoints:
        points = super().evaluate_batch(positions)
        points.log_densities = np.where(np.isfinite(points.log_densities), 0.0, -np.inf)
        points.gradients = np.zeros(positions.shape)
        return points
