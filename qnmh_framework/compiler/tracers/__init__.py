"""Tracers, or *stand-ins*: objects that take the place of numbers when a model is called.

A model is written for one state. Called with symbols (``compiler.scalars``) it yields expressions,
and called with batches it serves many particles at once. Either behaves as a NumPy value does, or
refuses. Nothing here knows the graph of expressions.

- ``base`` has the scalars, arrays of them, and NumPy's protocols for both. ``batch`` is the scalar
  that holds a number for each particle, and the way to call a model with it.
- ``functions`` has NumPy's functions of stand-ins. It leaves indices to ``indexing``, factors and
  solves to ``linalg``, searches to ``ordering``, and any function that it does not know to
  ``others``.
- ``draws`` stands in for a random generator, and ``algebra`` has shortcuts for densities.
- ``lenient`` lets a model's own arrays hold stand-ins, and be indexed by them.
- ``refusals`` has the error for what needs a number, and ``limits`` those for what is too large.
"""

from . import functions  # noqa: F401  (it fills base.FUNCTIONS)
