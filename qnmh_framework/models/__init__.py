"""The base class of models, and the built-in ones."""

from .base import StateSpaceModel
from .calls import Step
from .linear_gaussian import LinearGaussian
from .volatility import LeverageVolatility, StochasticVolatility

__all__ = [
    "LeverageVolatility",
    "LinearGaussian",
    "StateSpaceModel",
    "Step",
    "StochasticVolatility",
]
