"""Distributions, for priors and models alike.

Arguments may be arrays, which gives independent components. An invalid argument, such as a
negative scale, makes the density and the draws NaN.
"""

from .base import Distribution
from .continuous import (
    Beta,
    Gamma,
    HalfNormal,
    InverseGamma,
    LogNormal,
    Normal,
    StudentT,
    TruncatedNormal,
    Uniform,
)
from .counts import Binomial, NegativeBinomial, Poisson
from .degenerate import Constant, Simulator
from .joint import Independent, MultivariateNormal

__all__ = [
    "Beta",
    "Binomial",
    "Constant",
    "Distribution",
    "Gamma",
    "HalfNormal",
    "Independent",
    "InverseGamma",
    "LogNormal",
    "MultivariateNormal",
    "NegativeBinomial",
    "Normal",
    "Poisson",
    "Simulator",
    "StudentT",
    "TruncatedNormal",
    "Uniform",
]
