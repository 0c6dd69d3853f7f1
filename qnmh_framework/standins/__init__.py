"""Objects that take the place of numbers when a model is called.

A model is written for one state. Called with symbols it yields expressions, and called with
batches it serves many particles at once. This package makes both behave as NumPy values do.
"""
