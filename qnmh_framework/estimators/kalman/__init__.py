"""The Kalman filter: the exact likelihood, gradient and paths of a linear Gaussian model.

``codegen`` reads the model's matrices off its expressions, and ``system`` lays them out. ``scalar``
has the recursions over time for one state, ``filter`` for any number, and ``square_root`` a slower
form of them that keeps its precision while the state is vague.
``lanes`` has them for a batch of values, written out for one model.
``estimator`` has the settings, and hands the series from one form to the other.
"""
