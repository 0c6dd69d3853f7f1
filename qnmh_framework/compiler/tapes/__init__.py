"""Loops as *tapes*: lists of calls of small kernels, each on a whole row of lanes.

Source takes ever longer to compile as it grows, and a random draw in it would stop its loop from
vectorising. A tape compiles only its few kernels, which all tapes share, however long it is. Its
kernels may also be routines that draw for many lanes at once, or that factor a large matrix.

``schedule`` orders the expressions and finds a place for each, and ``kernels`` has the code for
each operation. ``tape`` joins them into a program, which ``native/player.py`` runs.
"""

from .tape import EVERY_TURN, Tape, loop_tape, sweep_tape

__all__ = ["EVERY_TURN", "Tape", "loop_tape", "sweep_tape"]
