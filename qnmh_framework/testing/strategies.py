"""Hypothesis strategies for the arguments that components receive."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from ..aliases import Array, Value
from ..models import StateSpaceModel
from ..models.parameters import without_data
from ..posterior.centring import PseudoObservation
from ..posterior.coordinates import Coordinates
from ..registry import resolve
from ..settings import import_extra

if TYPE_CHECKING:
    from hypothesis.strategies import SearchStrategy


def _strategies() -> ModuleType:
    return import_extra("hypothesis.strategies", "testing")


def _arrays(shape: tuple[int, ...], bound: float) -> SearchStrategy[Array]:
    elements = _strategies().floats(-bound, bound, allow_subnormal=False)
    return import_extra("hypothesis.extra.numpy", "testing").arrays(float, shape, elements=elements)


def parameters(
    model: StateSpaceModel | str, *, bound: float = 3.0
) -> SearchStrategy[dict[str, Value]]:
    """Generate values of a model's free parameters.

    Parameters
    ----------
    model
        The model, or its registered name.
    bound
        How far from 0 the values may lie in unconstrained coordinates, such as the logarithm of a
        positive parameter.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        A strategy for dictionaries with a value for each free parameter.

    Raises
    ------
    ImportError
        If Hypothesis is not installed.

    Examples
    --------
    >>> from hypothesis import given, seed, settings
    >>> @seed(1)
    ... @settings(deadline=None)
    ... @given(qn.testing.parameters("lgss"))
    ... def test_stationary(params):
    ...     assert abs(params["phi"]) < 1
    >>> test_stationary()
    """
    declared = without_data(resolve("models", StateSpaceModel, model))
    coordinates = Coordinates(declared)

    def values(position: Array) -> dict[str, Value]:
        blocks = coordinates.blocks(list(position), [PseudoObservation(0.0, 0.0)] * len(position))
        return declared.unpack([value for block in blocks for value in block.image.values])

    return _arrays((coordinates.size,), bound).map(values)


def symmetric_matrices(*, size: int = 3, bound: float = 1e6) -> SearchStrategy[Array]:
    """Generate symmetric matrices, singular and indefinite ones included.

    Parameters
    ----------
    size
        The number of rows and of columns.
    bound
        The largest absolute value of an entry.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        A strategy for arrays of shape ``(size, size)``.

    Raises
    ------
    ImportError
        If Hypothesis is not installed.

    Examples
    --------
    >>> from hypothesis import given, seed, settings
    >>> @seed(1)
    ... @settings(deadline=None)  # the first call may have to compile
    ... @given(qn.testing.symmetric_matrices(size=2))
    ... def test_repair(matrix):
    ...     assert qn.corrections.Flip().correct(matrix, np.eye(2)).trace() > 0
    >>> test_repair()
    """
    return _arrays((size, size), bound).map(lambda a: np.tril(a) + np.tril(a, -1).T)


def definite_matrices(*, size: int = 3) -> SearchStrategy[Array]:
    """Generate positive definite matrices that are far from singular.

    Parameters
    ----------
    size
        The number of rows and of columns.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        A strategy for arrays of shape ``(size, size)``.

    Raises
    ------
    ImportError
        If Hypothesis is not installed.

    Examples
    --------
    >>> from hypothesis import given, seed, settings
    >>> @seed(1)
    ... @settings(deadline=None)  # the first call may have to compile
    ... @given(qn.testing.definite_matrices(size=2))
    ... def test_left_alone(matrix):
    ...     assert np.array_equal(qn.corrections.Flip().correct(matrix, np.eye(2)), matrix)
    >>> test_left_alone()
    """
    return _arrays((size, size), 10.0).map(lambda a: a @ a.T + 0.1 * np.eye(size))


def memories(
    *, size: int = 3, most: int = 8, bound: float = 1e3
) -> SearchStrategy[tuple[Array, Array]]:
    """Generate distinct points with arbitrary gradients, for a rule that approximates a Hessian.

    Parameters
    ----------
    size
        The number of coordinates.
    most
        The largest number of points. The least is two.
    bound
        The largest absolute value of an entry.

    Returns
    -------
    hypothesis.strategies.SearchStrategy
        A strategy for pairs ``(points, gradients)``, as
        :meth:`~qnmh_framework.hessians.HessianApproximator.approximate` takes them.

    Raises
    ------
    ImportError
        If Hypothesis is not installed.

    Examples
    --------
    >>> from hypothesis import given, seed, settings
    >>> @seed(1)
    ... @settings(deadline=None)  # the first call may have to compile
    ... @given(qn.testing.memories(size=2))
    ... def test_shape(memory):
    ...     assert qn.hessians.GeometricMean().approximate(*memory).shape == (2, 2)
    >>> test_shape()
    """

    def distinct(both: Array) -> tuple[Array, Array]:
        rows = np.sort(np.unique(both[0] + 0.0, axis=0, return_index=True)[1])
        return both[0, rows], both[1, rows]

    counts = _strategies().integers(2, most)
    pairs = counts.flatmap(lambda count: _arrays((2, count, size), bound)).map(distinct)
    return pairs.filter(lambda pair: len(pair[0]) > 1)
