"""Differentiating and compiling formulas, for estimators of your own.

:meth:`Problem.traced <qnmh_framework.estimators.Problem.traced>` gives a model's formulas as
expressions. An *expression* stands for one number. It is opaque: combine it with others, and with
numbers, by operators and NumPy's functions. A *symbol* is an expression for a number that is given
later. Wherever an expression is expected or returned, a plain number may take its place.

This compiles the *score* of an exponential distribution, which is the derivative of its log density
in its parameter, and evaluates it at three observations.

>>> import numpy as np
>>> from qnmh_framework import compiler
>>> (rate,), (x,) = compiler.symbols(1), compiler.symbols(1)
>>> log_density = np.log(rate) - rate * x
>>> score = compiler.Function([[rate], [x]], compiler.gradient(log_density, [rate]))
>>> score([2.0], [[0.0, 0.5, 1.0]])
array([[ 0.5,  0. , -0.5]])
"""

# The public names are in ``expressions`` and ``function``. Behind them, from a model to its code:
#
# 1. ``models/tracing.py`` calls a model's methods with ``scalars``, which behave as NumPy's numbers
#    do by way of ``tracers``. ``forks`` follows an index that Python itself takes, and ``checks``
#    keeps one that is out of range from going unnoticed.
# 2. What they compute is a ``graph`` of expressions. Its operations are the ``primitives``: one
#    table of value, code and derivative. ``rewrites`` has NumPy's other functions in terms of them.
# 3. ``derivatives`` differentiates a graph, and ``structure`` recognises its linear parts. With
#    them each estimator's ``codegen.py`` works out what its routines need. ``steps`` finds jumps,
#    and ``concavity`` proves that there is one peak.
# 4. ``loops`` writes that as ``source``, which ``native`` compiles, or as one of the ``tapes``.
#    ``sweeps`` writes whole recursions over time, whose algebra is done with ``matrices``. Both
#    describe their arrays with ``layouts``.

from .expressions import depends_on, gradient, jacobian, substitute, symbols
from .function import Function

__all__ = ["Function", "depends_on", "gradient", "jacobian", "substitute", "symbols"]
