"""Moves: what one step of a chain is."""

# ``base`` has the class to extend, and the records that pass between a move and the sampler.
# ``jumps`` is the default, and ``unitwise`` that for large panels. ``metropolis`` is the paper's
# step. It keeps its points in ``slots``, and tunes itself with ``adaptation``.

from ..posterior.points import Point, Points
from .base import Chain, Draw, Draws, Move, Start
from .jumps.move import Jumps
from .metropolis import Metropolis

__all__ = ["Chain", "Draw", "Draws", "Jumps", "Metropolis", "Move", "Point", "Points", "Start"]
