"""The base class of models, and the built-in ones.

To write a model, subclass :class:`StateSpaceModel`, and see :doc:`/models`. The three built-in
models are those of the paper. Their priors can be replaced by keyword, and their methods in a
subclass.
"""

# How the files fit, kept out of the docstring because the manual shows that:
# `base` has StateSpaceModel, `interface` what the other files see of one, and
# `linear_gaussian` and `volatility` the built-in models.
# `declaration` has qn.parameter, `parameters` lays them out in one vector, and `prior_checks`
# judges them. `calls` calls the three methods with flat vectors, and `probing` explains a call that
# fails. From a few probes `traits` learns a model's shapes, helped by `rehearsal` (do stand-ins
# work?) and `randomness` (does it draw from anything but `rng`?), and `missing_inputs` learns which
# inputs it needs. `tracing` then calls it with symbols, to get the expressions that are compiled,
# or else `tracing_advice` says why not. `simulation` calls it with batches of numbers, to draw
# series, whose axes `labels` names.

from .base import StateSpaceModel
from .interface import Step
from .linear_gaussian import LinearGaussian
from .volatility import LeverageVolatility, StochasticVolatility

__all__ = [
    "LeverageVolatility",
    "LinearGaussian",
    "StateSpaceModel",
    "Step",
    "StochasticVolatility",
]
