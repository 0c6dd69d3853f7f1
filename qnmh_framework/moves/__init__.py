"""Moves: what one step of a chain is."""

# ``base`` has the class to extend, and the records that pass between a move and the sampler.
# ``metropolis`` is the paper's step. It keeps its points in ``slots``, and tunes itself with
# ``adaptation``.

from ..posterior.target import Point
from .base import Chain, Draw, Move, Start
from .metropolis import Metropolis

__all__ = ["Chain", "Draw", "Metropolis", "Move", "Point", "Start"]
