"""From a model's methods to machine code.

``tracing`` calls the methods with ``symbols`` and gets a ``graph`` of expressions; ``forks`` and
``checks`` see to its indices. ``derivatives`` differentiates it, ``structure`` recognises linear
parts, and ``loops``, with ``bulk``, writes and compiles what the hand-written routines call.
"""
