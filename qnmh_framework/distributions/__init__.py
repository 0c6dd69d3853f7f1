"""Distributions, for priors and models alike.

Arguments may be arrays, which gives independent components. An invalid argument, such as a
negative scale, makes the density and the draws NaN.
"""

# How the files fit, kept out of the docstring because the manual shows that:
# `base` has Distribution, and the functions by which the package questions one. The families are
# in `continuous`, `counts`, `joint` and `degenerate`. `transforms` maps the sampler's free
# coordinates to a prior's values, and `unconstrained` is a prior seen in those coordinates.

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
from .transforms import Transform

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
    "Transform",
    "TruncatedNormal",
    "Uniform",
]
