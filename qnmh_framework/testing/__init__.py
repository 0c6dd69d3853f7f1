"""Checks for components of your own, and Hypothesis strategies for testing them further.

Each check is seeded, and raises an ``AssertionError`` that says what is wrong. Call it from a
test, or at the prompt. The strategies need ``pip install 'qnmh-framework[testing]'``.
"""

from .estimator import check_estimator
from .hessian import check_hessian
from .model import check_model
from .proposal import check_proposal
from .strategies import definite_matrices, memories, parameters, symmetric_matrices

__all__ = [
    "check_estimator",
    "check_hessian",
    "check_model",
    "check_proposal",
    "definite_matrices",
    "memories",
    "parameters",
    "symmetric_matrices",
]
