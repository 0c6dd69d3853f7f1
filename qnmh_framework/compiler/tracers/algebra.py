"""Functions for the built-in densities, which may be rearranged as on paper.

A scale or a rate is often ``a * exp(b)``. Its logarithm then needs no ``log`` and stays finite
where ``exp`` overflows. A model's own expressions are never rearranged like this.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaln

from ...aliases import Value
from .base import StandIn, Vector, elementwise


def _with_shortcut(name: str, plain: Callable[[Value], Value]) -> Callable[[Value], Value]:
    def function(value: Value) -> Value:
        if isinstance(value, Vector):
            return elementwise(function, value)
        found = value.shortcut(name) if isinstance(value, StandIn) else None
        return plain(value) if found is None else found

    return function


log = _with_shortcut("log", np.log)
reciprocal = _with_shortcut("reciprocal", lambda value: 1 / value)
simplified = _with_shortcut("simplified", lambda value: value)
log_gamma = _with_shortcut("log_gamma", gammaln)  # its value below zero is never used
