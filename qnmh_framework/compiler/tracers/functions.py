"""NumPy's functions of stand-ins, where its own code would need their values.

Each takes the options that it honours. Any other is a ``TypeError``, and so is never ignored.
"""

import functools
import math
import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple
from numpy.typing import DTypeLike

from ...aliases import Value
from . import indexing, linalg, ordering, others
from .base import (
    BOOL,
    FLOAT,
    FUNCTIONS,
    INTEGER,
    StandIn,
    apply,
    as_value,
    as_vector,
    cast,
    common_kind,
    elementwise,
    flatten,
    kind_of,
    objects,
    typed,
)
from .refusals import UntraceableError

Axes = int | tuple[int, ...] | None
LARGEST_FLOAT = np.finfo(float).max
SIGN_AND_LOG = type(np.linalg.slogdet([[1.0]]))  # NumPy's named tuple


def _choose(condition: Value, if_true: Value, if_false: Value) -> Value:
    if isinstance(condition, StandIn):
        return condition.choose(condition, if_true, if_false)
    return cast(if_true if condition else if_false, common_kind(if_true, if_false))


def _where(condition: Value, if_true: Value, if_false: Value, /) -> Value:
    return elementwise(_choose, condition, if_true, if_false)


def _select(condlist: Value, choicelist: Value, default: Value = 0) -> Value:
    for condition, choice in zip(condlist[::-1], choicelist[::-1], strict=True):
        default = _where(condition, choice, default)
    return default


def _clip(
    a: Value, a_min: Value = None, a_max: Value = None, *, min: Value = None, max: Value = None
) -> Value:
    a = typed(a)
    for bound, ufunc in (
        (a_min, np.maximum),
        (min, np.maximum),
        (a_max, np.minimum),
        (max, np.minimum),
    ):
        a = a if bound is None else elementwise(functools.partial(apply, ufunc), a, bound)
    return a


def _nan_to_num(
    x: Value, copy: bool = True, nan: Value = 0.0, posinf: Value = None, neginf: Value = None
) -> Value:
    if not copy:
        raise UntraceableError("np.nan_to_num cannot be compiled with copy=False")
    x = typed(x)
    if kind_of(x).kind != "f":
        return x
    finite = _where(x == np.inf, LARGEST_FLOAT if posinf is None else posinf, x)
    finite = _where(x == -np.inf, -LARGEST_FLOAT if neginf is None else neginf, finite)
    return _where(np.isnan(x), nan, finite)


def _round(a: Value, decimals: int = 0) -> Value:
    a, scale = typed(a), 10.0 ** abs(operator.index(decimals))
    if kind_of(a).kind in "iu":
        return a if decimals >= 0 else cast(np.rint(a / scale) * scale, kind_of(a))
    if decimals == 0:
        return np.rint(a)
    return np.rint(a * scale) / scale if decimals > 0 else np.rint(a / scale) * scale


def _isin(element: Value, test_elements: Value, *, invert: bool = False) -> Value:
    candidates = flatten(typed(test_elements))

    def found(value: Value) -> Value:
        matches = (value == candidate for candidate in candidates)
        return functools.reduce(operator.or_, matches, np.False_) ^ np.bool_(invert)

    return elementwise(found, element)


def _accumulated(ufunc: np.ufunc, array: Value, dtype: DTypeLike | None) -> Value:
    """The array in the kind that NumPy reduces it in: booleans are summed as integers."""
    array = typed(array)
    return cast(array, ufunc.reduce(np.zeros(1, kind_of(array)), dtype=dtype).dtype)


def _reduce(
    ufunc: np.ufunc,
    array: Value,
    axis: Axes = 0,
    dtype: DTypeLike | None = None,
    keepdims: bool = False,
    initial: Value = None,
    where: Value = True,
) -> Value:
    array = _accumulated(ufunc, array, dtype)
    held, kind = objects(array), kind_of(array)
    every = axis is None or not held.ndim
    axes = tuple(range(held.ndim)) if every else normalize_axis_tuple(axis or 0, held.ndim)
    kept = [k for k in range(held.ndim) if k not in axes]
    values, masks = (
        np.broadcast_to(a, held.shape).transpose(*kept, *axes) for a in (held, objects(where))
    )
    start = ufunc.identity if initial is None else initial

    def total(values: Iterable[Value], masks: Iterable[Value]) -> Value:
        pairs = list(zip(values, masks, strict=True))
        plain = initial is None and where is True and len(pairs) > 0
        if start is None and not plain:
            raise ValueError(f"np.{ufunc.__name__} has no identity, so it needs `initial`")
        if plain:
            (result, _), *pairs = pairs
        else:
            result = cast(start, kind)
        for value, mask in pairs:
            combined = apply(ufunc, result, value)
            result = combined if mask is True else _choose(mask, combined, result)
        return result

    shape = values.shape[: len(kept)]
    totals = [total(values[*at, ...].flat, masks[*at, ...].flat) for at in np.ndindex(shape)]
    if keepdims:
        shape = tuple(1 if k in axes else side for k, side in enumerate(held.shape))
    return as_vector(objects(totals).reshape(shape))


