"""From a model's methods to machine code.

``tracing`` calls the methods with symbols and gets a ``graph`` of expressions. ``derivatives``
differentiates it, ``structure`` recognises linear parts, and ``loops`` writes and compiles the
loops that the hand-written kernels call.
"""
