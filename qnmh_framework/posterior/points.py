"""Positions with what an evaluation found there: one, or many."""

from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import NDArray

from ..aliases import Array, Indices


@attrs.define(eq=False)  # not frozen, which would take a twentieth of a cheap iteration
class Point:
    """A position, with what one evaluation found there. Do not change it.

    A noisy likelihood and its gradient stay with their point, and are never computed again. The
    chain's exactness rests on that.

    Parameters
    ----------
    position
        The parameters in free coordinates, where any real vector is valid.
    gradient
        The gradient of the log target in those coordinates, or zeros if it was not asked for.
    values
        The parameters as the model sees them.
    log_target
        The log posterior density of the position, up to a constant. It is ``-inf`` where the data
        are impossible, and NaN where the model is invalid.
    log_likelihood
        The estimate of the log-likelihood that is part of ``log_target``.

    Examples
    --------
    >>> position = np.array([0.0])  # the logarithm of a positive parameter
    >>> point = qn.moves.Point(position, np.zeros(1), np.exp(position), -2.5, -1.5)
    >>> point.values, point.log_target
    (array([1.]), -2.5)
    """

    position: Array
    gradient: Array
    values: Array
    log_target: float
    log_likelihood: float


@attrs.define(eq=False)
class Points:
    """The fields of a :class:`Point`, with a row for each of many points.

    Parameters
    ----------
    positions
        The parameters in free coordinates, with the axes (point, coordinate).
    gradients
        The gradients of the log target, with the same axes.
    values
        The parameters as the model sees them, with the axes (point, element).
    log_targets
        The log target of each point.
    log_likelihoods
        The estimate of the log-likelihood that is part of each log target.

    Examples
    --------
    >>> x, levels = np.array([[0.0], [1.0], [2.0]]), np.array([0.0, -0.5, -2.0])
    >>> points = qn.moves.Points(x, -x, x, levels, levels)
    >>> len(points.take(points.log_targets > -1)), points.point(2).position
    (2, array([2.]))
    """

    positions: Array
    gradients: Array
    values: Array
    log_targets: Array
    log_likelihoods: Array

    def __len__(self) -> int:
        return len(self.positions)

    def point(self, row: int) -> Point:
        """Copy one of the points.

        Parameters
        ----------
        row
            Its number, counted from 0.

        Returns
        -------
        Point
            The copy.
        """
        return Point(
            self.positions[row].copy(),
            self.gradients[row].copy(),
            self.values[row].copy(),
            float(self.log_targets[row]),
            float(self.log_likelihoods[row]),
        )

    def take(self, rows: Indices | NDArray[np.bool_]) -> Points:
        """Copy some of the points.

        Parameters
        ----------
        rows
            An array of their numbers, or of a flag for each point.

        Returns
        -------
        Points
            The copies.
        """
        return Points(*(column[rows] for column in _columns(self)))

    @classmethod
    def joined(cls, parts: Sequence[Points]) -> Points:
        """Join several sets of points into one.

        Parameters
        ----------
        parts
            The sets to join.

        Returns
        -------
        Points
            The rows of all of them, in order.
        """
        return cls(*map(np.concatenate, zip(*map(_columns, parts), strict=True)))

    def put(self, rows: Indices | NDArray[np.bool_], new: Points) -> None:
        """Replace some of the points, in place.

        Parameters
        ----------
        rows
            An array of their numbers, or of a flag for each point.
        new
            A point for each of the selected rows.
        """
        for column, given in zip(_columns(self), _columns(new), strict=True):
            column[rows] = given


@attrs.define(eq=False)
class UnitPoints:
    """Points of a panel, with the terms of their log targets that are each unit's own."""

    points: Points
    log_priors: Array  # as (row, unit)
    log_likelihoods: Array

    @property
    def log_targets(self) -> Array:
        """Each unit's, given the shared parameters."""
        return self.log_priors + self.log_likelihoods

    def take(self, rows: Indices | NDArray[np.bool_]) -> UnitPoints:
        """A copy of these rows."""
        return UnitPoints(self.points.take(rows), self.log_priors[rows], self.log_likelihoods[rows])

    def put(self, rows: Indices | NDArray[np.bool_], new: UnitPoints) -> None:
        """Replace those rows."""
        self.points.put(rows, new.points)
        self.log_priors[rows], self.log_likelihoods[rows] = new.log_priors, new.log_likelihoods

    def put_units(
        self, chosen: NDArray[np.bool_], new: UnitPoints, coordinates: Indices, values: Indices
    ) -> None:
        """Take some units of each row from points that have the same shared parameters."""
        points, (rows, units) = self.points, np.nonzero(chosen)
        rest = points.log_targets - self.log_targets.sum(axis=1)
        for name, places in ("positions", coordinates), ("values", values):
            at = rows[:, None], places[units]
            getattr(points, name)[at] = getattr(new.points, name)[at]
        self.log_priors[chosen] = new.log_priors[chosen]
        self.log_likelihoods[chosen] = new.log_likelihoods[chosen]
        points.log_likelihoods[:] = self.log_likelihoods.sum(axis=1)
        points.log_targets[:] = rest + self.log_targets.sum(axis=1)


def _columns(of: Points) -> tuple[Array, ...]:
    return of.positions, of.gradients, of.values, of.log_targets, of.log_likelihoods