def _accumulate(
    ufunc: np.ufunc, array: Value, axis: int | None = 0, dtype: DTypeLike | None = None
) -> Value:
    held = objects(_accumulated(ufunc, array, dtype))
    held = held.ravel() if axis is None else held
    pairwise = np.frompyfunc(functools.partial(apply, ufunc), 2, 1)
    return pairwise.accumulate(held, axis=axis or 0)


def _outer(ufunc: np.ufunc, a: Value, b: Value) -> Value:
    left = objects(a)
    left = left.reshape(left.shape + (1,) * objects(b).ndim)
    return elementwise(functools.partial(apply, ufunc), left, b)


def _total(ufunc: np.ufunc) -> Callable[..., Value]:
    def total(a: Value, axis: Axes = None, dtype: DTypeLike | None = None, **options: Any) -> Value:
        return _reduce(ufunc, a, axis, dtype, **options)

    return total


def _extreme(ufunc: np.ufunc) -> Callable[..., Value]:
    return lambda a, axis=None, **options: _reduce(ufunc, a, axis, **options)


def _running(ufunc: np.ufunc) -> Callable[..., Value]:
    return lambda a, axis=None, dtype=None: _accumulate(ufunc, a, axis, dtype)


def _count(a: Value, axis: Axes, keepdims: bool, where: Value) -> Value:
    return _reduce(np.add, np.ones(objects(a).shape), axis, keepdims=keepdims, where=where)


def _mean(
    a: Value,
    axis: Axes = None,
    dtype: DTypeLike | None = None,
    *,
    keepdims: bool = False,
    where: Value = True,
) -> Value:
    if np.dtype(dtype) != FLOAT:
        raise UntraceableError("np.mean cannot be compiled with a dtype other than float")
    total = _reduce(np.add, a, axis, FLOAT, keepdims, where=where)
    return total / _count(a, axis, keepdims, where)


def _var(
    a: Value, axis: Axes = None, *, ddof: float = 0, keepdims: bool = False, where: Value = True
) -> Value:
    errors = as_value(a) - _mean(a, axis, keepdims=True, where=where)
    squares = _reduce(np.add, errors * errors, axis, keepdims=keepdims, where=where)
    return squares / np.maximum(_count(a, axis, keepdims, where) - ddof, 0.0)


def _norm(
    x: Value, ord: float | str | None = None, axis: Axes = None, keepdims: bool = False
) -> Value:
    x = as_value(x)
    of_vectors = isinstance(axis, int) or (axis is None and x.ndim == 1)
    if ord is None or ord == (2 if of_vectors else "fro"):
        return np.sqrt(_reduce(np.add, x * x, axis, keepdims=keepdims))
    if of_vectors and ord in (1, math.inf):
        return _reduce(np.add if ord == 1 else np.maximum, abs(x), axis, keepdims=keepdims)
    raise UntraceableError(f"np.linalg.norm cannot be compiled with ord={ord!r}")


def _inner_product(left: Sequence[Value], right: Sequence[Value]) -> Value:
    """Summed by halves, so that the rows of a sparse matrix share their runs of zeros."""
    if len(left) < 2:
        return apply(np.multiply, left[0], right[0]) if len(left) else np.float64(0)
    half = len(left) // 2
    halves = _inner_product(left[:half], right[:half]), _inner_product(left[half:], right[half:])
    return apply(np.add, *halves)


def _matmul(a: Value, b: Value) -> Value:
    a, b = typed(a), typed(b)
    left, right = objects(a), objects(b)
    shape = np.matmul(np.zeros(left.shape), np.zeros(right.shape)).shape
    if common_kind(a, b) == FLOAT and (whole := linalg.large_product(left, right)) is not None:
        return as_vector(whole)
    rows = np.atleast_2d(left)[..., :, None, :]
    columns = np.atleast_2d(right if right.ndim == 1 else right.swapaxes(-1, -2))[..., None, :, :]
    rows, columns = np.broadcast_arrays(rows, columns)
    places = np.ndindex(rows.shape[:-1])
    products = [_inner_product(list(rows[at]), list(columns[at])) for at in places]
    return as_vector(objects(products).reshape(shape))


