"""Whether a prior's own transform is one-to-one, and has the log determinant that it states.

A log determinant that is off by a constant gives the same posterior, and passes.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ...aliases import Array
from ...distributions.transforms import Guarded
from .survey import WIDEST_RANGE, Fault, Survey, moderate_positions

MOST_MISSES = 2  # draws with no coordinates; so few may be the work of rounding
POINTS = 12  # at which the Jacobian is taken; each costs four calls for each coordinate
STEP = 1e-4  # of central differences, relative to a coordinate's spread, or to 1 if that is more
TOLERANCE = 1e-3  # in a log determinant or a coordinate: far above the error of the differences
SETTLED = TOLERANCE / 10  # differences are believed if a longer step changes them less than this
MOST_SUBSETS = 500  # of the values, to try one by one as those that the density is a density of
DEPENDENT = 1e-6  # what is left of a row of the Jacobian if other rows determine it
NOISE = 1e-10  # the row of a value that is constant but for rounding is no longer than this


def find_transform_fault(survey: Survey, transform: Guarded) -> Fault | None:
    """``survey`` holds draws of the prior's values."""
    draws = _clear_of_rounding(survey.draws)
    positions = np.reshape([transform.position(x) for x in draws], (-1, transform.size))
    reached = np.isfinite(positions).all(axis=1)
    fault = _draws_not_reached(draws, reached)
    if fault and fault.fatal:
        return fault
    # A vague prior may have no draws that are clear of rounding.
    moderate = moderate_positions(survey.draws, transform)
    points = np.vstack([moderate, positions[reached][:POINTS]])
    return _not_one_to_one(transform, moderate) or _wrong_determinant(transform, points) or fault


def _spell(numbers: Array) -> str:
    return f"[{', '.join(f'{number:.4g}' for number in numbers)}]"


def _clear_of_rounding(draws: Array) -> Array:
    """The draws in which no element that varies is lost beside the largest."""
    draws = draws[np.isfinite(draws).all(axis=1)]
    varies = (draws != draws[:1]).any(axis=0)
    smallest = abs(draws[:, varies]).min(axis=1, initial=math.inf)
    return draws[smallest * WIDEST_RANGE > abs(draws).max(axis=1)]


def _draws_not_reached(draws: Array, reached: NDArray[np.bool_]) -> Fault | None:
    missed = draws[~reached]
    if len(missed) <= MOST_MISSES:
        return None
    return Fault(
        f"has a transform that does not round-trip: `constrain(unconstrain(x))` is not x for "
        f"{len(missed)} of {len(draws)} draws, such as x = {_spell(missed[0])}. Make each method "
        "the inverse of the other, for all that `sample` draws, and keep x within `support`.",
        fatal=2 * len(missed) > len(draws),
    )


def _not_one_to_one(transform: Guarded, points: Array) -> Fault | None:
    """The mirror images are tried too, since no draw leads to the far side of a fold."""
    for z in np.vstack([points, -points]):
        image = transform.image(list(z))
        back = transform.position(np.array(image.values))
        if np.isfinite(back).all() and not np.allclose(back, z, TOLERANCE, TOLERANCE):
            return Fault(
                f"has a transform that does not round-trip: `unconstrain(constrain(z))` is "
                f"{_spell(back)} for z = {_spell(z)}. No two z may give the same value, so `size` "
                "must count only what is free: one less than the values on a simplex.",
                fatal=True,
            )
    return None


def _jacobian(transform: Guarded, z: Array, steps: Array) -> Array:
    """As (value, coordinate)."""
    rises = [transform.constrain(z + s) - transform.constrain(z - s) for s in np.diag(steps)]
    return np.reshape(rises, (len(z), -1)).T / (2 * steps)


def _log_volumes(jacobians: Array) -> Array:
    """For each Jacobian: its log absolute determinant, or if it is tall, that on its surface."""
    return np.log(abs(np.linalg.qr(jacobians).R.diagonal(axis1=1, axis2=2))).sum(axis=1)


def _independent_rows(jacobian: Array, order: range) -> list[int]:
    """Each row that those before it in this order do not determine."""
    rows, rest = [], jacobian.copy()
    for i in order:
        if (left := np.linalg.norm(rest[i])) > DEPENDENT * np.linalg.norm(jacobian[i]) + NOISE:
            rows.append(i)
            rest = rest - np.outer(rest @ rest[i], rest[i]) / left**2
    return rows


def _choices_of_values(jacobian: Array) -> Iterator[list[int]]:
    """What the density may be a density of: all the values, or as many as there are coordinates.

    On a flat surface, such as a simplex, the choice changes only a constant.
    """
    count, size = jacobian.shape
    yield list(range(count))
    if math.comb(count, size) <= MOST_SUBSETS:
        yield from map(list, itertools.combinations(range(count), size))
    else:
        orders = range(count), range(count)[::-1]
        choices = (_independent_rows(jacobian, order) for order in orders)
        yield from (rows for rows in choices if len(rows) == size)


def _wrong_determinant(transform: Guarded, points: Array) -> Fault | None:
    steps = STEP * np.minimum(np.ptp(points, axis=0), 1.0)
    fine, coarse = (np.array([_jacobian(transform, z, k * steps) for z in points]) for k in (1, 3))
    settled = abs(_log_volumes(fine) - _log_volumes(coarse)) < SETTLED
    if not settled.any():
        return None
    points, jacobians = points[settled], fine[settled]
    stated = np.array([transform.log_determinant(z) for z in points])
    for rows in _choices_of_values(jacobians[0]):
        if np.ptp(stated - _log_volumes(jacobians[:, rows])) < TOLERANCE * math.sqrt(len(steps)):
            return None
    found = _log_volumes(jacobians)
    first, second = np.argsort(stated - found)[[0, -1]]
    return Fault(
        f"has a transform with a wrong `log_determinant`: from z = {_spell(points[first])} to "
        f"{_spell(points[second])} it changes by {stated[second] - stated[first]:.4g}, but finite "
        f"differences of `constrain` give {found[second] - found[first]:.4g}. It must be the log "
        "of the absolute determinant of the derivatives of the values in z.",
        fatal=True,
    )
