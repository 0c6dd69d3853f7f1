"""Indexing by stand-ins. A state is a float, so a float may be an index if it is whole."""

import math
import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...aliases import Value
from .base import (
    ARITHMETIC,
    BOOL,
    CONTAINERS,
    OTHER_OPERATORS,
    SCALARS,
    StandIn,
    Vector,
    as_vector,
    cast,
    flatten,
    holds_standins,
    kind_of,
    objects,
    typed,
)
from .refusals import UntraceableError

type Parts = tuple[Value, ...]  # of a key, as between the commas of `a[i, :, None]`


class Whole(np.float64):
    """A whole float that Python takes as an index, even of a list that is written out in place."""

    def __index__(self) -> int:
        return int(self)

    def __repr__(self) -> str:
        return repr(np.float64(self))


def as_index(value: Any) -> Any:
    """The same value, which is a :class:`Whole` if it can be."""
    return Whole(value) if type(value) is np.float64 and value.is_integer() else value


def _keep_whole(name: str, ufunc: np.ufunc) -> None:
    """Let ``1 - x`` be an index too. As an operator, a product with a list would repeat it."""

    def operate(*operands: Any) -> Value:
        if all(isinstance(each, SCALARS + CONTAINERS) for each in operands):
            return as_index(ufunc(*operands))
        return NotImplemented

    setattr(Whole, f"__{name}__", operate)
    if ufunc.nin == 2:
        setattr(Whole, f"__r{name}__", lambda own, other: operate(other, own))


for _name in "add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "neg", "abs":
    _keep_whole(_name, (ARITHMETIC | OTHER_OPERATORS)[_name])


class Table(np.ndarray):
    """An array of plain numbers that a stand-in can index."""

    def __getitem__(self, key: Any) -> Value:
        return as_index(getitem(self, key))

    def __index__(self) -> int:
        """``np.where`` makes an array even of one number."""
        return operator.index(as_index(self.view(np.ndarray)[()]))

    def __setitem__(self, key: Any, value: Value) -> None:
        super().__setitem__(_parts(key), value)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array.view(type(self)) if array.ndim else as_index(array.view(np.ndarray)[()])


def _index(part: Any) -> Any:
    if not isinstance(part, float | np.floating | np.ndarray | list):
        return part
    part = typed(part)
    if holds_standins(part) or part.dtype.kind != "f":
        return part
    if not np.all(np.isfinite(part) & (np.floor(part) == part)):
        raise IndexError(f"an index must be a whole number, not {part}")
    return part.astype(np.int64)


def _parts(key: Any) -> Parts:
    return tuple(map(_index, key if isinstance(key, tuple) else (key,)))


def _require_no_mask(part: Value) -> None:
    if kind_of(part) == BOOL:
        raise UntraceableError("a condition cannot pick elements; use np.where, or `where=`")


def getitem(array: NDArray[Any], key: Any) -> Value:
    parts = _parts(key)
    if not holds_standins(parts):
        return np.ndarray.__getitem__(array, parts)
    first, *rest = parts
    if isinstance(first, Vector) and not rest:
        _require_no_mask(first)
        found = objects([getitem(array, index) for index in flatten(first)])
        return as_vector(found.reshape(first.shape + array.shape[1:]))
    if any(isinstance(part, np.ndarray | bool | np.bool_) for part in parts):
        raise UntraceableError("this mix of indices cannot be compiled; index one axis at a time")
    return _look_up(array, parts)


def _look_up(array: NDArray[Any], parts: Parts) -> Value:
    """Take the other indices first, then treat the stand-ins' axes as one."""
    whole_axes = tuple(slice(None) if isinstance(part, StandIn) else part for part in parts)
    view = np.ndarray.__getitem__(array, whole_axes).view(np.ndarray)
    surviving = [part for part in parts if not isinstance(part, int | np.integer)]
    ellipsis = next((k for k, part in enumerate(surviving) if part is ...), len(surviving))
    indices = {
        k if k < ellipsis else k - len(surviving): part
        for k, part in enumerate(surviving)
        if isinstance(part, StandIn)
    }
    position, sides = None, [view.shape[axis] for axis in indices]
    for index, side in zip(indices.values(), sides, strict=True):
        _require_no_mask(index)
        own = index.position(side)
        position = own if position is None else position * side + own
    assert position is not None
    view = np.moveaxis(view, list(indices), range(-len(indices), 0))
    shape = view.shape[: -len(indices)]
    rows = view.reshape(math.prod(shape), math.prod(sides))
    return as_vector(objects([position.entry(typed(row)) for row in rows]).reshape(shape))


def setitem(array: Vector, key: Any, value: Value) -> None:
    parts, value = _parts(key), cast(typed(value), kind_of(array))
    if holds_standins(parts):
        if value.ndim:
            raise UntraceableError("only one number can be assigned at a traced index")
        parts, value = (...,), np.where(_chosen(array.shape, parts), value, array)
    held = as_vector(objects(value)[None]).view(np.ndarray)[0]
    array.view(np.ndarray)[parts] = held


def _chosen(shape: tuple[int, ...], parts: Parts) -> Value:
    """For each element, whether the key picks it."""
    first, *rest = parts
    if not rest and first.shape == shape and kind_of(first) == BOOL:
        return first
    places = np.arange(math.prod(shape)).reshape(shape)
    return np.isin(places, getitem(places, parts))
