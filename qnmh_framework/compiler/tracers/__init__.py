"""Objects that take the place of numbers when a model is called.

A model is written for one state. Called with symbols it yields expressions, and called with
batches it serves many particles at once. Either behaves as a NumPy value does, or refuses.

``base`` has the scalars and arrays, and ``functions`` NumPy's functions of them. ``lenient`` lets
a model's own arrays hold them and be indexed by them. ``draws`` stands in for a generator.
"""

from . import functions  # noqa: F401  (it fills base.FUNCTIONS)
