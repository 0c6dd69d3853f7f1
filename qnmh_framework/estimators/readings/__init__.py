"""Readings that lie where the observation's distribution has something special.

``landmarks`` asks the model where such places are. ``rounding`` puts a reading back on the limit or
the atom that its storage moved it from, and ``edges`` warns of one on the edge of a support.
"""

from __future__ import annotations

import numpy as np

from ...aliases import Array
from .edges import warn_of_edges
from .landmarks import Examined, Landmarks
from .rounding import restored


def reviewed_rows(problem: Examined) -> Array:
    """The rows that the likelihood is to read: the problem's own, unless a reading was restored."""
    if problem.traits.no_observation_density or np.isnan(problem.y).all():
        return problem.rows
    with np.errstate(all="ignore"):
        landmarks = Landmarks(problem)
        rows = restored(landmarks)
        warn_of_edges(landmarks, rows)
    return rows
