"""Differentiating and compiling expressions, such as those of ``Problem.traced()``.

An *expression* stands for one number. It is opaque: combine it with others, and with numbers, by
operators and NumPy's functions. A *symbol* is an expression for a number that is given later.
Wherever an expression is expected or returned, a plain number may take its place.

>>> import numpy as np
>>> from qnmh_framework import compiler
>>> (rate,), (x,) = compiler.symbols(1), compiler.symbols(1)
>>> log_density = np.log(rate) - rate * x
>>> score = compiler.Function([[rate], [x]], compiler.gradient(log_density, [rate]))
>>> score([2.0], [[0.0, 0.5, 1.0]])
array([[ 0.5,  0. , -0.5]])
"""

from .expressions import depends_on, gradient, jacobian, substitute, symbols
from .function import Function

__all__ = ["Function", "depends_on", "gradient", "jacobian", "substitute", "symbols"]