def _dot(a: Value, b: Value) -> Value:
    a, b = typed(a), typed(b)
    if b.ndim > 2:
        raise UntraceableError("np.dot cannot be compiled beyond matrices; use @")
    return _matmul(a, b) if a.ndim and b.ndim else a * b


def _matrix(a: Value) -> Value:
    a = as_value(a)
    if a.ndim != 2 or len(a) != len(a.T):
        raise UntraceableError("np.linalg can be compiled only for one square matrix at a time")
    return a


def _solve(a: Value, b: Value) -> Value:
    if objects(b).ndim > 2:
        raise UntraceableError("np.linalg.solve can be compiled only for one system at a time")
    if (inverse := linalg.large_inverse(_matrix(a))) is not None:
        return _matmul(as_vector(inverse), as_value(b))
    return as_vector(linalg.solve(_matrix(a), as_value(b)))


def _inverse(a: Value) -> Value:
    whole = linalg.large_inverse(_matrix(a))
    return _solve(a, np.eye(len(a))) if whole is None else as_vector(whole)


def _cholesky(a: Value, /, *, upper: bool = False) -> Value:
    a = _matrix(a)
    root = as_vector(linalg.cholesky(a.T if upper else a, definite=True))
    return root.T if upper else root


def _slogdet(a: Value) -> Value:
    pivots = as_vector(linalg.pivots(_matrix(a)))
    sign: Value = np.prod(np.sign(pivots))
    return SIGN_AND_LOG(sign, np.sum(np.log(abs(pivots))))


def _full_like(
    a: Value, fill_value: Value, dtype: DTypeLike | None = None, *, shape: Any = None
) -> Value:
    kind = kind_of(typed(a)) if dtype is None else np.dtype(dtype)
    template = np.zeros(objects(a).shape if shape is None else shape)
    return elementwise(lambda _, value: cast(value, kind), template, fill_value)


def _filled_like(value: int) -> Callable[..., Value]:
    return lambda a, dtype=None, *, shape=None: _full_like(a, value, dtype, shape=shape)


def _take(a: Value, indices: Value, axis: int | None = None) -> Value:
    a = typed(a)
    if axis is None:
        return indexing.getitem(a.reshape(-1), typed(indices))
    return indexing.getitem(a, (*[slice(None)] * (axis % a.ndim), typed(indices)))


def _block(*_: object) -> Value:
    raise UntraceableError("np.block cannot be compiled; use np.hstack and np.vstack")


_WRITTEN: dict[Any, Callable[..., Value]] = {
    "getitem": indexing.getitem,
    "setitem": indexing.setitem,
    "reduce": _reduce,
    "accumulate": _accumulate,
    "outer": _outer,
    "other": others.run,
    np.where: _where,
    np.select: _select,
    np.clip: _clip,
    np.nan_to_num: _nan_to_num,
    np.isin: _isin,
    np.isposinf: lambda x: typed(x) == np.inf,
    np.isneginf: lambda x: typed(x) == -np.inf,
    np.take: _take,
    np.block: _block,
    **ordering.FUNCTIONS,
    np.shape: lambda a: a.shape,
    np.ndim: lambda a: a.ndim,
    **dict.fromkeys((np.round, np.around), _round),
    np.sum: _total(np.add),
    np.prod: _total(np.multiply),
    **dict.fromkeys((np.max, np.amax), _extreme(np.maximum)),
    **dict.fromkeys((np.min, np.amin), _extreme(np.minimum)),
    np.all: _extreme(np.logical_and),
    np.any: _extreme(np.logical_or),
    np.count_nonzero: lambda a, axis=None: _reduce(np.add, cast(typed(a), BOOL), axis, INTEGER),
    np.cumsum: _running(np.add),
    np.cumprod: _running(np.multiply),
    np.mean: _mean,
    np.var: _var,
    np.std: lambda *arguments, **options: np.sqrt(_var(*arguments, **options)),
    np.full_like: _full_like,
    **dict.fromkeys((np.zeros_like, np.empty_like), _filled_like(0)),
    np.ones_like: _filled_like(1),
    np.matmul: _matmul,
    np.dot: _dot,
    np.outer: lambda a, b: _outer(np.multiply, *(objects(typed(v)).ravel() for v in (a, b))),
    np.linalg.norm: _norm,
    np.linalg.solve: _solve,
    np.linalg.inv: _inverse,
    np.linalg.det: lambda a: as_value(linalg.determinant(_matrix(a))),
    np.linalg.slogdet: _slogdet,
    np.linalg.cholesky: _cholesky,
}
FUNCTIONS.update(_WRITTEN)
