"""Putting a reading back on the limit or the atom that a narrow type of float has moved it from.

A reading counts as censored only if it equals the limit, and float32 has no 0.1. The data may have
been widened since, so the signs of rounding are looked for in the numbers. Nearness alone is none:
5,000 is what float16 makes of 5,001.
"""

import numpy as np

from ...aliases import Array, Flags, Value
from ...distributions import Censored, Constant, Distribution
from .landmarks import Landmarks

NARROW_TYPES = np.float32, np.float16
TYPED_DIGITS = 8  # a fraction with more was computed or rounded, and not written down
HAIR = 1e-5  # of the usual distance from a limit: a hundred roundings of float32


def _atoms(law: Distribution) -> tuple[Value, ...]:
    if isinstance(law, Censored):
        return law.low, law.high
    return (law.value,) if isinstance(law, Constant) else ()


def _is_long(numbers: Array, among: Flags) -> Flags:
    """Which of those that are marked are fractions with more digits than anyone types."""
    values, places = np.unique(numbers[among], return_inverse=True)
    long = [x != round(x) and x != float(f"{x:.{TYPED_DIGITS}g}") for x in values.tolist()]
    found = np.zeros(len(numbers), bool)
    found[among] = np.array(long, bool)[places]
    return found


def _fills(y: Array, kind: type) -> bool:
    """Whether the type holds all the readings, and needs its last bit for some."""
    narrow: Array = y.astype(kind)
    return bool((narrow == y).all() and (narrow.view(f"u{narrow.itemsize}") & 1).any())


def _piles_up_beside(y: Array, atoms: Array) -> Flags:
    """Rounded and then rescaled, readings share a value a hair from a limit, and none is on it."""
    distances = abs(y - atoms)
    near = distances < HAIR * np.median(np.unique(distances))
    near &= ~np.isin(atoms, atoms[distances == 0])
    _, places, counts = np.unique(y[near], return_inverse=True, return_counts=True)
    near[near] = counts[places] > 1
    return _is_long(y, near)


def _was_moved(y: Array, atoms: Array, *, counts: bool) -> Flags:
    """For the readings of one series, and the atom that is nearest to each."""
    moved = _piles_up_beside(y, atoms)
    for kind in NARROW_TYPES:
        rounded = (y != atoms) & (y == atoms.astype(kind))
        moved |= rounded if not counts and _fills(y, kind) else _is_long(y, rounded)
        mirrored = (y != atoms) & (atoms == y.astype(kind))  # the limits were stored, as inputs
        moved |= mirrored & _is_long(atoms, mirrored).any()
    return moved


def restored(landmarks: Landmarks) -> Array:
    """The problem's rows, or a copy with such readings mended. ``y_prev`` stays as it was given."""
    problem = landmarks.problem
    if (atoms := landmarks.nearest(_atoms)) is None:
        return problem.rows
    moved = np.isfinite(atoms) & np.isfinite(problem.y)
    for own, y, nearest, counts in zip(
        moved.T, problem.y.T, atoms.T, problem.traits.counts, strict=True
    ):
        if own.any():
            own[own.copy()] = _was_moved(y[own], nearest[own], counts=counts)
    if not moved.any():
        return problem.rows
    rows = problem.rows.copy()
    rows[:, problem.calls.fields.y] = np.where(moved, atoms, problem.y)
    return rows
