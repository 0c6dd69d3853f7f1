"""Hypothesis strategies for the arguments that components receive."""

from __future__ import annotations

from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from ..aliases import Array, Value
from ..models import StateSpaceModel
from ..models.parameters import without_data
from ..posterior.centring import Pull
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
    """Values of a model's free parameters, within ``bound`` of 0 in unconstrained coordinates."""
    declared = without_data(resolve("models", StateSpaceModel, model))
    coordinates = Coordinates(declared)

    def values(position: Array) -> dict[str, Value]:
        blocks = coordinates.blocks(list(position), [Pull(0.0, 0.0)] * len(position))
        return declared.unpack([value for block in blocks for value in block.image.values])

    return _arrays((coordinates.size,), bound).map(values)


def symmetric_matrices(*, size: int = 3, bound: float = 1e6) -> SearchStrategy[Array]:
    """Symmetric matrices with entries up to ``bound``, singular and indefinite ones included."""
    return _arrays((size, size), bound).map(lambda a: np.tril(a) + np.tril(a, -1).T)


def definite_matrices(*, size: int = 3) -> SearchStrategy[Array]:
    """Positive definite matrices of moderate condition."""
    return _arrays((size, size), 10.0).map(lambda a: a @ a.T + 0.1 * np.eye(size))


def memories(
    *, size: int = 3, most: int = 8, bound: float = 1e3
) -> SearchStrategy[tuple[Array, Array]]:
    """Two to ``most`` distinct points and any gradients, as ``approximate`` takes them."""

    def distinct(both: Array) -> tuple[Array, Array]:
        rows = np.sort(np.unique(both[0] + 0.0, axis=0, return_index=True)[1])
        return both[0, rows], both[1, rows]

    counts = _strategies().integers(2, most)
    pairs = counts.flatmap(lambda count: _arrays((2, count, size), bound)).map(distinct)
    return pairs.filter(lambda pair: len(pair[0]) > 1)
